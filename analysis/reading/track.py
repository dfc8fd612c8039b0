"""Time series that are not sampled with the EEG: gaze, and the scene on the screen."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Track:
    """Samples at irregular times: gaze as x and y in pixels, or one row of the scene for each frame."""

    times: np.ndarray
    """In seconds, in ascending order."""
    values: np.ndarray
    """Of shape (samples, columns)."""

    def between(self, start: float, stop: float) -> "Track":
        """Return the samples from the time `start` up to, but not including, the time `stop`."""
        first, last = self.times.searchsorted([start, stop])
        return Track(self.times[first:last], self.values[first:last])


def join_tracks(tracks: list[Track]) -> Track | None:
    """Merge tracks into one that is sorted by time. Return None if there are none."""
    if not tracks:
        return None
    times = np.concatenate([track.times for track in tracks])
    values = np.concatenate([track.values for track in tracks])
    if (np.diff(times) >= 0).all():
        return Track(times, values)
    order = times.argsort(kind="stable")
    return Track(times[order], values[order])
