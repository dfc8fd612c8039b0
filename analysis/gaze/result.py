"""Training and testing gaze models, or applying a saved one. Nothing is written here but checkpoints."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

from analysis.gaze.baselines import LAST_SACCADE, by_last_saccade
from analysis.gaze.continuous import LEAST_S, Continuous
from analysis.gaze.course import fit_on, predict_on
from analysis.gaze.errors import add_errors
from analysis.gaze.model import CONTINUOUS, GazeModel, calibrate, fit_model
from analysis.gaze.regression import fit_ridge, predict_rows
from analysis.gaze.samples import Samples, Split, splits_in_turn
from analysis.models import ModelCard
from analysis.progress import track
from analysis.reporting.tables import Scores
from analysis.settings import AnalysisSettings
from protocols.errors import OculabError

PREPROCESSING = {"band_hz", "window_s", "causal", "causal_band_hz", "causal_delay_s"}
ANCHORED, MOMENTS = f"{CONTINUOUS}-anchored", "moments"
# A model of windows profits from a fixed order and from fixations that all last alike, so it must win clearly.
_CLEAR_GAIN = 0.8


@dataclass
class Tested:
    """Predictions for windows that no model saw, and for the moments around them."""

    samples: Samples
    rows: list[np.ndarray] = field(default_factory=list)
    windows: dict[str, list[np.ndarray]] = field(default_factory=dict)
    moments: dict[str, list[tuple[np.ndarray, ...]]] = field(default_factory=dict)

    def add(self, name: str, model: GazeModel, rows: np.ndarray) -> None:
        if follower := model.continuous:
            windows, *moments = predict_on(self.samples.courses, follower, rows, name == ANCHORED)
            self.moments.setdefault(name, []).append(tuple(moments))
        else:
            windows = predict_rows(model, self.samples, rows)
        self.windows.setdefault(name, []).append(windows)

    def moments_of(self, name: str) -> tuple[np.ndarray, pd.DataFrame]:
        decoded, true, owners = map(np.concatenate, zip(*self.moments[name], strict=True))
        return decoded, self.samples.table.iloc[owners].assign(x_mm=true[:, 0], y_mm=true[:, 1])

    def scores(self, method: str) -> Scores:
        table, people = self.samples.table, set(self.samples.table["participant"])
        scores = Scores(min(people) if len(people) == 1 else "all", "gaze", method, self.samples.simulated)
        for name, parts in self.windows.items():
            if len(parts) == len(self.rows):
                add_errors(scores, name, np.concatenate(parts), table.iloc[np.concatenate(self.rows)])
        for name in self.moments:
            add_errors(scores, name, *self.moments_of(name), subset=MOMENTS)
        return scores


@dataclass(frozen=True)
class GazeResult:
    tested: Tested
    method: str
    scores: Scores
    split: str
    """In words."""
    model: GazeModel | None
    """To be saved."""
    card: ModelCard
    training: tuple[np.ndarray, Split] | None = None
    """The labels and the split that the model came from."""


def training_positions(samples: Samples, split: Split, settings: AnalysisSettings) -> np.ndarray:
    """The labels that fitting may see. The test's are not among them."""
    positions, known = np.zeros_like(samples.positions), np.r_[split.train, split.validation]
    positions[known] = samples.positions[known]
    if settings.gaze.shuffle_labels:
        positions[known] = np.random.default_rng(settings.seed).permutation(positions[known])
    return positions


def train(samples: Samples, settings: AnalysisSettings, checkpoints: Path) -> GazeResult:
    options, method, tested = settings.gaze, settings.gaze.model, Tested(samples)
    shuffle_seed = settings.seed if options.shuffle_labels else None

    def follower(*rows: np.ndarray) -> GazeModel | None:
        fitted = fit_on(samples.courses, np.sort(np.concatenate(rows)), shuffle_seed)
        return GazeModel({CONTINUOUS: fitted}, {CONTINUOUS: 1.0}) if fitted else None

    for split in track(splits_in_turn(samples.table), "Training and testing"):
        positions, models = training_positions(samples, split, settings), dict[str, GazeModel]()
        for name in dict.fromkeys([method, "ridge", "mean"]):
            if name != CONTINUOUS:
                models[name] = fit_model(name, samples, positions, split, options, settings.seed, checkpoints)
        if method in ("auto", CONTINUOUS) and (whole := follower(split.train, split.validation)):
            if method == "auto" and _follows_better(samples, positions, split, follower(split.train), models["auto"]):
                models["auto"] = whole
            models |= {CONTINUOUS: whole, ANCHORED: whole}
        elif method == CONTINUOUS:
            raise OculabError(
                f"The continuous decoder needs grid sessions with over {LEAST_S:g} s of labelled gaze to train on, in "
                "each split. Record more dots, or choose another --model."
            )
        tested.rows.append(split.test)
        for each in sorted(models, key=lambda each: each != method):
            tested.add(each, models[each], split.test)
        tested.windows.setdefault(LAST_SACCADE, []).append(by_last_saccade(samples.table, split.train, split.test))
    model, scores = models[method], tested.scores(method)
    preprocessing = options.model_dump(mode="json", include=PREPROCESSING)
    preprocessing["as_cut"] = bool(samples.table["dot_x_mm"].isna().all())
    details = {"n_times": samples.n_times, "centre_mm": positions[split.train].mean(axis=0).tolist()}
    names = samples.ch_names
    if model.continuous:
        model, course = follower(np.arange(len(samples.table))) or model, samples.courses[0]
        preprocessing |= {"mains_hz": course.mains_hz, "mm_per_px": course.mm_per_px}
        names = course.ch_names
    details |= _stated_error(scores, CONTINUOUS if model.continuous else method, samples)
    card = ModelCard("gaze", method, names, samples.sfreq, preprocessing, samples.simulated, samples.sources, details)
    return GazeResult(tested, method, scores, f"Split {split.description}.", model, card, (positions, split))


