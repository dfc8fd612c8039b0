"""Scoring the classifiers: the paper's holdout, leave-one-block-out, and the controls."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.model_selection import train_test_split

from analysis.intent.classifier import Classifier, fit_classifier
from analysis.intent.metrics import auc, auc_interval, share_interval
from analysis.progress import track
from analysis.reporting.tables import Scores, mean_interval
from analysis.settings import IntentSettings

ALL = "all"
_FRONTAL = re.compile(r"(Fp|AF|F)(z|\d+)")
_NULL_SHUFFLES = {"auto": 10, "lda": 10}


@dataclass(frozen=True)
class Labelled:
    """Epochs of two classes. Class 1 may be made of several conditions, each of which is also scored alone."""

    x: np.ndarray
    conditions: np.ndarray
    negative: str
    ch_names: list[str]
    kinds: list[str]
    sfreq: float
    blocks: np.ndarray | None = None

    @property
    def y(self) -> np.ndarray:
        return (self.conditions != self.negative).astype(int)

    @property
    def eeg(self) -> list[int]:
        return [row for row, kind in enumerate(self.kinds) if kind == "eeg"]

    def contrasts(self) -> dict[str, np.ndarray]:
        positives = sorted(set(self.conditions) - {self.negative})
        masks = {f"{name} vs {self.negative}": np.isin(self.conditions, [name, self.negative]) for name in positives}
        return (masks if self.blocks is not None else {}) | {ALL: np.ones(len(self.x), bool)}

    def shortage(self, least: int) -> str:
        """Why no classifier can be trained, or an empty string."""
        ones, zeros = int(self.y.sum()), int((1 - self.y).sum())
        if min(ones, zeros) >= least:
            return "" if np.ptp(self.x[:, self.eeg]) else "every channel is flat"
        names = " and ".join(sorted(set(self.conditions) - {self.negative})) or "the other class"
        return f"it needs {least} epochs of each class, and there are {ones} of {names} and {zeros} of {self.negative}"


@dataclass
class Decoding:
    classifier: Classifier
    """The recommended method, as it was scored."""
    predictions: pd.DataFrame
    """Every method's probability for each holdout epoch."""
    controls: dict[str, str] = field(default_factory=dict)


def decode(data: Labelled, settings: IntentSettings, seed: int, scores: Scores) -> Decoding:
    rng, default = np.random.default_rng(seed), settings.methods[0]
    if settings.shuffle_labels:
        data = replace(data, conditions=rng.permutation(data.conditions))
    y = data.y
    strata = data.conditions if np.unique(data.conditions, return_counts=True)[1].min() >= 5 else y
    train, test = map(
        np.sort, train_test_split(np.arange(len(y)), test_size=settings.holdout, stratify=strata, random_state=seed)
    )

    def fit(method: str, rows: list[int], on: np.ndarray, labels: np.ndarray = y) -> Classifier:
        return fit_classifier(method, data.x[on][:, rows], labels[on], data.sfreq, settings, seed)

    runs: dict[str, tuple[str, list[int]]] = {method: (method, data.eeg) for method in settings.methods}
    eog = [row for row, kind in enumerate(data.kinds) if kind == "eog"]
    posterior = [row for row in data.eeg if not _FRONTAL.fullmatch(data.ch_names[row])]
    controls = {}
    if eog:
        runs[f"{default}-eog-only"], controls[f"{default}-eog-only"] = (default, eog), "EOG channels alone"
    if 0 < len(posterior) < len(data.eeg):
        runs[f"{default}-no-frontal"], controls[f"{default}-no-frontal"] = (default, posterior), "without frontal sites"
    tables, fitted = [], {}
    for name, (method, rows) in runs.items():
        fitted[name] = fit(method, rows, train)
        probability = fitted[name].predict(data.x[test][:, rows])
        _score(scores, name, data, test, probability, fitted[name].threshold, settings.specificity)
        columns = {"method": name, "epoch": test, "condition": data.conditions[test], "label": y[test]}
        tables.append(pd.DataFrame(columns | {"probability": probability}))

    nulls = []
    for _ in track(range(_NULL_SHUFFLES.get(default, 1)), "Shuffled labels"):
        labels = y.copy()
        labels[train], labels[test] = rng.permutation(y[train]), rng.permutation(y[test])
        nulls.append(auc(labels[test], fit(default, data.eeg, train, labels).predict(data.x[test][:, data.eeg])))
    scores.add(f"{default}-shuffled", ALL, "auc", np.mean(nulls), len(test), mean_interval(nulls))
    controls[f"{default}-shuffled"] = "shuffled labels"

    if data.blocks is not None:
        for method in dict.fromkeys([default, *(m for m in settings.methods if m in _NULL_SHUFFLES)]):
            probability = np.full(len(y), np.nan)
            for block in np.unique(data.blocks):
                others = np.flatnonzero(data.blocks != block)
                if np.bincount(y[others], minlength=2).min() >= 2 * settings.folds:
                    held = data.x[data.blocks == block][:, data.eeg]
                    probability[data.blocks == block] = fit(method, data.eeg, others).predict(held)
            _score_blocks(scores, method, data, probability)
    return Decoding(fitted[default], pd.concat(tables, ignore_index=True), controls)


def _score(
    scores: Scores,
    method: str,
    data: Labelled,
    test: np.ndarray,
    probability: np.ndarray,
    threshold: float,
    specificity: float,
) -> None:
    for subset, mask in data.contrasts().items():
        y, p = data.y[test][mask[test]], probability[mask[test]]
        if not 0 < y.sum() < len(y):
            continue
        scores.add(method, subset, "auc", auc(y, p), len(y), auc_interval(y, p))
        scores.add(
            method, subset, "p_value", stats.mannwhitneyu(p[y == 1], p[y == 0], alternative="greater").pvalue, len(y)
        )
        hits, refusals = p[y == 1] > threshold, p[y == 0] <= threshold
        scores.add(
            method, subset, f"sensitivity_at_{100 * specificity:g}", hits.mean(), len(hits), share_interval(hits)
        )
        scores.add(method, subset, "specificity", refusals.mean(), len(refusals), share_interval(refusals))


def _score_blocks(scores: Scores, method: str, data: Labelled, probability: np.ndarray) -> None:
    """The mean of the blocks' own AUCs: pooling would compare probabilities from different models."""
    assert data.blocks is not None
    for subset, mask in data.contrasts().items():
        values, count = [], 0
        for block in np.unique(data.blocks):
            rows = mask & (data.blocks == block) & np.isfinite(probability)
            if 0 < data.y[rows].sum() < rows.sum():
                values.append(auc(data.y[rows], probability[rows]))
                count += int(rows.sum())
                scores.add(method, subset, f"auc_block_{block}", values[-1], int(rows.sum()))
        if values:
            low, high = np.clip(mean_interval(values), 0, 1)
            scores.add(method, subset, "auc_leave_one_block_out", np.mean(values), count, (low, high))
