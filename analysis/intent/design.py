"""How epochs hang together: which may be tested on after training on which, and whose labels may be exchanged.

Epochs of one run share whatever differs between runs. Where a run has one class, that passes for the class, so the
run and not the epoch is the unit of chance.
"""

import math
from dataclasses import dataclass
from itertools import combinations, product
from typing import Literal

import numpy as np
import pandas as pd
from scipy import stats

LEVEL = 0.05
_MOST_FOLDS, _FOLDS = 10, 5
_MOST_EXCHANGES = 500
_STRETCHES_P = 0.01


@dataclass(frozen=True)
class Design:
    """Each array has a number for each epoch."""

    folds: np.ndarray
    """Each is tested on after training on the others. They do not depend on the labels."""
    units: np.ndarray
    """The epochs of a unit have one label, and keep it together."""
    strata: np.ndarray
    """Labels are exchanged within these."""
    unit: Literal["runs", "stretches", "epochs"]
    fold: Literal["blocks", "groups of runs", "parts of the file"]

    def ways(self, y: np.ndarray) -> int:
        return math.prod(math.comb(len(labels), int(labels.sum())) for _, labels in self._by_stratum(y))

    def can_tell(self, y: np.ndarray) -> bool:
        """Whether any result could be rare enough. Turning every label over gives the same result, if it is a way."""
        mirrored = all(2 * labels.sum() == len(labels) for _, labels in self._by_stratum(y))
        return self.folds.max() > 0 and (1 + mirrored) / self.ways(y) <= LEVEL

    def exchanges(self, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(labellings, units), the true one first: all that there are, or a random sample of them."""
        groups, true = self._by_stratum(y), self.unit_labels(y)
        if self.ways(y) > _MOST_EXCHANGES:
            others = np.tile(true, (_MOST_EXCHANGES - 1, 1))
            for units, _ in groups:
                others[:, units] = rng.permuted(others[:, units], axis=1)
        else:
            ones = product(*(combinations(units, int(labels.sum())) for units, labels in groups))
            others = np.array([np.isin(np.arange(len(true)), sum(choice, ())) for choice in ones], int)
            others = others[(others != true).any(axis=1)]
        return np.vstack([true, others])

    def unit_labels(self, y: np.ndarray) -> np.ndarray:
        return y[np.unique(self.units, return_index=True)[1]]

    def _by_stratum(self, y: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        labels, strata = self.unit_labels(y), self.unit_labels(self.strata)
        return [(np.flatnonzero(strata == each), labels[strata == each]) for each in np.unique(strata)]


def design_of(conditions: np.ndarray, y: np.ndarray, blocks: np.ndarray | None, runs: np.ndarray | None) -> Design:
    """For epochs in the order of time. Either of `blocks` and `runs` may be unknown."""
    known = [_numbered(each) for each in (blocks, runs) if each is not None]
    cells = _numbered(*known) if known else np.zeros(len(y), int)
    unit: Literal["runs", "stretches", "epochs"]
    if _mixed_share(y, cells) == 0:
        unit, units = "runs", cells
    elif _in_stretches(y, cells):
        unit, units = "stretches", np.r_[0, np.cumsum((conditions[1:] != conditions[:-1]) | (np.diff(cells) != 0))]
    else:
        unit, units = "epochs", np.arange(len(y))
    for groups in known:
        if groups.max() > 0 and _mixed_share(y, groups) > 0.5:
            return Design(_merged(groups, _MOST_FOLDS), units, groups, unit, "blocks")
    if unit == "epochs":
        folds = _merged(units, _FOLDS)
        return Design(folds, units, folds, unit, "parts of the file")
    folds = _merged(units, min(_FOLDS, max(1, (units.max() + 1) // 2)))
    return Design(folds, units, np.zeros(len(y), int), unit, "groups of runs")


def _numbered(*keys: np.ndarray) -> np.ndarray:
    """From 0, in the order in which they first occur."""
    return pd.factorize(pd.Series(list(zip(*(key.astype(str) for key in keys), strict=True))))[0]


def _mixed_share(y: np.ndarray, groups: np.ndarray) -> float:
    return float((pd.Series(y).groupby(groups).nunique() > 1).mean())


def _merged(groups: np.ndarray, most: int) -> np.ndarray:
    count = int(groups.max()) + 1
    return groups * min(most, count) // count


def _in_stretches(y: np.ndarray, cells: np.ndarray) -> bool:
    """Wald and Wolfowitz: the class changes clearly less often than it would in a random order."""
    changes = expected = variance = 0.0
    for cell in np.unique(cells):
        labels = y[cells == cell]
        mean = 2 * labels.sum() * (1 - labels).sum() / len(labels)
        changes, expected = changes + np.count_nonzero(np.diff(labels)), expected + mean
        variance += mean * (mean - 1) / max(1, len(labels) - 1)
    return variance > 0 and stats.norm.cdf((changes - expected) / math.sqrt(variance)) < _STRETCHES_P
