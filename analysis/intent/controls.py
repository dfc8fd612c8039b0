"""Controls that can fail: what a classifier makes of labels that mean nothing, and of how much the eyes moved."""

import re
from collections.abc import Callable

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from analysis.intent.labelled import Labelled
from analysis.intent.metrics import auc

FRONTAL = re.compile(r"(Fp|AF|F)(z|\d+)")
_STRETCHES = 10

Predict = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""From the epochs to train on, every epoch's label and the epochs to test on, to their probabilities."""


def shuffled_auc(
    data: Labelled, predict: Predict, train: np.ndarray, test: np.ndarray, rng: np.random.Generator
) -> float:
    """The holdout's AUC with labels dealt at random to whole runs, or where there are none to stretches of time.

    It is scored within each condition, so that no true effect helps. Above 0.5, the classifier recognises runs.
    """
    labels, kinds = np.zeros(len(data.x), int), [data.conditions == name for name in np.unique(data.conditions)]
    for own in kinds:
        units = data.design.units[own]
        if data.design.unit == "epochs" or not np.ptp(units):
            units = np.arange(own.sum()) * _STRETCHES // own.sum()
        names = np.unique(units)
        labels[own] = np.isin(units, rng.permutation(names)[: (len(names) + rng.integers(2)) // 2])
    scored = [own[test] for own in kinds if 0 < labels[test][own[test]].mean() < 1] if np.ptp(labels[train]) else []
    if not scored:
        return np.nan
    probability = predict(train, labels, test)
    values = [auc(labels[test][own], probability[own]) for own in scored]
    return float(np.average(values, weights=[own.sum() for own in scored]))


def eye_movement_predictor(data: Labelled) -> Predict | None:
    """A pursuit's direction is random, so no linear filter sees it. Its size shows in the EOG, or else at the front."""
    rows = [row for row, kind in enumerate(data.kinds) if kind == "eog"]
    rows = rows or [row for row in data.eeg if FRONTAL.fullmatch(data.ch_names[row])]
    if not rows:
        return None
    signals, ramp = data.x[:, rows], np.linspace(-1, 1, data.x.shape[2])
    slopes, spreads = np.abs(signals @ ramp), signals.std(axis=2)
    overall = np.linalg.norm(slopes / (np.median(slopes, axis=0) + 1e-300), axis=1)
    sizes = np.c_[slopes, spreads, overall]
    features = np.log(sizes + 0.1 * np.median(sizes, axis=0) + 1e-300)

    def predict(train: np.ndarray, labels: np.ndarray, test: np.ndarray) -> np.ndarray:
        model = make_pipeline(StandardScaler(), LogisticRegression(class_weight="balanced"))
        return model.fit(features[train], labels[train]).predict_proba(features[test])[:, 1]

    return predict
