"""Gaze models without a network: the mean, ridge regression, and kernel regression on two spatial filters."""

from dataclasses import dataclass
from itertools import product
from typing import Protocol

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from analysis.gaze.samples import Samples, Split
from analysis.signals import bin_means

_BINS = 10
_MAX_CENTRES = 2500


class Predictor(Protocol):
    def predict(self, x: np.ndarray) -> np.ndarray:
        """From (windows, times, channels) in microvolts to (windows, 2) in millimetres."""


def predict_rows(model: Predictor, samples: Samples, rows: np.ndarray) -> np.ndarray:
    return np.concatenate([model.predict(batch) for batch in samples.batches(rows)])


def mean_distance(predicted: np.ndarray, true: np.ndarray) -> float:
    return float(np.hypot(*(predicted - true).T).mean())


def binned(x: np.ndarray) -> np.ndarray:
    return bin_means(x.shape[1], min(_BINS, x.shape[1])).T.astype(x.dtype) @ x


def binned_rows(samples: Samples, rows: np.ndarray) -> np.ndarray:
    return np.concatenate([binned(batch) for batch in samples.batches(rows)]).astype(float)


@dataclass
class Mean:
    centre: np.ndarray

    def predict(self, x: np.ndarray) -> np.ndarray:
        return np.tile(self.centre, (len(x), 1))


@dataclass
class Ridge:
    weights: np.ndarray
    centre: np.ndarray

    def predict(self, x: np.ndarray) -> np.ndarray:
        return binned(x).reshape(len(x), -1) @ self.weights + self.centre


@dataclass
class Kernel:
    """The eyes have two degrees of freedom, so two good spatial filters leave few enough features for a kernel."""

    spatial_filters: np.ndarray
    centres: np.ndarray
    width: np.ndarray
    linear_share: np.ndarray
    weights: np.ndarray
    centre: np.ndarray

    def gram(self, bins: np.ndarray) -> np.ndarray:
        features = (bins @ self.spatial_filters.T).reshape(len(bins), -1)
        return (
            np.exp(-cdist(features, self.centres, "sqeuclidean") / self.width)
            + self.linear_share * features @ self.centres.T
        )

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self.gram(binned(x)) @ self.weights + self.centre


def fit_ridge(samples: Samples, positions: np.ndarray, split: Split) -> Ridge:
    """On ten means a channel. The penalty is chosen on the validation data."""
    train, validation = (binned_rows(samples, rows).reshape(len(rows), -1) for rows in (split.train, split.validation))
    level, centre = train.mean(axis=0), positions[split.train].mean(axis=0)
    train -= level
    values, vectors = np.linalg.eigh(train.T @ train)
    projected = vectors.T @ (train.T @ (positions[split.train] - centre))
    options = [
        vectors @ (projected / (values + penalty * (values.mean() or 1))[:, None]) for penalty in np.logspace(-4, 4, 17)
    ]
    weights = min(options, key=lambda w: mean_distance((validation - level) @ w + centre, positions[split.validation]))
    return Ridge(weights, centre - level @ weights)


def fit_kernel(samples: Samples, positions: np.ndarray, split: Split) -> Kernel:
    rows = split.train[:: -(-len(split.train) // _MAX_CENTRES)]
    train, validation = binned_rows(samples, rows), binned_rows(samples, split.validation)
    centre = positions[rows].mean(axis=0)
    filters = _eye_filters(train, positions[rows] - centre)
    centres, best = (train @ filters.T).reshape(len(train), -1), []
    for width, linear_share in product((0.3, 1.0, 4.0), (0.0, 1.0)):
        model = Kernel(filters, centres, np.array(width), np.array(linear_share), np.zeros(0), centre)
        gram, held_out = model.gram(train), model.gram(validation)
        for penalty in (0.01, 0.1, 1.0, 10.0):
            weights = linalg.cho_solve(linalg.cho_factor(gram + penalty * np.eye(len(gram))), positions[rows] - centre)
            best.append((mean_distance(held_out @ weights + centre, positions[split.validation]), model, weights))
    _, model, model.weights = min(best, key=lambda option: option[0])
    return model


def _eye_filters(bins: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The two filters that pass the most of what position explains, against the rest: blinks, brain and drift."""
    centred, channels = bins - bins.mean(axis=0), bins.shape[2]
    explained = positions @ np.linalg.lstsq(positions, centred.reshape(len(bins), -1), rcond=None)[0]
    signal, noise = explained.reshape(-1, channels), (centred - explained.reshape(bins.shape)).reshape(-1, channels)
    covariance = noise.T @ noise
    covariance += (0.3 * np.trace(covariance) / channels + 1e-12) * np.eye(channels)
    filters = linalg.eigh(signal.T @ signal, covariance)[1][:, -2:].T
    return filters / (np.sqrt((centred @ filters.T).var(axis=0).sum(axis=0) * len(filters))[:, None] + 1e-300)
