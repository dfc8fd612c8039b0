"""Repair glitches: up to three samples that a wireless link or a converter got wrong, in an otherwise calm signal."""

from collections.abc import Sequence

import numpy as np

from protocols.errors import listing

_MIN_HEIGHT_V = 5e-5
_MAX_LENGTH_SAMPLES = 3
_CONTEXT_SAMPLES = 12  # A glitch is compared with the steps in this many samples on either side of it.
_MIN_HEIGHT_RATIO = 6.0  # It must be this many times as high as any of those steps.


def mend_glitches(values: np.ndarray) -> list[int]:
    """Interpolate linearly across each glitch of one channel (volts), in place. Return each glitch's first sample.

    The rule looks at a few samples only, so it gives the same result in a live stream. Muscle activity has many large
    steps close together, and is left alone.
    """
    steps = np.abs(np.diff(values))
    onsets: list[int] = []
    for before in _sudden_steps(steps).tolist():
        # `before` and `after` are the good samples on either side of the possible glitch.
        for after in range(before + 2, min(before + 2 + _MAX_LENGTH_SAMPLES, len(values))):
            if _is_glitch(values, steps, before, after):
                values[before : after + 1] = np.linspace(values[before], values[after], after - before + 1)
                onsets.append(before + 1)
                break
    return onsets


def _sudden_steps(steps: np.ndarray) -> np.ndarray:
    """Find the steps that are far larger than two earlier ones. This quick test spares most steps the full one."""
    large = np.flatnonzero(steps > _MIN_HEIGHT_V)
    earlier = steps[(large - _CONTEXT_SAMPLES // 2).clip(min=0)]
    previous = steps[(large - 1).clip(min=0)]
    sudden = steps[large] > _MIN_HEIGHT_RATIO * np.maximum(earlier, previous)
    near_start = large < _CONTEXT_SAMPLES
    return large[sudden | near_start]


def _is_glitch(values: np.ndarray, steps: np.ndarray, before: int, after: int) -> bool:
    """Test whether all samples between `before` and `after` lie far from the calm signal around them."""
    steps_before = steps[max(0, before - _CONTEXT_SAMPLES) : before]
    steps_after = steps[after : after + _CONTEXT_SAMPLES]
    largest_step = np.r_[steps_before, steps_after, 0.0].max()
    level_change = abs(values[after] - values[before])
    background = max(largest_step, level_change / 2)
    height = np.abs(values[before + 1 : after] - values[before]).min()
    return height > max(_MIN_HEIGHT_V, _MIN_HEIGHT_RATIO * background)


def glitches_mended(samples: Sequence[int], sfreq: float) -> str:
    """Write the sentence that tells the user at which times glitches were repaired."""
    times = listing((f"{sample / sfreq:.1f}" for sample in samples), 8)
    if len(samples) == 1:
        return f"A glitch of a sample or so, at {times} s, was mended."
    return f"{len(samples)} glitches of a sample or so, at {times} s, were mended."
