"""Find when the eyes came to rest on a new dot, from the eye tracker or from the saccade in the EEG."""

import numpy as np

from analysis.reading.track import Track

# All times are counted from the appearance of the dot.
_SETTLED_FROM_S = 0.6  # The fixation's position is the median gaze between these two times.
_SETTLED_UNTIL_S = 1.4
_MIN_SETTLED_SAMPLES = 5
_LATEST_ARRIVAL_S = 0.8
_RADIUS_DEG = 1.5  # Gaze within this distance of the fixation's position counts as steady.
_MIN_STEADY_SHARE = 0.7

_EARLIEST_SACCADE_S = 0.1
_LATEST_SACCADE_S = 0.5
_SACCADE_DURATION_S = 0.04
_LANDING_S = 0.03  # The fixation starts this long after the middle of the saccade.


def fixation_by_tracker(
    gaze: Track, shown: float, window_s: float, px_per_deg: float
) -> tuple[float, np.ndarray] | None:
    """Return the start time and the mean position (pixels) of the fixation on a dot that appeared at the time `shown`.

    Return None unless gaze is steady for most of the first `window_s` of the fixation.
    """
    settled = gaze.between(shown + _SETTLED_FROM_S, shown + _SETTLED_UNTIL_S).values
    settled = settled[np.isfinite(settled[:, 0])]
    if len(settled) < _MIN_SETTLED_SAMPLES:
        return None
    position = np.median(settled, axis=0)

    def is_near(points: np.ndarray) -> np.ndarray:
        return np.hypot(*(points - position).T) < _RADIUS_DEG * px_per_deg

    # The fixation starts with the first three consecutive samples that are near its position.
    early = gaze.between(shown, shown + _LATEST_ARRIVAL_S)
    near = is_near(early.values)
    arrivals = np.flatnonzero(near[:-2] & near[1:-1] & near[2:])
    if not len(arrivals):
        return None
    start = float(early.times[arrivals[0]])
    during = gaze.between(start, start + window_s).values
    steady = is_near(during)
    if steady.mean() >= _MIN_STEADY_SHARE:
        return start, during[steady].mean(axis=0)
    return None


def fixation_by_eeg(eeg: np.ndarray, shown: int, sfreq: float) -> int:
    """Return the first sample of the fixation on a dot that appeared at the sample `shown`.

    `eeg` is (channels, samples). The saccade is taken to be its largest change within the range of saccade latencies.
    """
    first = shown + round(_EARLIEST_SACCADE_S * sfreq)
    last = shown + round(_LATEST_SACCADE_S * sfreq)
    lag = max(1, round(_SACCADE_DURATION_S * sfreq))
    segment = eeg[:, first:last]
    if segment.shape[1] <= lag:
        return last
    changes = np.linalg.norm(segment[:, lag:] - segment[:, :-lag], axis=0)
    saccade_middle = first + int(changes.argmax()) + lag // 2
    return saccade_middle + round(_LANDING_S * sfreq)
