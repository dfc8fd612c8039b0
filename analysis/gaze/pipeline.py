"""The gaze analysis: train and test, or apply a saved model, and write the report."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

from analysis.gaze.eegeyenet import read_npz
from analysis.gaze.errors import add_errors, error_table
from analysis.gaze.figures import learning_figure, predictions_figure
from analysis.gaze.model import GazeModel, calibrate, fit_model, load_gaze_model, save_gaze_model
from analysis.gaze.regression import fit_kernel, fit_ridge, mean_distance, predict_rows
from analysis.gaze.samples import Samples, Split, split_samples
from analysis.gaze.sessions import pool, session_samples
from analysis.models import ModelCard
from analysis.montage import make_info
from analysis.progress import track
from analysis.reading.load import load_recording
from analysis.reporting.plots import scalp_maps
from analysis.reporting.quality import add_quality, session_title
from analysis.reporting.report import AnalysisResult, Report
from analysis.reporting.tables import Scores
from analysis.settings import AnalysisSettings
from protocols.errors import OculabError
from protocols.session import find_sessions

_PREPROCESSING = {"band_hz", "window_s", "causal", "causal_band_hz", "causal_delay_s"}
CHECKPOINTS = "checkpoints"


@contextmanager
def open_samples(
    paths: Sequence[Path], out: Path, settings: AnalysisSettings, card: ModelCard | None = None
) -> Iterator[tuple[Samples, Report]]:
    """The data set, and a report that has its quality section. A folder stands for all grid sessions in it."""
    sources = []
    for path in paths:
        inside = [f.path for f in find_sessions(path) if f.header().protocol.task == "grid"] if path.is_dir() else []
        sources += inside or [path]
    npz = [path for path in sources if path.suffix.lower() == ".npz"]
    if not sources or (npz and len(sources) > 1):
        raise OculabError("Give one .npz file, or one or more grid sessions.")
    report = Report(out, f"Gaze from EEG: {npz[0].name if npz else f'{len(sources)} sessions'}", False, sources)

    def sessions() -> Iterator[Samples]:
        for source in track(sources, "Reading sessions"):
            recording = load_recording(source, settings.read)
            samples = session_samples(recording, settings.gaze, settings.seed, card)
            if len(sources) == 1:
                report.title = session_title("Gaze from EEG", recording)
            add_quality(report, recording, named=len(sources) > 1)
            yield samples

    with tempfile.TemporaryDirectory(prefix="scratch-", dir=out) as scratch:
        if npz:
            report.heading("Data quality")
        samples = read_npz(npz[0], Path(scratch)) if npz else pool(sessions(), Path(scratch))
        report.simulated = samples.simulated
        for note in samples.notes:
            report.text(note)
        yield samples, report


def training_positions(samples: Samples, split: Split, settings: AnalysisSettings, report: Report) -> np.ndarray:
    """The labels that fitting may see. The test's are not among them."""
    positions, known = np.zeros_like(samples.positions), np.r_[split.train, split.validation]
    positions[known] = samples.positions[known]
    if settings.gaze.shuffle_labels:
        positions[known] = np.random.default_rng(settings.seed).permutation(positions[known])
        report.warnings.append("The labels were shuffled. This is a null test: no model should beat the mean.")
    return positions


def train_gaze(paths: Sequence[Path], out: Path, settings: AnalysisSettings) -> AnalysisResult:
    options, method = settings.gaze, settings.gaze.model
    with open_samples(paths, out, settings) as (samples, report):
        split = split_samples(samples.table)
        positions = training_positions(samples, split, settings, report)
        models: dict[str, GazeModel] = {
            name: fit_model(name, samples, positions, split, options, settings.seed, out / CHECKPOINTS)
            for name in dict.fromkeys([method, "ridge", "mean"])
        }
        scores, verdict = _evaluate(report, samples, split.test, models, method, f"Split {split.description}.")
        _add_learning(report, samples, positions, split, models[method])
    details = {
        "n_times": samples.n_times,
        "centre_mm": positions[split.train].mean(axis=0).tolist(),
        **_measured(scores),
    }
    preprocessing = options.model_dump(mode="json", include=_PREPROCESSING) | {
        "as_cut": bool(samples.table["dot_x_mm"].isna().all())
    }
    card = ModelCard(
        "gaze", method, samples.ch_names, samples.sfreq, preprocessing, samples.simulated, samples.sources, details
    )
    saved = None if options.shuffle_labels else save_gaze_model(out / "model", models[method], card)
    shutil.rmtree(out / CHECKPOINTS, ignore_errors=True)
    blend = ", ".join(f"{share:g} {name}" for name, share in models[method].shares.items())
    methods = (
        f"{_methods(settings)} The split was {split.description}. The model is {blend}; all choices were made on "
        "validation data."
    )
    return report.finish(verdict, methods, scores.table, settings, ["gaze"], saved)


