"""The features of drowsiness that the live detectors give, and the rule for a slow eye movement."""

import numpy as np

FEATURE_UNITS = {
    "blink_rate": "1/min",
    "blink_duration": "seconds",
    "slow_eye_movement_share": "share",
    "closed_share": "share",
}
# In one second, a slow movement must cover at least the distance that the slowest saccade covers in this time.
_MIN_TRAVEL_S = 0.12
# A movement is not slow if more than this share of its distance falls within a quarter of a second.
_MAX_SHARE_IN_QUARTER = 0.75


def is_slow_eye_movement(heo: np.ndarray, saccade_speed: float) -> bool:
    """Tell whether one second of smoothed HEO holds a gradual sideways movement.

    `saccade_speed` is the lowest speed of a saccade, in V/s.
    """
    quarter = max(1, len(heo) // 4)
    largest_in_quarter = np.abs(heo[quarter:] - heo[:-quarter]).max()
    min_travel = max(_MIN_TRAVEL_S * saccade_speed, largest_in_quarter / _MAX_SHARE_IN_QUARTER)
    return bool(np.ptp(heo) > min_travel)