def _follows_better(
    samples: Samples, positions: np.ndarray, split: Split, follower: GazeModel | None, other: GazeModel
) -> bool:
    if not (follower and follower.continuous):
        return False
    true, followed = positions[split.validation], predict_on(samples.courses, follower.continuous, split.validation)[0]
    theirs, own = (np.hypot(*(each - true).T) for each in (predict_rows(other, samples, split.validation), followed))
    lead = _CLEAR_GAIN * own - theirs
    return bool(lead.mean() <= 2 * lead.std() / np.sqrt(len(lead)))  # ten windows can be won by luck


def _stated_error(scores: Scores, method: str, samples: Samples) -> dict[str, float | str]:
    """What the live stream says of itself: the error at every moment, where that is known."""
    rows = scores.table[scores.table["method"] == method]
    rows = rows[rows["subset"] == rows["subset"].iloc[-1]]
    when = "every moment" if rows["subset"].iloc[0] == MOMENTS else "fixations"
    dots = "dots in a fixed order" if samples.fixed_order else "shuffled dots"
    where = f"{when} of held-out {'SIMULATED ' * samples.simulated}{dots}; it may be larger in free viewing"
    values = rows.set_index("metric")["value"]
    return {name: float(values[name]) for name in ("mean_distance_mm", "mean_distance_deg")} | {"measured_on": where}


def apply(samples: Samples, model: GazeModel, card: ModelCard, settings: AnalysisSettings, tune: bool) -> GazeResult:
    samples = _fitted_to(card, samples)
    ranks = samples.table["block"].rank(method="dense").to_numpy()
    early = ranks <= settings.gaze.calibration_blocks
    calibration, test = np.flatnonzero(early), np.flatnonzero(~early if tune else ranks > 0)
    if tune and (not len(test) or samples.table["participant"].nunique() > 1):
        raise OculabError("Fine-tuning needs one participant, with more blocks than gaze.calibration_blocks.")
    method, tested, tuned = card.method, Tested(samples, [test]), None
    split = "The saved model was applied to every window. ridge was fitted to each half and tested on the other."
    if tune:
        method = f"{card.method}-fine-tuned"
        split = f"Split by block: {settings.gaze.calibration_blocks} for calibration, the rest for test."
        tested.add(method, tuned := _tuned(model, samples, calibration, settings.seed), test)
    for name in (card.method, *[ANCHORED] * bool(model.continuous)):
        tested.add(name, model, test)
    baselines = {"mean": np.tile(card.details["centre_mm"], (len(test), 1))}
    halves = np.array_split(test, 2)
    pairs = [(calibration, test)] if tune else [(halves[1], halves[0]), (halves[0], halves[1])]
    if min(len(known) for known, _ in pairs) >= 5:
        ridges = [(fit_ridge(samples, samples.positions, _in_time(known)), rows) for known, rows in pairs]
        baselines["ridge"] = np.concatenate([predict_rows(ridge, samples, rows) for ridge, rows in ridges])
        if not samples.free_viewing:
            baselines[LAST_SACCADE] = np.concatenate([by_last_saccade(samples.table, *pair) for pair in pairs])
    tested.windows |= {name: [values] for name, values in baselines.items() if name not in tested.windows}
    scores = tested.scores(method)
    details = card.details | _stated_error(scores, method, samples)
    card = replace(card, trained_on=card.trained_on + samples.sources, details=details)
    return GazeResult(tested, method, scores, split, tuned, card)


def _tuned(model: GazeModel, samples: Samples, rows: np.ndarray, seed: int) -> GazeModel:
    """A continuous decoder needs so little that it is calibrated afresh."""
    if not model.continuous:
        return calibrate(model, samples, rows, seed)
    fitted: Continuous | None = fit_on(samples.courses, rows)
    if not fitted:
        raise OculabError(f"The calibration has under {LEAST_S:g} s of gaze. Raise gaze.calibration_blocks.")
    return GazeModel({CONTINUOUS: fitted}, model.shares)


def _in_time(rows: np.ndarray) -> Split:
    train, validation = np.split(rows, [round(0.75 * len(rows))])
    return Split(train, validation, rows[:0], "")


def _fitted_to(card: ModelCard, samples: Samples) -> Samples:
    """In the model's channel order and at its rate."""
    rows, length = card.rows_in(samples.ch_names, samples.sources[0]), card.details["n_times"]
    if samples.ch_names == card.ch_names and samples.n_times == length:
        return samples
    batches = samples.batches(np.arange(len(samples.table)))
    parts = [
        signal.resample_poly(batch[:, :, rows], length, samples.n_times, axis=1, padtype="line") for batch in batches
    ]
    return replace(samples, parts=parts, ch_names=card.ch_names, sfreq=card.sfreq)
