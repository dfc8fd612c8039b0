"""The online gaze rule of Zhao et al.

On each frame, the distance is measured from the newest gaze sample to where each ball was one tracker latency
before that sample. These distances hold for the time since the previous frame. The ball with the least median
distance over the window is selected, if that median is within the radius. The median is weighted by time, and time
without valid, fresh gaze counts as infinitely far from every ball.
"""

import math
from bisect import bisect_right

import numpy as np

from protocols.rig.settings import Rig
from protocols.session import scene
from protocols.tasks.balls import BallsProtocol

_TOLERANCE_S = 1e-7  # With this, rounding never makes exactly half of the window count as more than half.
_BUFFER_FRAMES = 256  # The window's buffers get at least this many free rows whenever they are full.
_FORGET_FRAMES = 64  # Old positions are dropped only once there are more than this many of them.


class Selector:
    """Applies the gaze rule frame by frame. Positions are complex numbers, x + iy, in pixels."""

    def __init__(self, count: int, window_s: float, radius_px: float, latency_s: float, stale_s: float) -> None:
        self._window_s = window_s
        self._radius = radius_px
        self._latency_s = latency_s
        self._stale_s = stale_s
        # The times of the recent frames, and the balls' positions on them.
        self._shown_at: list[float] = []
        self._shown: list[np.ndarray] = []
        # Rows `_first` to `_end` are the window: each frame's (start, stop), and its distance to each ball.
        self._spans = np.empty((_BUFFER_FRAMES, 2))
        self._distances = np.empty((_BUFFER_FRAMES, count))
        self._first = 0
        self._end = 0
        self.selected = 0
        """The number of the last ball that was selected, or 0 for none."""

    @classmethod
    def of(cls, protocol: BallsProtocol, rig: Rig) -> "Selector":
        """Make the selector for a protocol on a rig."""
        rule = protocol.selection
        radius_px = rule.radius_on(rig.screen)
        return cls(protocol.balls.count, rule.window_s, radius_px, rig.gaze.effective_latency_s, rule.stale_s)

    def update(self, time: float, row: np.ndarray) -> int:
        """Take one row of the scene stream. Return the number of the ball that it newly selects, or 0."""
        previous = self._shown_at[-1] if self._shown_at else time
        positions = row[scene.POSITIONS :].astype(float).view(complex)
        self._remember(time, positions)
        x, y, age = row[scene.GAZE_X : scene.GAZE_AGE + 1].tolist()
        if age <= self._stale_s and not math.isnan(x) and not math.isnan(y):
            balls = self._balls_at(time - age - self._latency_s)
            if balls is not None:
                start = max(previous, time - self._stale_s)
                self._add(start, time, np.abs(balls - complex(x, y)))
        winner = self._winner(time - self._window_s)
        if winner in (0, self.selected):
            return 0
        self.selected = winner
        return winner

    def release(self) -> None:
        """Forget the window and the last ball, so that a selection that was turned down can be tried again."""
        self._first = self._end
        self.selected = 0

    def _remember(self, time: float, positions: np.ndarray) -> None:
        """Store a frame's positions, and drop those that no usable gaze sample can refer to any more."""
        self._shown_at.append(time)
        self._shown.append(positions)
        unneeded = bisect_right(self._shown_at, time - self._latency_s - self._stale_s) - 2
        if unneeded > _FORGET_FRAMES:
            del self._shown_at[:unneeded]
            del self._shown[:unneeded]

    def _balls_at(self, time: float) -> np.ndarray | None:
        """Interpolate the balls' positions at `time`. Return None if that is before the first frame."""
        after = bisect_right(self._shown_at, time)
        if after == 0:
            return None
        if after == len(self._shown_at):
            return self._shown[-1]
        start, stop = self._shown_at[after - 1 : after + 1]
        share = (time - start) / (stop - start)
        earlier = self._shown[after - 1]
        return earlier + (self._shown[after] - earlier) * share

    def _add(self, start: float, stop: float, distances: np.ndarray) -> None:
        """Add one frame to the window. If the buffers are full, the window first moves to the start of new ones."""
        if self._end == len(self._spans):
            kept = slice(self._first, self._end)
            n_kept = self._end - self._first
            padding = ((0, max(_BUFFER_FRAMES, n_kept)), (0, 0))
            self._spans = np.pad(self._spans[kept], padding)
            self._distances = np.pad(self._distances[kept], padding)
            self._first = 0
            self._end = n_kept
        self._spans[self._end] = (start, stop)
        self._distances[self._end] = distances
        self._end += 1

    def _winner(self, since: float) -> int:
        """Return the number of the ball that wins the window which begins at `since`, or 0 if none does."""
        while self._first < self._end and self._spans[self._first, 1] <= since:
            self._first += 1
        spans = self._spans[self._first : self._end]
        distances = self._distances[self._first : self._end]
        durations_s = spans[:, 1] - np.maximum(spans[:, 0], since)
        half_s = self._window_s / 2 + _TOLERANCE_S

        # A ball's median is within the radius if the ball was within it for more than half of the window.
        time_near_s = durations_s @ (distances <= self._radius)
        (near,) = (time_near_s > half_s).nonzero()
        if len(near) == 0:
            return 0
        if len(near) == 1:
            return int(near[0]) + 1

        # Several balls are seldom near together. Only then are their weighted medians needed.
        order = distances[:, near].argsort(axis=0)
        median_ranks = (durations_s[order].cumsum(axis=0) > half_s).argmax(axis=0)
        median_frames = order[median_ranks, np.arange(len(near))]
        medians = distances[median_frames, near]
        return int(near[medians.argmin()]) + 1
