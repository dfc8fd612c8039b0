"""Check that a multiplexed data file has as many channels as its header states.

Such a file is a series of frames, and a frame holds one value of each channel.
"""

from pathlib import Path

import numpy as np

_MAX_VALUES = 400_000  # Only the start of the file is read.
_MIN_FRAMES = 50
_MAX_EXTRA_CHANNELS = 40
_CLEAR_RATIO = 0.6  # Another count is believed only if its differences are below this share of its rivals'.


def likelier_count(path: Path, dtype: str, stated: int) -> int | None:
    """Return a number of channels that fits the data clearly better than `stated`, or None if there is none.

    A value differs least from the value one frame later, because that is the next sample of the same channel.
    """
    n_values = min(_MAX_VALUES, path.stat().st_size // np.dtype(dtype).itemsize)
    with np.errstate(invalid="ignore"):
        values = np.nan_to_num(np.fromfile(path, dtype, n_values).astype(float))
    counts = range(max(1, stated // 2 - 1), min(2 * stated + 2, stated + _MAX_EXTRA_CHANNELS))
    if len(values) < _MIN_FRAMES * counts[-1]:
        return None
    difference = {count: np.abs(values[count:] - values[:-count]).mean() for count in counts}
    best = min(counts[1:-1], key=lambda count: difference[count], default=stated)
    if best % stated == 0:  # A multiple of the true count also compares each channel with itself.
        return None
    closest_rival = min(difference[stated], difference[best - 1], difference[best + 1])
    return best if difference[best] < _CLEAR_RATIO * closest_rival else None
