"""ROC AUC with its uncertainty."""

import numpy as np
from scipy import stats
from scipy.special import expit, logit

Folds = list[tuple[np.ndarray, np.ndarray]]


def auc(y: np.ndarray, scores: np.ndarray) -> float:
    positives = int(y.sum())
    return float(
        (stats.rankdata(scores)[y == 1].sum() - positives * (positives + 1) / 2) / (positives * (len(y) - positives))
    )


def auc_interval(y: np.ndarray, scores: np.ndarray) -> tuple[float, float]:
    """95%, with the variance of DeLong et al. 1988, on the logit scale so that it stays within 0 and 1."""
    ranks, value = stats.rankdata(scores), auc(y, scores)
    variance = 0.0
    for own in (y == 1, y == 0):
        if own.sum() < 2:
            return np.nan, np.nan
        variance += ((ranks[own] - stats.rankdata(scores[own])) / (~own).sum()).var(ddof=1) / own.sum()
    if value in (0.0, 1.0):  # no overlap, so no variance: fall back on the exact bound for the smaller class
        bound = 0.025 ** (1 / min(y.sum(), (1 - y).sum()))
        return (float(bound), 1.0) if value else (0.0, float(1 - bound))
    low, high = expit(logit(value) + np.array([-1.96, 1.96]) * np.sqrt(variance) / (value * (1 - value)))
    return float(low), float(high)


def share_interval(hits: np.ndarray) -> tuple[float, float]:
    interval = stats.binomtest(int(hits.sum()), len(hits)).proportion_ci(method="wilson")
    return float(interval.low), float(interval.high)
