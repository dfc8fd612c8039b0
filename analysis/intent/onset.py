"""When a pursuit began: where gaze arrived on the ball, or where the EOG shows the last saccade."""

import numpy as np

from analysis.reading.recording import Recording
from analysis.reading.track import Track
from analysis.signals import butterworth, robust_sd, stretches, zero_phase
from protocols.rig.channels import HEO, VEO
from protocols.session import scene

LOOK_BACK_S = 2.0
_AWAY_S = 0.1  # a shorter lapse is noise, or the lag after a bounce
_SACCADE_SDS = 4.0


def onset_from_gaze(gaze: Track, balls: Track, ball: int, trigger: float, radius_px: float, latency_s: float) -> float:
    """The start of the last stay on the ball that the gaze rule had seen. NaN if there is none."""
    gaze, balls = (
        gaze.between(trigger - LOOK_BACK_S, trigger - latency_s),
        balls.between(trigger - LOOK_BACK_S, trigger),
    )
    if not len(balls.times):
        return np.nan
    column = scene.POSITIONS + 2 * (ball - 1)
    x, y = (np.interp(gaze.times, balls.times, balls.values[:, column + axis]) for axis in (0, 1))
    near = gaze.times[np.hypot(gaze.values[:, 0] - x, gaze.values[:, 1] - y) <= radius_px]
    if not len(near):
        return np.nan
    (lapses,) = np.nonzero(np.diff(near) > _AWAY_S + np.median(np.diff(gaze.times)) if len(near) > 1 else [False])
    return float(near[lapses[-1] + 1] if len(lapses) else near[0])


class EogOnsets:
    """The end of the last saccade before a trigger, from the speed of HEO and VEO."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        eog = np.stack([recording.signal(name) for name in (HEO, VEO) if name in recording.ch_names])
        velocity = np.gradient(zero_phase(butterworth(recording.sfreq, None, 20), eog, recording.edges), axis=1)
        self._speed = np.linalg.norm(velocity / np.maximum(robust_sd(velocity[:, ::10]), 1e-15)[:, None], axis=0)

    def before(self, sample: int, least_s: float) -> float:
        """A saccade within `least_s` of the trigger cannot have begun its pursuit: it only caught up."""
        recording = self._recording
        first = max(0, sample - round(LOOK_BACK_S * recording.sfreq))
        speed = self._speed[first:sample]
        for start, stop in reversed(stretches(speed > _SACCADE_SDS)):
            if start < len(speed) - least_s * recording.sfreq:
                peak = start + int(speed[start:stop].argmax())
                return float(recording.times[first + peak + int((speed[peak:stop] > speed[peak] / 2).sum()) - 1])
        return float(recording.times[first])
