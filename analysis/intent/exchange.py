"""The permutation test behind the verdict. Labels are shuffled between whole runs, and scored on unseen blocks.

Every permutation needs its own training. So the test uses only the three discriminants of the method "auto" that have
one scalp pattern and one time course. Their noise model does not depend on the labels, and is fitted once per fold.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from analysis.intent.design import Design
from analysis.intent.linear import BIN_WIDTHS_S, time_bins, whiteners
from analysis.intent.metrics import aucs

# Statistics that differ by less than this are ties, which differ only by rounding.
_TIE_TOLERANCE = 1e-9


def exchange_p(x: np.ndarray, y: np.ndarray, sfreq: float, design: Design, seed: int) -> float:
    """Return the share of permutations whose cross-validated AUC is at least that of the true labels."""
    labellings = design.permutations(y, np.random.default_rng(seed))
    scores = np.zeros(labellings.shape)
    with threadpool_limits(1):
        for width_s in BIN_WIDTHS_S:
            binned = x @ time_bins(x, sfreq, width_s)
            for fold in np.unique(design.folds):
                in_fold = design.folds == fold
                scores[:, in_fold] += _discriminant_scores(binned[~in_fold], labellings[:, ~in_fold], binned[in_fold])
    return permutation_p(aucs(labellings, scores))


def permutation_p(statistics: np.ndarray) -> float:
    """Return the share of the statistics that reach the first one, which must be that of the true labels."""
    return float((statistics >= statistics[0] - _TIE_TOLERANCE).mean())


def _discriminant_scores(train: np.ndarray, labellings: np.ndarray, test: np.ndarray) -> np.ndarray:
    """Train a discriminant of rank 1 for each labelling, and return its scores (labellings, test epochs).

    `train` and `test` are (epochs, channels, bins). A labelling with only one class in training gets zeros.
    """
    centre = train.mean(axis=0)
    space, time = whiteners(train - centre)
    white_train = (space @ (train - centre) @ time).reshape(len(train), -1)
    white_test = (space @ (test - centre) @ time).reshape(len(test), -1)

    n_positive = labellings.sum(axis=1, keepdims=True)
    n_negative = len(train) - n_positive
    positive_means = (labellings / np.maximum(n_positive, 1)) @ white_train
    negative_means = ((1 - labellings) / np.maximum(n_negative, 1)) @ white_train
    effects = (positive_means - negative_means).reshape(-1, *centre.shape)

    patterns, _, time_courses = np.linalg.svd(effects, full_matrices=False)
    weights = (patterns[..., :1] @ time_courses[:, :1]).reshape(len(labellings), -1)
    training_sds = (weights @ white_train.T).std(axis=1, keepdims=True)
    scores = weights @ white_test.T / (training_sds + 1e-300)
    return np.where((n_positive > 0) & (n_negative > 0), scores, 0.0)
