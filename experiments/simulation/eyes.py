"""Where the eyes point and when they blink, as a track that devices can sample at any rate."""

import math
from bisect import bisect_left

import numpy as np

_SACCADE_STEPS = [(k / 12, (1 - math.cos(math.pi * k / 12)) / 2) for k in range(1, 13)]
_KEPT_S = 10.0


class Eyes:
    """Positions are degrees from straight ahead."""

    def __init__(self, now: float) -> None:
        self._times, self._xs, self._ys = [now], [0.0], [0.0]
        self._blinks: list[tuple[float, float, float, float]] = []

    @property
    def position(self) -> tuple[float, float]:
        return self._xs[-1], self._ys[-1]

    def move(self, time: float, x: float, y: float) -> None:
        if time > self._times[-1]:
            self._times.append(time)
            self._xs.append(x)
            self._ys.append(y)

    def saccade(self, now: float, x: float, y: float) -> float:
        """Returns when it ends: 21 ms plus 2.2 ms a degree later."""
        from_x, from_y = self.position
        self.move(now, from_x, from_y)
        start, duration = self._times[-1], 0.021 + 0.0022 * math.hypot(x - from_x, y - from_y)
        for share, way in _SACCADE_STEPS:
            self.move(start + share * duration, from_x + way * (x - from_x), from_y + way * (y - from_y))
        return start + duration

    def blink(self, now: float, closing_s: float, opening_s: float, depth: float) -> None:
        self._blinks.append((now, closing_s, opening_s, depth))

    def sample(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """x, y and how far the lids are closed."""
        first = max(0, bisect_left(self._times, times[0]) - 1)
        known = self._times[first:]
        lids = np.zeros(len(times))
        for start, closing_s, opening_s, depth in self._blinks:
            if start < times[-1] and start + closing_s + opening_s > times[0]:
                phase = np.interp(times - start, [0, closing_s, closing_s + opening_s], [0, 1, 2])
                lids += depth * (1 - np.cos(np.pi * phase)) / 2
        return np.interp(times, known, self._xs[first:]), np.interp(times, known, self._ys[first:]), lids

    def forget(self, now: float) -> None:
        old = max(0, bisect_left(self._times, now - _KEPT_S) - 1)
        del self._times[:old], self._xs[:old], self._ys[:old]
        self._blinks = [blink for blink in self._blinks if blink[0] > now - _KEPT_S]
