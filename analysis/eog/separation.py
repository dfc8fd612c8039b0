"""Blind source separation of the four electrodes, by FastICA or by AMUSE."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

from analysis.eog.band import MINUS

# Longer data are thinned to at most this many samples before FastICA.
_MAX_ICA_SAMPLES = 100_000
# FastICA that does not converge is started again with the next seed.
_ICA_ATTEMPTS = 3
# With a dead electrode there are only three dimensions, and a fourth would be amplified rounding error.
_MIN_EIGENVALUE_SHARE = 1e-9


@dataclass(frozen=True)
class Separation:
    """An unmixing matrix (components, 4), and whether the search for it converged."""

    unmixing: np.ndarray
    converged: bool = True

    def weights(self, direction: int) -> np.ndarray:
        """Return weights (components, 4) that give each component's share of the minus rule's HEO (0) or VEO (1).

        Sign and scale then come from the mixing pattern, so they are the same whatever ICA happened to return.
        """
        mixing = np.linalg.pinv(self.unmixing)
        gains = MINUS[direction] @ mixing
        return gains[:, None] * self.unmixing


def _whiten(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the whitening matrix (dimensions, 4), and the centred and whitened data (dimensions, samples)."""
    eigenvalues, eigenvectors = np.linalg.eigh(np.cov(data))
    kept = eigenvalues > _MIN_EIGENVALUE_SHARE * eigenvalues.max()
    whitening = (eigenvectors[:, kept] / np.sqrt(eigenvalues[kept])).T
    return whitening, whitening @ (data - data.mean(axis=1, keepdims=True))


def fast_ica(data: np.ndarray, seed: int, iterations: int) -> Separation:
    """Separate `data` (4, samples) by FastICA, with at most `iterations` in each attempt."""
    step = math.ceil(data.shape[1] / _MAX_ICA_SAMPLES)
    data = data[:, ::step]
    if not np.ptp(data, axis=1).any():
        return Separation(np.eye(4), converged=False)
    whitening, white = _whiten(data)
    samples = white.T.astype(np.float32)  # Most of the work is tanh, which is faster in single precision.
    for attempt in range(_ICA_ATTEMPTS):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            ica = FastICA(whiten=False, max_iter=iterations, random_state=seed + attempt).fit(samples)
        converged = ica.n_iter_ < iterations
        if converged:
            break
    return Separation(ica.components_ @ whitening, converged)


def amuse(data: np.ndarray) -> Separation:
    """Separate `data` (4, samples) by the eigenvectors of its whitened covariance at lag 1 (Tong et al. 1991)."""
    whitening, white = _whiten(data)
    lagged = white[:, 1:] @ white[:, :-1].T
    _, eigenvectors = np.linalg.eigh(lagged + lagged.T)
    return Separation(eigenvectors.T @ whitening)
