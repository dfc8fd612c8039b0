"""Scoring the classifiers: on blocks that they never saw, on the paper's holdout, and against the controls."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.model_selection import train_test_split

from analysis.intent.classifier import LINEAR, Classifier, fit_classifier
from analysis.intent.controls import FRONTAL, Predict, eye_movement_predictor, shuffled_auc
from analysis.intent.design import LEVEL, Design
from analysis.intent.exchange import exchange_p
from analysis.intent.labelled import ALL, Labelled
from analysis.intent.metrics import auc, auc_interval, share_interval
from analysis.progress import track
from analysis.reporting.tables import Scores, mean_interval
from analysis.settings import IntentSettings

EYE_MOVEMENT = "eye-movement-size"
_SHUFFLES = 10


@dataclass
class Decoding:
    classifier: Classifier
    """The recommended method, as it was scored on the holdout."""
    predictions: pd.DataFrame
    """Every method's probability for each holdout epoch."""
    unseen: pd.DataFrame
    """The same for every epoch, from the classifiers that never saw its block."""
    design: Design
    can_tell: bool
    controls: dict[str, str] = field(default_factory=dict)


def decode(
    data: Labelled,
    settings: IntentSettings,
    seed: int,
    scores: Scores,
    early: Callable[[Design, bool], None] = lambda design, can_tell: None,
) -> Decoding:
    """`early` is called once the verdict stands, if networks are still to be trained."""
    rng, (default, *others) = np.random.default_rng(seed), dict.fromkeys(settings.methods)
    if settings.shuffle_labels:
        data = _with_exchanged_labels(data, rng)
    scorer = _Scorer(data, settings, seed, scores)
    classifier = scorer.classifier(default, default, data.eeg)
    scorer.across_blocks(default, scorer.predictor(default, data.eeg))
    can_tell = scorer.verdict(default)
    if set(others) - set(LINEAR):
        early(data.design, can_tell)
    controlled, controls = [default, *others * settings.all_controls], {}
    for method in others:
        scorer.classifier(method, method, data.eeg)
        if method in LINEAR or method in controlled:
            scorer.across_blocks(method, scorer.predictor(method, data.eeg))
    for method in controlled:
        for suffix, text, rows in _channel_controls(data):
            controls[name := f"{method}-{suffix}"] = f"{method}, {text}"
            scorer.classifier(name, method, rows)
            if method in LINEAR or settings.all_controls:
                scorer.across_blocks(name, scorer.predictor(method, rows))
        scorer.shuffled(method, rng)
        controls[f"{method}-shuffled"] = f"{method}, random labels for whole runs"
    if predict := eye_movement_predictor(data):
        controls[EYE_MOVEMENT] = "The size of eye movement alone"
        scorer.on_holdout(EYE_MOVEMENT, predict(scorer.train, data.y, scorer.test))
        scorer.across_blocks(EYE_MOVEMENT, predict)
    return Decoding(classifier, *scorer.tables(), data.design, can_tell, controls)


def _with_exchanged_labels(data: Labelled, rng: np.random.Generator) -> Labelled:
    """Whole runs change their labels, so that what differs between runs stays to mislead."""
    design = data.design
    labels, strata = design.unit_labels(data.conditions), design.unit_labels(design.strata)
    for stratum in np.unique(strata):
        labels[strata == stratum] = rng.permutation(labels[strata == stratum])
    return replace(data, conditions=labels[design.units], runs=data.runs if design.unit == "epochs" else design.units)


def _channel_controls(data: Labelled) -> list[tuple[str, str, list[int]]]:
    eog = [row for row, kind in enumerate(data.kinds) if kind == "eog"]
    posterior = [row for row in data.eeg if not FRONTAL.fullmatch(data.ch_names[row])]
    controls = [("eog-only", "EOG channels alone", eog), ("no-frontal", "without frontal sites", posterior)]
    return [control for control in controls if control[2] and control[2] != data.eeg]


def out_of_fold(predict: Predict, y: np.ndarray, folds: np.ndarray, least: int) -> np.ndarray:
    """NaN for a fold without `least` epochs of each class to train on."""
    probability = np.full(len(y), np.nan)
    for fold in np.unique(folds):
        train, test = np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
        if np.bincount(y[train], minlength=2).min() >= least:
            probability[test] = predict(train, y, test)
    return probability


