"""Blind source separation of the four electrodes: FastICA and AMUSE."""

import warnings
from dataclasses import dataclass

import numpy as np
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

from analysis.eog.band import MINUS

_MAX_SAMPLES = 100_000
_TRIES = 3


@dataclass(frozen=True)
class Separation:
    unmixing: np.ndarray
    """(components, 4)"""
    converged: bool = True

    def weights(self, direction: int) -> np.ndarray:
        """Each component as its share of the minus rule's HEO (0) or VEO (1).

        That takes sign and scale from the mixing pattern, so it is the same whatever ICA happened to return.
        """
        return (MINUS[direction] @ np.linalg.pinv(self.unmixing))[:, None] * self.unmixing


def _whitening(data: np.ndarray) -> np.ndarray:
    """With a dead electrode there are only three dimensions, and a fourth would be amplified rounding."""
    values, vectors = np.linalg.eigh(np.cov(data))
    kept = values > 1e-9 * values.max()
    return (vectors[:, kept] / np.sqrt(values[kept])).T


def fast_ica(data: np.ndarray, seed: int, iterations: int) -> Separation:
    data = data[:, :: -(-data.shape[1] // _MAX_SAMPLES)]
    if not np.ptp(data, axis=1).any():
        return Separation(np.eye(4), converged=False)
    whitening = _whitening(data)
    white = (whitening @ (data - data.mean(axis=1, keepdims=True))).T.astype(np.float32)  # tanh is most of the work
    for attempt in range(_TRIES):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            ica = FastICA(whiten=False, max_iter=iterations, random_state=seed + attempt).fit(white)
        if ica.n_iter_ < iterations:
            break
    return Separation(ica.components_ @ whitening, ica.n_iter_ < iterations)


def amuse(data: np.ndarray) -> Separation:
    """The eigenvectors of the whitened data's covariance at a lag of one sample (Tong et al. 1991)."""
    whitening = _whitening(data)
    white = whitening @ (data - data.mean(axis=1, keepdims=True))
    lagged = white[:, 1:] @ white[:, :-1].T
    return Separation(np.linalg.eigh(lagged + lagged.T)[1].T @ whitening)
