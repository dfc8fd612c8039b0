"""Linear classifiers. Each is one weight for every channel and sample, so a blend of them is one too."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit
from sklearn.covariance import ledoit_wolf
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression

from analysis.intent.metrics import Folds, auc
from analysis.signals import bin_means

_BIN_S = 0.04
WIDTHS_S, _RANKS = (0.03, 0.06, 0.12), (1, 2, 4)
# For each rank and for the full model, in units of AUC times the root of the epochs: a richer one must clearly win.
_HANDICAPS = (0.0, 0.4, 0.6, 0.6)
_MAX_FEATURES = 1300
_RIDGE = 0.002


@dataclass(frozen=True)
class Linear:
    weights: np.ndarray
    bias: float

    def scores(self, x: np.ndarray) -> np.ndarray:
        return x.reshape(len(x), -1) @ self.weights.ravel() + self.bias

    def predict(self, x: np.ndarray) -> np.ndarray:
        return expit(self.scores(x))


def fit_lda(x: np.ndarray, y: np.ndarray, sfreq: float, folds: Folds) -> tuple[Linear, np.ndarray]:
    """Shrinkage LDA on means of 40 ms. Returns the folds' mean model, and each epoch's out-of-fold probability."""
    bins = time_bins(x, sfreq, _BIN_S)
    return _blend(x, y, folds, [[_lda(x[train] @ bins, y[train]) @ bins.T] for train, _ in folds])


def fit_auto(x: np.ndarray, y: np.ndarray, sfreq: float, folds: Folds) -> tuple[Linear, np.ndarray]:
    """Discriminants of several resolutions and ranks; the best third on the folds' validation data are averaged."""
    candidates = [list(_candidates(x[train], y[train], sfreq)) for train, _ in folds]
    return _blend(x, y, folds, candidates, np.tile(_HANDICAPS, len(WIDTHS_S)) / np.sqrt(len(x)))


def time_bins(x: np.ndarray, sfreq: float, width_s: float) -> np.ndarray:
    count = min(round(x.shape[2] / sfreq / width_s), _MAX_FEATURES // x.shape[1], x.shape[2])
    return bin_means(x.shape[2], max(count, min(3, x.shape[2])))


def _lda(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    model = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(x.reshape(len(x), -1) / x.std(), y)
    return model.coef_.reshape(x.shape[1:])


def _candidates(x: np.ndarray, y: np.ndarray, sfreq: float) -> Iterator[np.ndarray]:
    """With few epochs, the noise is best modelled as (space x time), and the effect as a few such products."""
    for width_s in WIDTHS_S:
        bins = time_bins(x, sfreq, width_s)
        binned = x @ bins
        means = np.stack([binned[y == label].mean(axis=0) for label in (0, 1)])
        space, time = whiteners(binned - means[y])
        effect = space @ (means[1] - means[0]) @ time
        left, sizes, right = np.linalg.svd(effect, full_matrices=False)
        for rank in _RANKS:
            yield space @ (left[:, :rank] * sizes[:rank]) @ right[:rank] @ time @ bins.T
        noise, _ = ledoit_wolf((space @ (binned - means[y]) @ time).reshape(len(x), -1), assume_centered=True)
        noise += 1e-6 * np.trace(noise) / len(noise) * np.eye(len(noise))
        yield space @ np.linalg.solve(noise, effect.ravel()).reshape(effect.shape) @ time @ bins.T


def whiteners(noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Symmetric whitening in space and in time, each estimated after the other is applied."""

    def inverse_root(rows: np.ndarray) -> np.ndarray:
        values, vectors = np.linalg.eigh(rows.T @ rows)
        return vectors / np.sqrt(values / (values.mean() or 1) + _RIDGE) @ vectors.T

    time = np.eye(noise.shape[2])
    for _ in range(2):
        space = inverse_root((noise @ time).transpose(0, 2, 1).reshape(-1, noise.shape[1]))
        time = inverse_root((space @ noise).reshape(-1, noise.shape[2]))
    return space, time


def _blend(
    x: np.ndarray, y: np.ndarray, folds: Folds, by_fold: list[list[np.ndarray]], handicaps: np.ndarray | float = 0.0
) -> tuple[Linear, np.ndarray]:
    flat = x.reshape(len(x), -1)
    weights = np.array(by_fold).reshape(len(folds), len(by_fold[0]), -1)
    biases, held_out = np.empty(weights.shape[:2]), np.empty((len(x), weights.shape[1]))
    for fold, (train, test) in enumerate(folds):
        weights[fold] /= (flat[train] @ weights[fold].T).std(axis=0)[:, None] + 1e-300
        biases[fold] = -(flat[train] @ weights[fold].T).mean(axis=0)
        held_out[test] = flat[test] @ weights[fold].T + biases[fold]
    best = np.argsort(handicaps - np.array([auc(y, scores) for scores in held_out.T]), kind="stable")[
        : -(-weights.shape[1] // 3)
    ]
    scores = held_out[:, best].mean(axis=1)
    # The slope stays positive: folds without any effect lean below chance, and must not turn the model over.
    slope = max(0.1, float(LogisticRegression(class_weight="balanced").fit(scores[:, None], y).coef_[0, 0]))
    centre = (scores[y == 0].mean() + scores[y == 1].mean()) / 2
    model = Linear(
        slope * weights[:, best].mean(axis=(0, 1)).reshape(x.shape[1:]), slope * (biases[:, best].mean() - centre)
    )
    return model, expit(slope * (scores - centre))
