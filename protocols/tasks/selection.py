"""The online gaze rule of Zhao et al.

Each frame stands for the time since the frame before. Its distances run from the newest gaze sample to
where the balls were one tracker latency before that sample. The winner is the ball with the least median
distance over the window, weighted by time, if that is within the radius. Time without valid, fresh gaze
counts as infinitely far from every ball.
"""

from bisect import bisect_right

import numpy as np

from protocols.rig.settings import Rig
from protocols.session import scene
from protocols.tasks.balls import BallsProtocol

_TOLERANCE_S = 1e-7  # so that exactly half of the window is never "longer than half" by rounding


class Selector:
    def __init__(self, count: int, window_s: float, radius_px: float, latency_s: float, stale_s: float) -> None:
        self._window_s, self._radius, self._latency_s, self._stale_s = window_s, radius_px, latency_s, stale_s
        self._shown_at: list[float] = []
        self._shown: list[np.ndarray] = []
        self._spans = np.empty((256, 2))
        self._distances = np.empty((256, count))
        self._first = self._end = 0
        self.selected = 0
        """The number of the last ball selected; 0 for none."""

    @classmethod
    def of(cls, protocol: BallsProtocol, rig: Rig) -> "Selector":
        rule = protocol.selection
        radius, latency_s = rule.radius_on(rig.screen), rig.gaze.effective_latency_s
        return cls(protocol.balls.count, rule.window_s, radius, latency_s, rule.stale_s)

    def update(self, time: float, row: np.ndarray) -> int:
        """Take one row of the scene stream. Returns the number of the ball that triggers, or 0."""
        previous = self._shown_at[-1] if self._shown_at else time
        self._remember(time, row[scene.POSITIONS :].astype(float).view(complex))
        x, y, age = row[scene.GAZE_X : scene.GAZE_AGE + 1].tolist()
        if age <= self._stale_s and x == x and y == y:
            balls = self._balls_at(time - age - self._latency_s)
            if balls is not None:
                self._add(max(previous, time - self._stale_s), time, np.abs(balls - complex(x, y)))
        winner = self._winner(time - self._window_s)
        if winner in (0, self.selected):
            return 0
        self.selected = winner
        return winner

    def release(self) -> None:
        """Forget the window and the last ball, so that a selection that was turned down can be tried again."""
        self._first, self.selected = self._end, 0

    def _remember(self, time: float, positions: np.ndarray) -> None:
        self._shown_at.append(time)
        self._shown.append(positions)
        unneeded = bisect_right(self._shown_at, time - self._latency_s - self._stale_s) - 2
        if unneeded > 64:
            del self._shown_at[:unneeded], self._shown[:unneeded]

    def _balls_at(self, time: float) -> np.ndarray | None:
        after = bisect_right(self._shown_at, time)
        if after in (0, len(self._shown_at)):
            return self._shown[-1] if after else None
        start, stop = self._shown_at[after - 1 : after + 1]
        return self._shown[after - 1] + (self._shown[after] - self._shown[after - 1]) * (
            (time - start) / (stop - start)
        )

    def _add(self, start: float, stop: float, distances: np.ndarray) -> None:
        if self._end == len(self._spans):
            kept = slice(self._first, self._end)
            room = ((0, max(256, self._end - self._first)), (0, 0))
            self._spans, self._distances = np.pad(self._spans[kept], room), np.pad(self._distances[kept], room)
            self._first, self._end = 0, self._end - self._first
        self._spans[self._end], self._distances[self._end] = (start, stop), distances
        self._end += 1

    def _winner(self, since: float) -> int:
        while self._first < self._end and self._spans[self._first, 1] <= since:
            self._first += 1
        spans, distances = self._spans[self._first : self._end], self._distances[self._first : self._end]
        weights, half = spans[:, 1] - np.maximum(spans[:, 0], since), self._window_s / 2 + _TOLERANCE_S
        (near,) = (weights @ (distances <= self._radius) > half).nonzero()
        if len(near) < 2:  # nearly always, and then no median is needed
            return int(near[0]) + 1 if len(near) else 0
        order = distances[:, near].argsort(axis=0)
        middle = order[(weights[order].cumsum(axis=0) > half).argmax(axis=0), np.arange(len(near))]
        return int(near[distances[middle, near].argmin()]) + 1
