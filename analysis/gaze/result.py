"""Train and test gaze models, or apply a saved one. Nothing is written to disk here except training checkpoints."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

from analysis.gaze.baselines import LAST_SACCADE, by_last_saccade
from analysis.gaze.continuous import MIN_CALIBRATION_S
from analysis.gaze.course import Followed, fit_on, predict_on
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
"""The settings that are saved with a model, because new data must be prepared in the same way."""
ANCHORED = f"{CONTINUOUS}-anchored"
"""The name in the scores of the continuous decoder when it is told the known targets."""
MOMENTS = "moments"
"""The subset in the scores that is measured frame by frame, and not window by window."""

# A model of windows profits from a fixed dot order and from fixations of equal length. So "auto" prefers it only if
# its error is below this share of the continuous decoder's.
_CLEAR_GAIN = 0.8
_CLEAR_STANDARD_ERRORS = 2  # It must be so by this margin, because on ten windows a model can win by luck.
_MIN_BASELINE_WINDOWS = 5  # With fewer windows to fit to, a saved model is compared with the mean alone.
_BASELINE_TRAIN_SHARE = 0.75  # The rest of those windows choose the baseline's ridge penalty.


@dataclass
class Tested:
    """The predictions of each model for windows that it was not trained on. Each list has one entry for each split."""

    samples: Samples
    rows: list[np.ndarray] = field(default_factory=list)
    """The test windows."""
    windows: dict[str, list[np.ndarray]] = field(default_factory=dict)
    """Each model's predictions for those windows, as (windows, 2) in mm."""
    moments: dict[str, list[Followed]] = field(default_factory=dict)
    """Each continuous model's output, frame by frame."""

    def add(self, name: str, model: GazeModel, rows: np.ndarray) -> None:
        """Apply a model to the test windows `rows`, and keep its predictions under `name`."""
        if model.continuous:
            followed = predict_on(self.samples.courses, model.continuous, rows, anchored=name == ANCHORED)
            self.moments.setdefault(name, []).append(followed)
            predicted = followed.windows
        else:
            predicted = predict_rows(model, self.samples, rows)
        self.windows.setdefault(name, []).append(predicted)

    def moments_of(self, name: str) -> tuple[np.ndarray, pd.DataFrame]:
        """Return a continuous model's gaze in all test frames, and a table of labels with one row for each frame."""
        parts = self.moments[name]
        decoded = np.concatenate([part.decoded for part in parts])
        true_x, true_y = np.concatenate([part.true for part in parts]).T
        rows = np.concatenate([part.rows for part in parts])
        return decoded, self.samples.table.iloc[rows].assign(x_mm=true_x, y_mm=true_y)

    def scores(self, method: str) -> Scores:
        """Score all models, with `method` as the main one. Scores on windows need predictions from every split."""
        participants = self.samples.table["participant"].unique()
        participant = participants[0] if len(participants) == 1 else "all"
        scores = Scores(participant, "gaze", method, self.samples.simulated)
        table = self.samples.table.iloc[np.concatenate(self.rows)]
        for name, parts in self.windows.items():
            if len(parts) == len(self.rows):
                add_errors(scores, name, np.concatenate(parts), table)
        for name in self.moments:
            decoded, frame_table = self.moments_of(name)
            add_errors(scores, name, decoded, frame_table, subset=MOMENTS)
        return scores


@dataclass(frozen=True)
class GazeResult:
    """Everything that the report needs."""

    tested: Tested
    method: str
    """The name of the main model. The others are baselines."""
    scores: Scores
    split: str
    """A sentence that says how the data were split."""
    model: GazeModel | None
    """The model to save. This is None if a saved model was only applied."""
    card: ModelCard
    training: tuple[np.ndarray, Split] | None = None
    """The labels and the split with which the model was trained."""


def training_positions(samples: Samples, split: Split, settings: AnalysisSettings) -> np.ndarray:
    """Return the labels that fitting may see, as (windows, 2) in mm. Those of the test windows are set to zero."""
    allowed = np.r_[split.train, split.validation]
    positions = np.zeros_like(samples.positions)
    positions[allowed] = samples.positions[allowed]
    if settings.gaze.shuffle_labels:
        positions[allowed] = np.random.default_rng(settings.seed).permutation(positions[allowed])
    return positions


