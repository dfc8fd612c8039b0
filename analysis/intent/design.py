"""Work out from the blocks and runs how to cross-validate, and how to shuffle the labels in a permutation test.

The epochs of one run share whatever differs between runs, such as drift. Where a run has only one class, a classifier
can mistake that for the class. So labels are shuffled between whole runs, and not between epochs.
"""

import math
from dataclasses import dataclass
from itertools import chain, combinations, product
from typing import Literal

import numpy as np
import pandas as pd
from scipy import stats

LEVEL = 0.05
"""The significance level of the permutation tests."""

# Each block is a fold, up to this many. Without usable blocks, the second number of folds is made.
_MAX_BLOCK_FOLDS = 10
_N_FOLDS = 5
# Blocks are usable as folds if more than this share of them has both classes.
_MIN_MIXED_SHARE = 0.5
_MAX_PERMUTATIONS = 500
# The significance level at which the classes count as coming in stretches.
_STRETCHES_LEVEL = 0.01

Unit = Literal["runs", "stretches", "epochs"]


@dataclass(frozen=True)
class Design:
    """How the epochs are grouped. Each array gives every epoch the number of its group, counted from 0."""

    folds: np.ndarray
    """Each fold is tested after training on the others. The folds do not depend on the labels."""
    units: np.ndarray
    """The epochs of a unit have one label, and are relabelled together."""
    strata: np.ndarray
    """Labels are shuffled only between units of the same stratum."""
    unit: Unit
    """What the units are, in the words of the report."""
    fold: Literal["blocks", "groups of runs", "parts of the file"]
    """What the folds are, in the words of the report."""

    @property
    def n_units(self) -> int:
        return int(self.units.max()) + 1

    def n_permutations(self, y: np.ndarray) -> int:
        """Count the different labellings that shuffling can give, including the true one."""
        return math.prod(math.comb(len(labels), int(labels.sum())) for _, labels in self._by_stratum(y))

    def can_tell(self, y: np.ndarray) -> bool:
        """Tell whether there are several folds, and enough permutations for any result to be significant."""
        # With balanced classes, swapping every label is a permutation too, and scores the same as the true labels.
        is_balanced = all(2 * labels.sum() == len(labels) for _, labels in self._by_stratum(y))
        n_best = 2 if is_balanced else 1
        smallest_p = n_best / self.n_permutations(y)
        return self.folds.max() > 0 and smallest_p <= LEVEL

    def permutations(self, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return labellings (labellings, epochs): the true one first, and then all others or a random sample."""
        strata = self._by_stratum(y)
        true = self.per_unit(y)
        if self.n_permutations(y) > _MAX_PERMUTATIONS:
            others = np.tile(true, (_MAX_PERMUTATIONS - 1, 1))
            for units, _ in strata:
                others[:, units] = rng.permuted(others[:, units], axis=1)
        else:
            # In each stratum, choose which units are class 1.
            choices = [combinations(units, int(labels.sum())) for units, labels in strata]
            all_units = np.arange(len(true))
            labellings = np.array([np.isin(all_units, list(chain(*choice))) for choice in product(*choices)], int)
            others = labellings[(labellings != true).any(axis=1)]
        return np.vstack([true, others])[:, self.units]

    def per_unit(self, values: np.ndarray) -> np.ndarray:
        """Reduce a value for each epoch to one for each unit, that of its first epoch."""
        _, first_epochs = np.unique(self.units, return_index=True)
        return values[first_epochs]

    def _by_stratum(self, y: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the numbers and the labels of each stratum's units."""
        labels = self.per_unit(y)
        strata = self.per_unit(self.strata)
        return [(np.flatnonzero(strata == stratum), labels[strata == stratum]) for stratum in np.unique(strata)]


def design_of(conditions: np.ndarray, y: np.ndarray, blocks: np.ndarray | None, runs: np.ndarray | None) -> Design:
    """Return the design of epochs that are in the order of time. `blocks` and `runs` are None where unknown."""
    groupings = [_numbered(grouping) for grouping in (blocks, runs) if grouping is not None]
    cells = _numbered(*groupings) if groupings else np.zeros(len(y), int)
    unit, units = _find_units(conditions, y, cells)

    for groups in groupings:
        if groups.max() > 0 and _mixed_share(y, groups) > _MIN_MIXED_SHARE:
            return Design(_merged(groups, _MAX_BLOCK_FOLDS), units, strata=groups, unit=unit, fold="blocks")
    if unit == "epochs":
        folds = _merged(units, _N_FOLDS)
        return Design(folds, units, strata=folds, unit=unit, fold="parts of the file")
    n_pairs = (units.max() + 1) // 2  # Each fold gets at least two runs.
    folds = _merged(units, min(_N_FOLDS, max(1, n_pairs)))
    return Design(folds, units, strata=np.zeros(len(y), int), unit=unit, fold="groups of runs")


def _find_units(conditions: np.ndarray, y: np.ndarray, cells: np.ndarray) -> tuple[Unit, np.ndarray]:
    """Return the kind of unit, and each epoch's unit. A cell holds the epochs with the same block and the same run."""
    if _mixed_share(y, cells) == 0:
        return "runs", cells
    if _comes_in_stretches(y, cells):
        starts_new_stretch = (conditions[1:] != conditions[:-1]) | (np.diff(cells) != 0)
        return "stretches", np.r_[0, np.cumsum(starts_new_stretch)]
    return "epochs", np.arange(len(y))


def _numbered(*keys: np.ndarray) -> np.ndarray:
    """Number the combinations of the keys' values from 0, in the order in which they first occur."""
    as_text = [key.astype(str) for key in keys]
    combined = pd.Series(list(zip(*as_text, strict=True)))
    numbers, _ = pd.factorize(combined)
    return numbers


def _mixed_share(y: np.ndarray, groups: np.ndarray) -> float:
    """Return the share of the groups that have both classes."""
    n_classes = pd.Series(y).groupby(groups).nunique()
    return float((n_classes > 1).mean())


def _merged(groups: np.ndarray, max_groups: int) -> np.ndarray:
    """Merge neighbouring groups, so that there are at most `max_groups`."""
    n_groups = int(groups.max()) + 1
    return groups * min(max_groups, n_groups) // n_groups


def _comes_in_stretches(y: np.ndarray, cells: np.ndarray) -> bool:
    """Tell whether the class changes clearly less often than in a random order (the Wald-Wolfowitz runs test)."""
    n_changes = 0
    expected = 0.0
    variance = 0.0
    for cell in np.unique(cells):
        labels = y[cells == cell]
        expected_in_cell = 2 * labels.sum() * (1 - labels).sum() / len(labels)
        n_changes += int(np.count_nonzero(np.diff(labels)))
        expected += expected_in_cell
        variance += expected_in_cell * (expected_in_cell - 1) / max(1, len(labels) - 1)
    if variance <= 0:
        return False
    z = (n_changes - expected) / math.sqrt(variance)
    return stats.norm.cdf(z) < _STRETCHES_LEVEL
