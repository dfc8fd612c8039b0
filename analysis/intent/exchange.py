"""The test behind the verdict: is the AUC on unseen blocks rare among all ways to deal the labels to whole runs?

Every way needs its own training, so the test uses the three discriminants of `auto` that have one scalp pattern and
one time course. Their noise model does not depend on the labels, and is fitted once a fold.
"""

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from analysis.intent.design import Design
from analysis.intent.linear import WIDTHS_S, time_bins, whiteners


def exchange_p(x: np.ndarray, y: np.ndarray, sfreq: float, design: Design, seed: int) -> float:
    labellings = design.exchanges(y, np.random.default_rng(seed))[:, design.units]
    scores = np.zeros(labellings.shape)
    with threadpool_limits(1):
        for width_s in WIDTHS_S:
            binned = x @ time_bins(x, sfreq, width_s)
            for fold in np.unique(design.folds):
                held = design.folds == fold
                scores[:, held] += _scores(binned[~held], labellings[:, ~held], binned[held])
    return rank_p(aucs(labellings, scores))


def aucs(labellings: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Of each row."""
    ones = labellings.sum(axis=1)
    ranks = (stats.rankdata(scores, axis=-1) * labellings).sum(axis=1)
    return (ranks - ones * (ones + 1) / 2) / (ones * (labellings.shape[1] - ones))


def rank_p(values: np.ndarray) -> float:
    """The share that are as large as the first."""
    return float((values >= values[0] - 1e-9).mean())


def _scores(train: np.ndarray, labellings: np.ndarray, test: np.ndarray) -> np.ndarray:
    """(labellings, test epochs). A labelling with one class in training gets zeros."""
    centre = train.mean(axis=0)
    space, time = whiteners(train - centre)
    train, test = ((space @ (each - centre) @ time).reshape(len(each), -1) for each in (train, test))
    ones = labellings.sum(axis=1, keepdims=True)
    shares = [labellings / np.maximum(ones, 1), (1 - labellings) / np.maximum(len(train) - ones, 1)]
    positive, negative = (share @ train for share in shares)
    both = ((ones > 0) & (ones < len(train))).astype(float)
    left, _, right = np.linalg.svd((positive - negative).reshape(-1, *centre.shape), full_matrices=False)
    weights = (left[..., :1] @ right[:, :1]).reshape(len(labellings), -1)
    return weights @ test.T * both / ((weights @ train.T).std(axis=1, keepdims=True) + 1e-300)