def train(samples: Samples, settings: AnalysisSettings, checkpoints: Path) -> GazeResult:
    """Train and test the chosen model and the baselines on each split.

    The model to save is that of the last split. A continuous decoder is instead fitted again, to all of the data.
    """
    method = settings.gaze.model
    tested = Tested(samples)
    for split in track(splits_in_turn(samples.table), "Training and testing"):
        positions = training_positions(samples, split, settings)
        models = _fit_models(samples, positions, split, settings, checkpoints)
        tested.rows.append(split.test)
        main_model_first = sorted(models, key=lambda name: name != method)
        for name in main_model_first:
            tested.add(name, models[name], split.test)
        tested.windows.setdefault(LAST_SACCADE, []).append(by_last_saccade(samples.table, split.train, split.test))

    scores = tested.scores(method)
    model = models[method]
    if model.continuous:
        model = _fit_continuous(samples, samples.all_rows, settings) or model
    centre_mm = positions[split.train].mean(axis=0)
    card = _model_card(model, samples, centre_mm, scores, settings)
    if model.continuous and model.continuous.highpass_hz:
        scores.add(method, "calibration", "highpass_hz", model.continuous.highpass_hz, 1)
    return GazeResult(tested, method, scores, f"Split {split.description}.", model, card, (positions, split))


def _fit_models(
    samples: Samples, positions: np.ndarray, split: Split, settings: AnalysisSettings, checkpoints: Path
) -> dict[str, GazeModel]:
    """Fit the chosen model and the baselines to one split. "auto" also tries the continuous decoder."""
    method = settings.gaze.model
    models: dict[str, GazeModel] = {}
    for name in dict.fromkeys([method, "ridge", "mean"]):
        if name != CONTINUOUS:
            models[name] = fit_model(name, samples, positions, split, settings.gaze, settings.seed, checkpoints)
    if method not in ("auto", CONTINUOUS):
        return models
    continuous = _fit_continuous(samples, np.r_[split.train, split.validation], settings)
    if continuous:
        if method == "auto" and _prefer_continuous(samples, positions, split, settings, models["auto"]):
            models["auto"] = continuous
        models[CONTINUOUS] = continuous
        models[ANCHORED] = continuous
    elif method == CONTINUOUS:
        raise OculabError(
            f"The continuous decoder needs grid sessions with over {MIN_CALIBRATION_S:g} s of labelled gaze to train "
            "on, in each split. Record more dots, or choose another --model."
        )
    return models


def _fit_continuous(samples: Samples, rows: np.ndarray, settings: AnalysisSettings) -> GazeModel | None:
    """Fit the continuous decoder to the windows `rows`. Return None if they hold too little gaze."""
    shuffle_seed = settings.seed if settings.gaze.shuffle_labels else None
    fitted = fit_on(samples.courses, np.sort(rows), shuffle_seed)
    return GazeModel({CONTINUOUS: fitted}, {CONTINUOUS: 1.0}) if fitted else None


def _prefer_continuous(
    samples: Samples, positions: np.ndarray, split: Split, settings: AnalysisSettings, window_model: GazeModel
) -> bool:
    """Compare the two kinds of model on the validation windows. The continuous one wins unless it is clearly worse."""
    candidate = _fit_continuous(samples, split.train, settings)
    if not (candidate and candidate.continuous):
        return False
    true = positions[split.validation]
    by_continuous = predict_on(samples.courses, candidate.continuous, split.validation).windows
    by_windows = predict_rows(window_model, samples, split.validation)
    continuous_errors = np.hypot(*(by_continuous - true).T)
    window_errors = np.hypot(*(by_windows - true).T)
    window_lead = _CLEAR_GAIN * continuous_errors - window_errors
    margin = _CLEAR_STANDARD_ERRORS * window_lead.std() / np.sqrt(len(window_lead))
    return bool(window_lead.mean() <= margin)


def _model_card(
    model: GazeModel, samples: Samples, centre_mm: np.ndarray, scores: Scores, settings: AnalysisSettings
) -> ModelCard:
    """Describe a newly trained model: what input it needs, what it was trained on, and how large its error was."""
    method = settings.gaze.model
    ch_names = samples.ch_names
    preprocessing = settings.gaze.model_dump(mode="json", include=PREPROCESSING)
    # Only ready-cut windows from an .npz file have no dots. How they were filtered is not known.
    preprocessing["as_cut"] = bool(samples.table["dot_x_mm"].isna().all())
    if model.continuous:
        course = samples.courses[0]
        ch_names = course.ch_names
        preprocessing |= {"mains_hz": course.mains_hz, "mm_per_px": course.mm_per_px}
    details = {"n_times": samples.n_times, "centre_mm": centre_mm.tolist()}
    details |= _stated_error(scores, CONTINUOUS if model.continuous else method, samples)
    return ModelCard(
        "gaze", method, ch_names, samples.sfreq, preprocessing, samples.simulated, samples.sources, details
    )


