"""Whether a file's samples really come in frames of as many channels as its header says."""

from pathlib import Path

import numpy as np

_VALUES = 400_000
_CLEARLY = 0.6


def likelier_count(path: Path, dtype: str, stated: int) -> int | None:
    """A value is most like the one a frame later, which is the same channel's next. None if `stated` will do."""
    with np.errstate(invalid="ignore"):
        values = np.nan_to_num(
            np.fromfile(path, dtype, min(_VALUES, path.stat().st_size // np.dtype(dtype).itemsize)).astype(float)
        )
    counts = range(max(1, stated // 2 - 1), min(2 * stated + 2, stated + 40))
    if len(values) < 50 * counts[-1]:
        return None
    rough = {count: np.abs(values[count:] - values[:-count]).mean() for count in counts}
    best = min(counts[1:-1], key=lambda count: rough[count], default=stated)
    sharp = best != stated and rough[best] < _CLEARLY * min(rough[stated], rough[best - 1], rough[best + 1])
    return best if sharp and best % stated else None