class _Scorer:
    def __init__(self, data: Labelled, settings: IntentSettings, seed: int, scores: Scores) -> None:
        self._data, self._settings, self._seed, self._scores, self._y = data, settings, seed, scores, data.y
        strata = data.conditions if np.unique(data.conditions, return_counts=True)[1].min() >= 5 else data.y
        split = train_test_split(np.arange(len(data.x)), test_size=settings.holdout, stratify=strata, random_state=seed)
        self.train, self.test = map(np.sort, split)
        self._held: list[pd.DataFrame] = []
        self._unseen: dict[str, np.ndarray] = {}

    def _fit(self, method: str, rows: list[int], on: np.ndarray, labels: np.ndarray) -> Classifier:
        data = self._data
        return fit_classifier(method, data.x[on][:, rows], labels[on], data.sfreq, self._settings, self._seed)

    def predictor(self, method: str, rows: list[int]) -> Predict:
        def predict(train: np.ndarray, labels: np.ndarray, test: np.ndarray) -> np.ndarray:
            if np.bincount(labels[train], minlength=2).min() < self._settings.folds:
                return np.full(len(test), 0.5)
            return self._fit(method, rows, train, labels).predict(self._data.x[test][:, rows])

        return predict

    def classifier(self, name: str, method: str, rows: list[int]) -> Classifier:
        fitted = self._fit(method, rows, self.train, self._y)
        self.on_holdout(name, fitted.predict(self._data.x[self.test][:, rows]), fitted.threshold)
        return fitted

    def on_holdout(self, name: str, probability: np.ndarray, threshold: float | None = None) -> None:
        scores, specificity = self._scores, self._settings.specificity
        self._held.append(self._table(name, self.test, probability))
        for subset, mask in self._data.contrasts().items():
            y, p = self._y[self.test][mask[self.test]], probability[mask[self.test]]
            if not 0 < y.sum() < len(y):
                continue
            scores.add(name, subset, "auc", auc(y, p), len(y), auc_interval(y, p))
            test = stats.mannwhitneyu(p[y == 1], p[y == 0], alternative="greater")
            scores.add(name, subset, "p_value", test.pvalue, len(y))
            if threshold is not None:
                rates = {
                    f"sensitivity_at_{100 * specificity:g}": p[y == 1] > threshold,
                    "specificity": p[y == 0] <= threshold,
                }
                for metric, right in rates.items():
                    scores.add(name, subset, metric, right.mean(), len(right), share_interval(right))

    def across_blocks(self, name: str, predict: Predict) -> None:
        data, y = self._data, self._y
        probability = out_of_fold(predict, y, data.design.folds, 2 * self._settings.folds)
        for subset, mask in data.contrasts().items():
            rows = mask & np.isfinite(probability)
            if 0 < y[rows].sum() < rows.sum():
                self._unseen[name] = probability
                interval = _unseen_interval(y[rows], probability[rows], data.design.folds[rows])
                self._scores.add(name, subset, "auc_cv", auc(y[rows], probability[rows]), int(rows.sum()), interval)
                if data.blocks is not None and data.design.fold == "blocks":
                    self._by_block(name, subset, np.where(rows, probability, np.nan), data.blocks)

    def _by_block(self, name: str, subset: str, probability: np.ndarray, blocks: np.ndarray) -> None:
        values, count, y = [], 0, self._y
        for block in pd.unique(blocks):
            rows = (blocks == block) & np.isfinite(probability)
            if 0 < y[rows].sum() < rows.sum():
                values.append(auc(y[rows], probability[rows]))
                count += int(rows.sum())
                self._scores.add(name, subset, f"auc_block_{block}", values[-1], int(rows.sum()))
        if values:
            low, high = np.clip(mean_interval(values), 0, 1)
            self._scores.add(name, subset, "auc_leave_one_block_out", np.mean(values), count, (low, high))

    def shuffled(self, method: str, rng: np.random.Generator) -> None:
        predict, repeats = self.predictor(method, self._data.eeg), range(_SHUFFLES if method in LINEAR else 1)
        found = [shuffled_auc(self._data, predict, self.train, self.test, rng) for _ in track(repeats, "Random labels")]
        if values := [value for value in found if np.isfinite(value)]:
            self._scores.add(f"{method}-shuffled", ALL, "auc", np.mean(values), len(self.test), mean_interval(values))

    def verdict(self, method: str) -> bool:
        """Adds `above_chance`, and returns whether there were blocks enough to tell."""
        data, y, above = self._data, self._y, False
        can_tell = method in self._unseen and data.design.can_tell(y)
        if can_tell:
            p = exchange_p(data.x[:, data.eeg], y, data.sfreq, data.design, self._seed)
            self._scores.add(method, ALL, "p_exchange", p, len(y))
            scored = np.isfinite(self._unseen[method])
            above = p <= LEVEL and auc_interval(y[scored], self._unseen[method][scored])[0] > 0.5
        self._scores.add(method, ALL, "above_chance", above, len(y))
        return can_tell

    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        unseen = [self._table(name, np.arange(len(p)), p).dropna() for name, p in self._unseen.items()]
        held = pd.concat(self._held, ignore_index=True)
        return held, pd.concat(unseen, ignore_index=True) if unseen else held.iloc[:0]

    def _table(self, name: str, epochs: np.ndarray, probability: np.ndarray) -> pd.DataFrame:
        columns = {"method": name, "epoch": epochs, "condition": self._data.conditions[epochs]}
        return pd.DataFrame(columns | {"label": self._y[epochs], "probability": probability})


def _unseen_interval(y: np.ndarray, probability: np.ndarray, folds: np.ndarray) -> tuple[float, float]:
    """DeLong's, or where the blocks differ by more than it allows, that of a jackknife over them."""
    low, high = auc_interval(y, probability)
    rests = [rest for fold in np.unique(folds) if 0 < y[rest := folds != fold].sum() < rest.sum()]
    if len(rests) < 3:
        return low, high
    values = [auc(y[rest], probability[rest]) for rest in rests]
    half, centre = (
        stats.t.ppf(0.975, len(values) - 1) * np.sqrt((len(values) - 1) * np.var(values)),
        auc(y, probability),
    )
    return max(0.0, min(low, centre - half)), min(1.0, max(high, centre + half))
