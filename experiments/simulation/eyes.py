"""Where the eyes point and when they blink, as a track that devices can sample at any rate."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

# A saccade follows half a cosine. Each step is the share of its time that has passed, and the share of its way.
_SACCADE_STEPS = [(k / 12, (1 - math.cos(math.pi * k / 12)) / 2) for k in range(1, 13)]
# The main sequence: a saccade's duration grows in a straight line with its amplitude.
_SACCADE_BASE_S = 0.021
_SACCADE_S_PER_DEG = 0.0022
_KEPT_S = 10.0
_LID_CATCHES_UP_S = 0.08  # The time constant with which the lid follows an upward saccade.


class _Blink(NamedTuple):
    start: float
    closing_s: float
    opening_s: float
    depth: float


class _Rise(NamedTuple):
    """The upward part of a saccade."""

    start: float
    duration_s: float
    degrees: float


class Eyes:
    """The track of the eyes. Positions are in degrees from straight ahead."""

    def __init__(self, now: float) -> None:
        self._times = [now]
        self._xs = [0.0]
        self._ys = [0.0]
        self._blinks: list[_Blink] = []
        self._rises: list[_Rise] = []

    @property
    def position(self) -> tuple[float, float]:
        """The last position of the track."""
        return self._xs[-1], self._ys[-1]

    def move(self, time: float, x: float, y: float) -> None:
        """Add a point to the track, unless the track reaches that time already."""
        if time > self._times[-1]:
            self._times.append(time)
            self._xs.append(x)
            self._ys.append(y)

    def saccade(self, now: float, x: float, y: float) -> float:
        """Add a saccade to this position, and return the time at which it ends."""
        from_x, from_y = self.position
        self.move(now, from_x, from_y)
        start = self._times[-1]
        amplitude_deg = math.hypot(x - from_x, y - from_y)
        duration_s = _SACCADE_BASE_S + _SACCADE_S_PER_DEG * amplitude_deg
        for time_share, way_share in _SACCADE_STEPS:
            step_x = from_x + way_share * (x - from_x)
            step_y = from_y + way_share * (y - from_y)
            self.move(start + time_share * duration_s, step_x, step_y)
        if y > from_y:
            self._rises.append(_Rise(start, duration_s, y - from_y))
        return start + duration_s

    def blink(self, now: float, closing_s: float, opening_s: float, depth: float) -> None:
        """Add a blink. An ordinary one has a depth of 1."""
        self._blinks.append(_Blink(now, closing_s, opening_s, depth))

    def sample(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return x, y and how far the lids are closed at these times."""
        first = max(0, bisect_left(self._times, times[0]) - 1)
        known_times = self._times[first:]
        x = np.interp(times, known_times, self._xs[first:])
        y = np.interp(times, known_times, self._ys[first:])
        lids = np.zeros(len(times))
        for start, closing_s, opening_s, depth in self._blinks:
            if start < times[-1] and start + closing_s + opening_s > times[0]:
                phase = np.interp(times - start, [0, closing_s, closing_s + opening_s], [0, 1, 2])
                lids += depth * (1 - np.cos(np.pi * phase)) / 2
        return x, y, lids

    def lid_lag(self, times: np.ndarray) -> np.ndarray:
        """Return the degrees of recent upward saccades that the lid has not yet followed."""
        lag = np.zeros(len(times))
        for start, duration_s, degrees in self._rises:
            stop = start + duration_s
            if start < times[-1] and stop + 10 * _LID_CATCHES_UP_S > times[0]:
                risen = (1 - np.cos(np.pi * ((times - start) / duration_s).clip(0, 1))) / 2
                lag += degrees * risen * np.exp(np.minimum(0, stop - times) / _LID_CATCHES_UP_S)
        return lag

    def forget(self, now: float) -> None:
        """Drop the old part of the track, so that a long session does not fill the memory."""
        n_old = max(0, bisect_left(self._times, now - _KEPT_S) - 1)
        del self._times[:n_old]
        del self._xs[:n_old]
        del self._ys[:n_old]
        self._blinks = [blink for blink in self._blinks if blink.start > now - _KEPT_S]
        self._rises = [rise for rise in self._rises if rise.start > now - _KEPT_S]