def apply_gaze(
    paths: Sequence[Path], saved: Path, out: Path, settings: AnalysisSettings, fine_tune: bool
) -> AnalysisResult:
    model, card = load_gaze_model(saved)
    settings = settings.replace(gaze={key: card.preprocessing[key] for key in _PREPROCESSING})
    with open_samples(paths, out, settings, card) as (samples, report):
        if set(samples.sources) & set(card.trained_on):
            raise OculabError(
                f"{saved} was trained on this very data, so its error here would mean nothing. Give a new session."
            )
        if card.simulated and not samples.simulated:
            report.warnings.append("The model was trained on SIMULATED data, and this recording is real.")
        samples = _fitted_to(card, samples)
        ranks = samples.table["block"].rank(method="dense").to_numpy()
        early = ranks <= settings.gaze.calibration_blocks
        calibration, test = np.flatnonzero(early), np.flatnonzero(~early if fine_tune else ranks > 0)
        if fine_tune and (not len(test) or samples.table["participant"].nunique() > 1):
            raise OculabError("Fine-tuning needs one participant, with more blocks than gaze.calibration_blocks.")
        method, models = card.method, {card.method: model}
        description = (
            "The saved model was applied to every window. ridge was fitted to each half of the session and tested "
            "on the other."
        )
        if fine_tune:
            method, description = (
                f"{card.method}-fine-tuned",
                f"Split by block: {settings.gaze.calibration_blocks} for calibration, the rest for test.",
            )
            models = {method: calibrate(model, samples, calibration, settings.seed)} | models
        baselines = {"mean": np.tile(card.details["centre_mm"], (len(test), 1))}
        halves = np.array_split(test, 2)
        pairs = [(calibration, test)] if fine_tune else [(halves[1], halves[0]), (halves[0], halves[1])]
        if min(len(known) for known, _ in pairs) >= 5:
            ridges = [(fit_ridge(samples, samples.positions, _in_time(known)), rows) for known, rows in pairs]
            baselines = {
                "ridge": np.concatenate([predict_rows(ridge, samples, rows) for ridge, rows in ridges])
            } | baselines
        scores, verdict = _evaluate(
            report, samples, test, models, method, description, {k: v for k, v in baselines.items() if k not in models}
        )
    tuned = None
    if fine_tune:
        card = replace(card, trained_on=card.trained_on + samples.sources, details=card.details | _measured(scores))
        tuned = save_gaze_model(out / "fine-tuned-model", models[method], card)
    return report.finish(verdict, f"{_methods(settings)} {description}", scores.table, settings, ["gaze"], tuned)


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


def _measured(scores: Scores) -> dict[str, float]:
    rows = scores.table.query("default").set_index("metric")["value"]
    return {name: float(rows[name]) for name in ("mean_distance_mm", "mean_distance_deg")}


def _evaluate(
    report: Report,
    samples: Samples,
    test: np.ndarray,
    models: dict[str, GazeModel],
    method: str,
    split: str,
    others: dict[str, np.ndarray] | None = None,
) -> tuple[Scores, str]:
    table, people = samples.table.iloc[test], set(samples.table["participant"])
    scores = Scores(min(people) if len(people) == 1 else "all", "gaze", method, samples.simulated)
    predictions = {name: predict_rows(model, samples, test) for name, model in models.items()} | (others or {})
    for name, predicted in predictions.items():
        add_errors(scores, name, predicted, table)
    x, y = predictions[method].T
    table = table.assign(predicted_x_mm=x, predicted_y_mm=y, error_mm=np.hypot(x - table["x_mm"], y - table["y_mm"]))
    report.save_table(table, "predictions")
    report.heading("Error")
    report.table(
        error_table(scores.table),
        f"On {len(test)} test windows. {split} mean always answers the training data's mean position.",
    )
    report.figure(
        predictions_figure(table),
        "predictions",
        "Left: predictions, with a line from each dot to their mean. Right: the error at each dot.",
    )
    error = scores.table.query("metric == 'mean_distance_mm'").set_index("method")["value"]
    beside = " and ".join(
        f"{error[name]:.0f} mm for {name}" for name in ("ridge", "mean") if name in error and name != method
    )
    verdict = (
        f"{method} places gaze {error[method]:.0f} mm ({_measured(scores)['mean_distance_deg']:.1f}°) from where "
        f"it was, on average, against {beside}."
    )
    return (
        scores,
        f"{verdict}{' That is no better than guessing.' * bool(error[method] > 0.95 * error['mean'])} {split}",
    )


def _add_learning(report: Report, samples: Samples, positions: np.ndarray, split: Split, model: GazeModel) -> None:
    report.heading("What was learned")
    name, member = list(model.members.items())[-1]
    if history := list(getattr(member, "history", ())):
        report.figure(
            learning_figure(np.c_[np.arange(len(history)) + 1, history], "Training epoch"),
            "learning",
            f"The learning curve of {name}.",
        )
    elif name != "mean":
        curve = []
        for count in sorted({max(3, round(share * len(split.train))) for share in (0.25, 0.5, 0.75, 1)}):
            fitted = (fit_kernel if name == "kernel" else fit_ridge)(
                samples, positions, replace(split, train=split.train[:count])
            )
            curve.append(
                [
                    count,
                    *(
                        mean_distance(predict_rows(fitted, samples, r), positions[r])
                        for r in (split.train[:count], split.validation)
                    ),
                ]
            )
        report.figure(
            learning_figure(np.array(curve), "Training windows"), "learning", f"The learning curve of {name}."
        )
    if (filters := getattr(member, "spatial_filters", None)) is not None:
        maps = {f"Filter {number}": row / (np.abs(row).max() or 1) for number, row in enumerate(filters, 1)}
        figure = scalp_maps(
            make_info(samples.ch_names, "eeg", samples.sfreq, samples.montage), maps, "Weight (share of the largest)", 6
        )
        report.figure(
            figure,
            "filters",
            f"The spatial filters of {name}. A filter also cancels noise, so it is no map of the sources.",
        )
        if figure is None:
            report.text("The spatial filters are not drawn, since the electrodes' positions are not known.")


def _methods(settings: AnalysisSettings) -> str:
    gaze = settings.gaze
    low, high = gaze.causal_band_hz if gaze.causal else gaze.band_hz
    how = (
        "forwards only, and windows end at random moments of a fixation"
        if gaze.causal
        else "without phase shift, and each window starts with a fixation"
    )
    return (
        f"After Fuhl et al. (2023). Sessions are filtered from {low:g} to {high:g} Hz {how}; a window lasts "
        f"{gaze.window_s:g} s."
    )
