"""Samples that a wireless link or a converter got wrong: far off for an instant, among calm neighbours."""

from collections.abc import Sequence

import numpy as np

from protocols.errors import listing

LEAST_V = 5e-5
_LONGEST = 3
_AROUND = 12
_TIMES_ANY_OTHER_STEP = 6.0


def mend_glitches(values: np.ndarray) -> list[int]:
    """Draws a line across each glitch of one channel, in place, and returns where each began.

    The rule looks at a few samples only, so it gives the same in a live stream. Muscle has many large steps together,
    and is left alone.
    """
    steps = np.abs(np.diff(values))
    large = np.flatnonzero(steps > LEAST_V)
    calm = np.maximum(steps[(large - _AROUND // 2).clip(min=0)], steps[(large - 1).clip(min=0)])
    found: list[int] = []
    for before in large[(steps[large] > _TIMES_ANY_OTHER_STEP * calm) | (large < _AROUND)].tolist():
        for after in range(before + 2, min(before + 2 + _LONGEST, len(values))):
            others = np.r_[steps[max(0, before - _AROUND) : before], steps[after : after + _AROUND], 0.0]
            wrong = np.abs(values[before + 1 : after] - values[before]).min()
            if wrong > max(LEAST_V, _TIMES_ANY_OTHER_STEP * max(others.max(), abs(values[after] - values[before]) / 2)):
                values[before : after + 1] = np.linspace(values[before], values[after], after - before + 1)
                found.append(before + 1)
                break
    return found


def glitches_mended(samples: Sequence[int], sfreq: float) -> str:
    count, times = (
        "A glitch" if len(samples) == 1 else f"{len(samples)} glitches",
        (f"{s / sfreq:.1f}" for s in samples),
    )
    return f"{count} of a sample or so, at {listing(times, 8)} s, {'was' if len(samples) == 1 else 'were'} mended."
