"""Two control analyses: decoding labels that mean nothing, and decoding from the size of the eye movement alone."""

import re
from collections.abc import Callable

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from analysis.intent.labelled import Labelled
from analysis.intent.metrics import auc, has_both_classes

FRONTAL = re.compile(r"(Fp|AF|F)(z|\d+)")
"""Matches the names of the electrodes that are nearest to the eyes."""

# A condition without several runs is cut into this many stretches of time, which get the random labels instead.
_N_STRETCHES = 10
# This share of a feature's median is added before its logarithm is taken, so that values near 0 do not dominate.
_LOG_OFFSET_SHARE = 0.1

Predict = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""`predict(train, labels, test)` trains a classifier and returns the probabilities of the test epochs.

`train` and `test` are indices of epochs, and `labels` has a label for every epoch.
"""


def shuffled_auc(
    data: Labelled, predict: Predict, train: np.ndarray, test: np.ndarray, rng: np.random.Generator
) -> float:
    """Return the holdout's AUC after giving random labels to whole runs, or NaN if they leave nothing to score.

    The AUC is taken within each condition, so that no true effect helps. Above 0.5, the classifier recognises runs.
    """
    condition_masks = [data.conditions == name for name in np.unique(data.conditions)]
    labels = np.zeros(len(data.x), int)
    for in_condition in condition_masks:
        labels[in_condition] = _random_labels(data, in_condition, rng)

    test_labels = labels[test]
    test_masks = [mask[test] for mask in condition_masks if has_both_classes(test_labels[mask[test]])]
    if not test_masks or not has_both_classes(labels[train]):
        return np.nan
    probability = predict(train, labels, test)
    values = [auc(test_labels[mask], probability[mask]) for mask in test_masks]
    return float(np.average(values, weights=[mask.sum() for mask in test_masks]))


def _random_labels(data: Labelled, in_condition: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return labels for one condition's epochs, in which a random half of its runs is class 1."""
    units = data.design.units[in_condition]
    if data.design.unit == "epochs" or not np.ptp(units):
        units = np.arange(len(units)) * _N_STRETCHES // len(units)
    shuffled = rng.permutation(np.unique(units))
    half = (len(shuffled) + rng.integers(2)) // 2  # An odd number is rounded up or down at random.
    return np.isin(units, shuffled[:half])


def eye_movement_predictor(data: Labelled) -> Predict | None:
    """Return a classifier that sees only how much the eyes moved, or None without EOG or frontal channels.

    A pursuit's direction is random, so no linear filter sees it. But its size shows in the EOG, or else at the front.
    """
    rows = data.eog
    if not rows:
        rows = [row for row in data.eeg if FRONTAL.fullmatch(data.ch_names[row])]
    if not rows:
        return None
    signals = data.x[:, rows]
    ramp = np.linspace(-1, 1, data.x.shape[2])
    slopes = np.abs(signals @ ramp)
    overall_slope = np.linalg.norm(slopes / (np.median(slopes, axis=0) + 1e-300), axis=1)
    sizes = np.c_[slopes, signals.std(axis=2), overall_slope]
    features = np.log(sizes + _LOG_OFFSET_SHARE * np.median(sizes, axis=0) + 1e-300)

    def predict(train: np.ndarray, labels: np.ndarray, test: np.ndarray) -> np.ndarray:
        model = make_pipeline(StandardScaler(), LogisticRegression(class_weight="balanced"))
        model.fit(features[train], labels[train])
        return model.predict_proba(features[test])[:, 1]

    return predict
