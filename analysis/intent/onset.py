"""Find when a pursuit began: when gaze arrived on the ball, or when the last saccade in the EOG ended."""

import numpy as np

from analysis.reading.recording import Recording
from analysis.reading.track import Track
from analysis.signals import butterworth, robust_sd, stretches, zero_phase
from protocols.rig.channels import HEO, VEO
from protocols.session import scene

# Gaze that leaves the ball for less than this has not ended the pursuit. It is noise, or the lag after a bounce.
_MIN_AWAY_S = 0.1
# At most trackers' rates that is a whole number of samples. The slack keeps rounding and drift from deciding a tie.
_AWAY_SLACK_S = 1e-4
_EOG_LOWPASS_HZ = 20
# The speed of a saccade, in robust SDs of the velocity. That SD is estimated from every tenth sample.
_SACCADE_SDS = 4.0
_SD_SAMPLE_STEP = 10


def onset_from_gaze(
    gaze: Track, balls: Track, ball: int, span: tuple[float, float], radius_px: float, latency_s: float
) -> float:
    """Return the time at which gaze last arrived within `radius_px` of a ball, in a `span` up to a trigger, or NaN.

    Balls are numbered from 1. The last `latency_s` of gaze are left out, since the gaze rule had not yet seen them.
    """
    earliest, trigger = span
    gaze = gaze.between(earliest, trigger - latency_s)
    balls = balls.between(earliest, trigger)
    if not len(balls.times):
        return np.nan
    x_column = scene.POSITIONS + 2 * (ball - 1)
    ball_x = np.interp(gaze.times, balls.times, balls.values[:, x_column])
    ball_y = np.interp(gaze.times, balls.times, balls.values[:, x_column + 1])
    distance_px = np.hypot(gaze.values[:, 0] - ball_x, gaze.values[:, 1] - ball_y)
    times_on_ball = gaze.times[distance_px <= radius_px]
    if not len(times_on_ball):
        return np.nan
    if len(times_on_ball) > 1:
        sample_interval_s = np.median(np.diff(gaze.times))
        away_s = np.diff(times_on_ball) - sample_interval_s
        lapses = np.flatnonzero(away_s > _MIN_AWAY_S - _AWAY_SLACK_S)
        if len(lapses):
            return float(times_on_ball[lapses[-1] + 1])
    return float(times_on_ball[0])


class EogOnsets:
    """Finds pursuit onsets from the speed of HEO and VEO, or of whichever of them the recording has."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        eog = np.stack([recording.signal(name) for name in (HEO, VEO) if name in recording.ch_names])
        lowpassed = zero_phase(butterworth(recording.sfreq, None, _EOG_LOWPASS_HZ), eog, recording.edges)
        velocity = np.gradient(lowpassed, axis=1)
        noise = np.maximum(robust_sd(velocity[:, ::_SD_SAMPLE_STEP]), 1e-15)
        self._speed = np.linalg.norm(velocity / noise[:, None], axis=0)

    def before(self, sample: int, look_back_s: float, min_pursuit_s: float) -> float:
        """Return the time at which the last saccade before a trigger's `sample` fell to half its peak speed.

        A saccade within `min_pursuit_s` of the trigger only caught up with the ball, and does not count. Without any
        saccade, the result is the earliest time that was searched.
        """
        recording = self._recording
        first = max(0, sample - round(look_back_s * recording.sfreq))
        speed = self._speed[first:sample]
        latest_start = len(speed) - min_pursuit_s * recording.sfreq
        for start, stop in reversed(stretches(speed > _SACCADE_SDS)):
            if start < latest_start:
                peak = start + int(speed[start:stop].argmax())
                n_still_fast = int((speed[peak:stop] > speed[peak] / 2).sum())
                return float(recording.times[first + peak + n_still_fast - 1])
        return float(recording.times[first])
