"""Subtract steady mains hum from a photodiode's signal. Unlike a notch filter, this does not ring after a step."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_HUM_HZ = (50, 60, 100, 120, 150, 180)  # Room lights flicker at twice the mains frequency.
_BLOCK_S = 0.1  # This holds a whole number of cycles of each.
_N_BLOCKS = 9  # The hum at each moment is the median over this many blocks, so a block with a step does not count.
_LEAST_BLOCKS = 3


def without_steady_hum(values: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the signal without its hum. If it is too short to show hum, it is returned as it is."""
    length = max(1, round(_BLOCK_S * sfreq))
    n_blocks = len(values) // length
    if n_blocks < _LEAST_BLOCKS:
        return values
    samples = np.arange(len(values))
    centres = (np.arange(n_blocks) + 0.5) * length
    for hz in _HUM_HZ:
        if hz >= sfreq / 2:
            continue
        phases = 2 * np.pi * hz / sfreq * samples
        for wave in (np.cos(phases), np.sin(phases)):
            blocks, waves = (each[: n_blocks * length].reshape(n_blocks, length) for each in (values, wave))
            amplitudes = 2 * ((blocks - blocks.mean(axis=1, keepdims=True)) * waves).mean(axis=1)
            windows = sliding_window_view(np.pad(amplitudes, _N_BLOCKS // 2, "reflect"), _N_BLOCKS)
            values = values - np.interp(samples, centres, np.median(windows, axis=1)) * wave
    return values
