"""How an epoch is judged and freed of drift, both in the monitor's running average and in the report."""

import numpy as np

MAX_RANGE_UV = 150.0
"""Zhao et al. reject a pursuit with a larger range in any channel."""

# The drift is estimated from the means of blocks of this length, if there are enough of them.
_DRIFT_BLOCK_S = 0.5
_LEAST_DRIFT_BLOCKS = 4


def drift_slope(samples: np.ndarray, sfreq: float) -> np.ndarray:
    """The slope (channels, 1) of `samples` (channels, samples), in volts a sample. It is 0 if they are too few.

    Each block of the first half is paired with the matching block of the second half. The slope is the median over
    the pairs, so a blink or an electrode pop hardly changes it.
    """
    block = round(_DRIFT_BLOCK_S * sfreq)
    n_pairs = samples.shape[1] // block // 2
    if 2 * n_pairs < _LEAST_DRIFT_BLOCKS:
        return np.zeros((len(samples), 1))
    halves = samples[:, -2 * n_pairs * block :].reshape(len(samples), 2, n_pairs, block)
    means = halves.mean(axis=3, dtype=float)
    rises = means[:, 1] - means[:, 0]
    return np.median(rises, axis=1, keepdims=True) / (n_pairs * block)