def _stated_error(scores: Scores, method: str, samples: Samples) -> dict[str, float | str]:
    """Return the error that the model's live stream will state. That is the frame-by-frame error, if there is one."""
    rows = scores.table[scores.table["method"] == method]
    subset = rows["subset"].iloc[-1]
    values = rows[rows["subset"] == subset].set_index("metric")["value"]
    when = "every moment" if subset == MOMENTS else "fixations"
    simulated = "SIMULATED " if samples.simulated else ""
    dots = "dots in a fixed order" if samples.fixed_order else "shuffled dots"
    return {
        "mean_distance_mm": float(values["mean_distance_mm"]),
        "mean_distance_deg": float(values["mean_distance_deg"]),
        "measured_on": f"{when} of held-out {simulated}{dots}; it may be larger in free viewing",
    }


def apply(samples: Samples, model: GazeModel, card: ModelCard, settings: AnalysisSettings, tune: bool) -> GazeResult:
    """Test a saved model on new data. With `tune`, also adapt it to the first blocks, and test on the others only."""
    samples = _in_format_of(card, samples)
    if tune:
        n_blocks = settings.gaze.calibration_blocks
        calibration, test = _calibration_and_test(samples, n_blocks)
        method = f"{card.method}-fine-tuned"
        description = f"Split by block: {n_blocks} for calibration, the rest for test."
        baseline_folds = [(calibration, test)]
        tuned = _fine_tuned(model, samples, calibration, settings.seed)
    else:
        test = np.flatnonzero(samples.table["block"].notna())
        method = card.method
        description = (
            "The saved model was applied to every window. ridge was fitted to each half and tested on the other."
        )
        first_half, second_half = np.array_split(test, 2)
        baseline_folds = [(second_half, first_half), (first_half, second_half)]
        tuned = None

    tested = Tested(samples, [test])
    if tuned:
        tested.add(method, tuned, test)
    tested.add(card.method, model, test)
    if model.continuous:
        tested.add(ANCHORED, model, test)
    baselines = {"mean": np.tile(card.details["centre_mm"], (len(test), 1))}
    baselines |= _fitted_baselines(samples, baseline_folds)
    for name, predicted in baselines.items():
        tested.windows.setdefault(name, [predicted])  # The saved model may itself have the name of a baseline.

    scores = tested.scores(method)
    details = card.details | _stated_error(scores, method, samples)
    card = replace(card, trained_on=card.trained_on + samples.sources, details=details)
    return GazeResult(tested, method, scores, description, tuned, card)


def _calibration_and_test(samples: Samples, n_blocks: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the windows of the first `n_blocks` blocks, and those of the others."""
    early = samples.table["block"].rank(method="dense").to_numpy() <= n_blocks
    if early.all() or samples.table["participant"].nunique() > 1:
        raise OculabError("Fine-tuning needs one participant, with more blocks than gaze.calibration_blocks.")
    return np.flatnonzero(early), np.flatnonzero(~early)


def _fine_tuned(model: GazeModel, samples: Samples, rows: np.ndarray, seed: int) -> GazeModel:
    """Adapt a model to the windows `rows`. A continuous decoder needs so little data that it is fitted afresh."""
    if not model.continuous:
        return calibrate(model, samples, rows, seed)
    fitted = fit_on(samples.courses, rows)
    if not fitted:
        raise OculabError(f"The calibration has under {MIN_CALIBRATION_S:g} s of gaze. Raise gaze.calibration_blocks.")
    return GazeModel({CONTINUOUS: fitted}, model.shares)


def _fitted_baselines(samples: Samples, folds: list[tuple[np.ndarray, np.ndarray]]) -> dict[str, np.ndarray]:
    """Predict with ridge and the last saccade. Each fold has the windows to fit to, and the windows to predict."""
    if any(len(known) < _MIN_BASELINE_WINDOWS for known, _ in folds):
        return {}
    by_ridge = []
    for known, test in folds:
        train_rows, validation_rows = np.split(known, [round(_BASELINE_TRAIN_SHARE * len(known))])
        ridge = fit_ridge(samples, samples.positions, Split(train_rows, validation_rows, test, ""))
        by_ridge.append(predict_rows(ridge, samples, test))
    baselines = {"ridge": np.concatenate(by_ridge)}
    if not samples.free_viewing:
        baselines[LAST_SACCADE] = np.concatenate([by_last_saccade(samples.table, known, test) for known, test in folds])
    return baselines


def _in_format_of(card: ModelCard, samples: Samples) -> Samples:
    """Put the windows in the model's channel order, and resample them to the model's rate."""
    channels = card.rows_in(samples.ch_names, samples.sources[0])
    n_times = card.details["n_times"]
    if samples.ch_names == card.ch_names and samples.n_times == n_times:
        return samples
    parts = [
        signal.resample_poly(batch[:, :, channels], n_times, samples.n_times, axis=1, padtype="line")
        for batch in samples.batches(samples.all_rows)
    ]
    return replace(samples, parts=parts, ch_names=card.ch_names, sfreq=card.sfreq)
