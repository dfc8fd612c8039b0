"""The gaze models that need no network: the mean, ridge regression, and kernel regression on two spatial filters.

Saved models store the fields of these classes under their names.
"""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import Protocol

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from analysis.gaze.samples import Samples, Split
from analysis.signals import bin_means

_TIME_BINS = 10  # The features are each channel's means in this many parts of a window.
_MAX_KERNEL_WINDOWS = 2500  # The cost of kernel regression grows with the cube of its training windows.
_NOISE_SHRINKAGE = 0.3  # This share of the mean noise variance is added to every channel when the filters are fitted.

# The best of these values are chosen on the validation data.
_RIDGE_PENALTIES = np.logspace(-4, 4, 17)  # These are relative to the mean eigenvalue.
_KERNEL_WIDTHS = (0.3, 1.0, 4.0)
_KERNEL_LINEAR_SHARES = (0.0, 1.0)
_KERNEL_PENALTIES = (0.01, 0.1, 1.0, 10.0)


class Predictor(Protocol):
    """Any model of windows."""

    def predict(self, x: np.ndarray) -> np.ndarray:
        """Map (windows, times, channels) in microvolts to (windows, 2) in mm."""


def predict_rows(model: Predictor, samples: Samples, rows: np.ndarray) -> np.ndarray:
    """Predict the positions of the windows `rows`, a batch at a time."""
    return np.concatenate([model.predict(batch) for batch in samples.batches(rows)])


def mean_distance(predicted: np.ndarray, true: np.ndarray) -> float:
    """Return the mean Euclidean distance between two arrays of shape (windows, 2)."""
    return float(np.hypot(*(predicted - true).T).mean())


def _binned(x: np.ndarray) -> np.ndarray:
    """Average (windows, times, channels) down to (windows, bins, channels)."""
    n_times = x.shape[1]
    averaging = bin_means(n_times, min(_TIME_BINS, n_times)).T.astype(x.dtype)
    return averaging @ x


def _binned_rows(samples: Samples, rows: np.ndarray) -> np.ndarray:
    return np.concatenate([_binned(batch) for batch in samples.batches(rows)]).astype(float)


def _flattened(x: np.ndarray) -> np.ndarray:
    """Reshape to one row of features for each window."""
    return x.reshape(len(x), -1)


@dataclass
class Mean:
    """The baseline that always predicts the mean training position."""

    centre: np.ndarray

    def predict(self, x: np.ndarray) -> np.ndarray:
        return np.tile(self.centre, (len(x), 1))


@dataclass
class Ridge:
    """Ridge regression on the binned windows."""

    weights: np.ndarray
    """Of shape (bins * channels, 2), in mm per microvolt."""
    centre: np.ndarray
    """The intercept, in mm."""

    def predict(self, x: np.ndarray) -> np.ndarray:
        return _flattened(_binned(x)) @ self.weights + self.centre


@dataclass
class Kernel:
    """Kernel ridge regression, with the sum of a Gaussian and a linear kernel.

    The eyes have two degrees of freedom, so two good spatial filters suffice, and leave few enough features.
    """

    spatial_filters: np.ndarray
    """Of shape (2, channels)."""
    centres: np.ndarray
    """The features of the training windows, as (training windows, bins * 2)."""
    width: np.ndarray
    """The squared distance between features at which the Gaussian kernel has fallen to 1/e."""
    linear_share: np.ndarray
    """The weight of the linear kernel."""
    weights: np.ndarray
    """Of shape (training windows, 2)."""
    centre: np.ndarray
    """The mean training position, in mm."""

    def gram(self, bins: np.ndarray) -> np.ndarray:
        """Return the kernel between binned windows and the training windows, as (windows, training windows)."""
        features = _flattened(bins @ self.spatial_filters.T)
        gram = np.exp(-cdist(features, self.centres, "sqeuclidean") / self.width)
        gram += self.linear_share * features @ self.centres.T
        return gram

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self.gram(_binned(x)) @ self.weights + self.centre


def fit_ridge(samples: Samples, positions: np.ndarray, split: Split) -> Ridge:
    """Fit ridge regression to the training rows, with the penalty that is best for the validation rows."""
    train = _flattened(_binned_rows(samples, split.train))
    validation = _flattened(_binned_rows(samples, split.validation))
    feature_means = train.mean(axis=0)
    train -= feature_means
    validation -= feature_means
    centre = positions[split.train].mean(axis=0)

    # One eigendecomposition serves all penalties.
    eigenvalues, eigenvectors = np.linalg.eigh(train.T @ train)
    projected = eigenvectors.T @ (train.T @ (positions[split.train] - centre))
    penalties = _RIDGE_PENALTIES * (eigenvalues.mean() or 1)
    candidates = [eigenvectors @ (projected / (eigenvalues + penalty)[:, None]) for penalty in penalties]

    def validation_error(weights: np.ndarray) -> float:
        return mean_distance(validation @ weights + centre, positions[split.validation])

    best = min(candidates, key=validation_error)
    return Ridge(best, centre - feature_means @ best)


def fit_kernel(samples: Samples, positions: np.ndarray, split: Split) -> Kernel:
    """Fit kernel regression to the training rows, with the kernel and penalty that are best for the validation rows."""
    stride = math.ceil(len(split.train) / _MAX_KERNEL_WINDOWS)
    rows = split.train[::stride]
    train = _binned_rows(samples, rows)
    validation = _binned_rows(samples, split.validation)
    centre = positions[rows].mean(axis=0)
    targets = positions[rows] - centre
    filters = _eye_filters(train, targets)
    features = _flattened(train @ filters.T)

    candidates = []
    errors = []
    for width, linear_share in product(_KERNEL_WIDTHS, _KERNEL_LINEAR_SHARES):
        unfitted = Kernel(filters, features, np.array(width), np.array(linear_share), np.zeros(0), centre)
        train_gram = unfitted.gram(train)
        validation_gram = unfitted.gram(validation)
        for penalty in _KERNEL_PENALTIES:
            weights = linalg.cho_solve(linalg.cho_factor(train_gram + penalty * np.eye(len(rows))), targets)
            candidates.append(replace(unfitted, weights=weights))
            errors.append(mean_distance(validation_gram @ weights + centre, positions[split.validation]))
    return candidates[errors.index(min(errors))]


def _eye_filters(bins: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the two spatial filters with the best signal-to-noise ratio, by a generalised eigendecomposition.

    The signal is what the centred `positions` explain of `bins`. The noise is the rest: blinks, brain and drift.
    """
    n_channels = bins.shape[2]
    centred = bins - bins.mean(axis=0)
    patterns = np.linalg.lstsq(positions, _flattened(centred), rcond=None)[0]
    explained = (positions @ patterns).reshape(bins.shape)
    signal = explained.reshape(-1, n_channels)
    noise = (centred - explained).reshape(-1, n_channels)
    noise_covariance = noise.T @ noise
    shrinkage = _NOISE_SHRINKAGE * np.trace(noise_covariance) / n_channels + 1e-12
    noise_covariance += shrinkage * np.eye(n_channels)
    _, eigenvectors = linalg.eigh(signal.T @ signal, noise_covariance)
    filters = eigenvectors[:, -2:].T
    # The filters are scaled so that all features together have a variance of 1, which the kernel's widths assume.
    variances = (centred @ filters.T).var(axis=0).sum(axis=0)
    return filters / (np.sqrt(variances * len(filters))[:, None] + 1e-300)
