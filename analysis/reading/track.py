"""Gaze and the scene."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Track:
    """Samples at irregular times: gaze in pixels, or the scene's rows."""

    times: np.ndarray
    values: np.ndarray

    def between(self, start: float, stop: float) -> "Track":
        first, last = self.times.searchsorted([start, stop])
        return Track(self.times[first:last], self.values[first:last])


def join_tracks(tracks: list[Track]) -> Track | None:
    if not tracks:
        return None
    times, values = np.concatenate([t.times for t in tracks]), np.concatenate([t.values for t in tracks])
    order = slice(None) if (np.diff(times) >= 0).all() else times.argsort(kind="stable")
    return Track(times[order], values[order])
