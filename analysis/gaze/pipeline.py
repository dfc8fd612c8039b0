"""The gaze analysis: train and test, or apply a saved model, and write the report."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

from analysis.gaze.baselines import LAST_SACCADE, by_last_saccade
from analysis.gaze.eegeyenet import read_npz
from analysis.gaze.model import GazeModel, calibrate, fit_model, load_gaze_model, save_gaze_model
from analysis.gaze.regression import fit_ridge, predict_rows
from analysis.gaze.samples import Samples, Split, splits_in_turn
from analysis.gaze.sections import add_error, add_learning, gaze_methods, measured_error
from analysis.gaze.sessions import pool, session_samples
from analysis.models import ModelCard
from analysis.progress import track
from analysis.reading.load import load_recording
from analysis.reporting.quality import add_folded_quality, add_quality, session_title
from analysis.reporting.report import AnalysisResult, Report
from analysis.settings import AnalysisSettings
from protocols.errors import OculabError, counted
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
    report = Report(out, f"Gaze from EEG: {npz[0].name if npz else counted(len(sources), 'session')}", False, sources)

    def sessions() -> Iterator[Samples]:
        for source in track(sources, "Reading sessions"):
            recording = load_recording(source, settings.read)
            samples = session_samples(recording, settings.gaze, settings.seed, card)
            if len(sources) == 1:
                report.title = session_title("Gaze from EEG", recording)
                add_quality(report, recording)
                report.text(" ".join(samples.notes))
            else:
                add_folded_quality(report, recording, " ".join(samples.notes))
            yield samples

    with tempfile.TemporaryDirectory(prefix="scratch-", dir=out) as scratch:
        if npz or len(sources) > 1:
            report.heading("Data quality")
        samples = read_npz(npz[0], Path(scratch)) if npz else pool(sessions(), Path(scratch))
        report.simulated = samples.simulated
        if npz:
            report.text(" ".join(samples.notes))
        if settings.gaze.shuffle_labels:
            report.warnings.append("The labels were shuffled. This is a null test: no model should beat the mean.")
        yield samples, report


def training_positions(samples: Samples, split: Split, settings: AnalysisSettings) -> np.ndarray:
    """The labels that fitting may see. The test's are not among them."""
    positions, known = np.zeros_like(samples.positions), np.r_[split.train, split.validation]
    positions[known] = samples.positions[known]
    if settings.gaze.shuffle_labels:
        positions[known] = np.random.default_rng(settings.seed).permutation(positions[known])
    return positions


def train_gaze(paths: Sequence[Path], out: Path, settings: AnalysisSettings) -> AnalysisResult:
    options, method = settings.gaze, settings.gaze.model
    with open_samples(paths, out, settings) as (samples, report):
        tested: list[dict[str, np.ndarray]] = []
        for split in track(splits := splits_in_turn(samples.table), "Training and testing"):
            positions = training_positions(samples, split, settings)
            models: dict[str, GazeModel] = {
                name: fit_model(name, samples, positions, split, options, settings.seed, out / CHECKPOINTS)
                for name in dict.fromkeys([method, "ridge", "mean"])
            }
            tested.append({name: predict_rows(model, samples, split.test) for name, model in models.items()})
            tested[-1][LAST_SACCADE] = by_last_saccade(samples.table, split.train, split.test)
        test = np.concatenate([each.test for each in splits])
        predictions = {name: np.concatenate([each[name] for each in tested]) for name in tested[0]}
        scores, verdict = add_error(report, samples, test, predictions, method, f"Split {split.description}.")
        add_learning(report, samples, positions, split, models[method])
    details = {
        "n_times": samples.n_times,
        "centre_mm": positions[split.train].mean(axis=0).tolist(),
        **measured_error(scores),
    }
    preprocessing = options.model_dump(mode="json", include=_PREPROCESSING) | {
        "as_cut": bool(samples.table["dot_x_mm"].isna().all())
    }
    card = ModelCard(
        "gaze", method, samples.ch_names, samples.sfreq, preprocessing, samples.simulated, samples.sources, details
    )
    saved = None if options.shuffle_labels else save_gaze_model(out / "model", models[method], card)
    shutil.rmtree(out / CHECKPOINTS, ignore_errors=True)
    blend = " and ".join(f"{share:.0%} {name}" for name, share in models[method].shares.items() if share)
    methods = (
        f"{gaze_methods(settings)} The split was {split.description}. The saved model is that of the last split: "
        f"{blend}; all choices were made on validation data."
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
            baselines["ridge"] = np.concatenate([predict_rows(ridge, samples, rows) for ridge, rows in ridges])
            baselines[LAST_SACCADE] = np.concatenate([by_last_saccade(samples.table, *pair) for pair in pairs])
        predictions = {name: predict_rows(each, samples, test) for name, each in models.items()}
        predictions |= {name: values for name, values in baselines.items() if name not in models}
        scores, verdict = add_error(report, samples, test, predictions, method, description)
    tuned = None
    if fine_tune:
        card = replace(
            card, trained_on=card.trained_on + samples.sources, details=card.details | measured_error(scores)
        )
        tuned = save_gaze_model(out / "fine-tuned-model", models[method], card)
    return report.finish(verdict, f"{gaze_methods(settings)} {description}", scores.table, settings, ["gaze"], tuned)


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
