"""The area under the ROC curve (AUC), and 95% confidence intervals. Every AUC in `analysis` is computed here."""

import numpy as np
from scipy import stats
from scipy.special import expit, logit

CHANCE_AUC = 0.5

Folds = list[tuple[np.ndarray, np.ndarray]]
"""For each fold of a cross-validation, the indices of its training epochs and those of its validation epochs."""

_Z_95 = 1.96
_TAIL_95 = 0.025


def has_both_classes(y: np.ndarray) -> bool:
    """Tell whether the labels hold both a 0 and a 1, without which there is no AUC."""
    return bool(0 < y.sum() < len(y))


def aucs(labels: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return the AUC along the last axis, for labels of 0 and 1 and scores of the same shape.

    This is the Mann-Whitney U, divided by the number of pairs. It equals scikit-learn's `roc_auc_score`, but takes all
    the labellings of a permutation test at once.
    """
    n_positive = labels.sum(axis=-1)
    n_negative = labels.shape[-1] - n_positive
    rank_sum = (stats.rankdata(scores, axis=-1) * labels).sum(axis=-1)
    u = rank_sum - n_positive * (n_positive + 1) / 2
    return u / (n_positive * n_negative)


def auc(y: np.ndarray, scores: np.ndarray) -> float:
    """Return the AUC of one score for each epoch. A higher score should mean class 1."""
    return float(aucs(np.asarray(y), scores))


def auc_interval(y: np.ndarray, scores: np.ndarray) -> tuple[float, float]:
    """Return the AUC's 95% interval, or NaN with fewer than two epochs in a class.

    The variance is that of DeLong et al. (1988). The interval is taken on the logit scale, so it stays within 0 and 1.
    """
    ranks = stats.rankdata(scores)
    value = auc(y, scores)
    variance = 0.0
    for in_class in (y == 1, y == 0):
        if in_class.sum() < 2:
            return np.nan, np.nan
        # For each epoch, this is the share of the other class that scores lower.
        placements = (ranks[in_class] - stats.rankdata(scores[in_class])) / (~in_class).sum()
        variance += placements.var(ddof=1) / in_class.sum()

    if value in (0.0, 1.0):
        # The classes do not overlap, so the variance is 0. Use the exact binomial bound for the smaller class.
        bound = _TAIL_95 ** (1 / min(y.sum(), (1 - y).sum()))
        return (float(bound), 1.0) if value == 1.0 else (0.0, float(1 - bound))
    half_width = _Z_95 * np.sqrt(variance) / (value * (1 - value))
    return float(expit(logit(value) - half_width)), float(expit(logit(value) + half_width))


def share_interval(hits: np.ndarray) -> tuple[float, float]:
    """Return Wilson's 95% interval for the share of true values in `hits`."""
    interval = stats.binomtest(int(hits.sum()), len(hits)).proportion_ci(method="wilson")
    return float(interval.low), float(interval.high)
