"""The gaze analysis: train and test, or apply a saved model, and write the report."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from analysis.gaze.any_recording_report import analyse_recording
from analysis.gaze.eegeyenet import read_npz
from analysis.gaze.model import load_gaze_model
from analysis.gaze.report import write_report
from analysis.gaze.result import PREPROCESSING, apply, train
from analysis.gaze.samples import Samples
from analysis.gaze.sessions import pool, session_samples
from analysis.models import ModelCard
from analysis.progress import track
from analysis.reading.load import load_recording
from analysis.reporting.quality import add_folded_quality, add_quality, session_title
from analysis.reporting.report import AnalysisResult, Report
from analysis.results.folder import ResultsFolder
from analysis.settings import AnalysisSettings
from protocols.errors import OculabError, counted
from protocols.session.folder import sessions_of
from protocols.tasks.grid import GridProtocol


def read_samples(
    paths: Sequence[Path], report: Report, scratch: Path, settings: AnalysisSettings, card: ModelCard | None = None
) -> Samples:
    """Read a data set into `scratch`, and give the report its title and its section on data quality.

    A folder stands for all the grid sessions in it. With a `card`, the windows are cut as for that model.
    """
    sources = [source for path in paths for source in sessions_of(GridProtocol, path) or [path]]
    has_npz = any(path.suffix.lower() == ".npz" for path in sources)
    if not sources or (has_npz and len(sources) > 1):
        raise OculabError("Give one .npz file, or one or more grid sessions.")
    if has_npz:
        samples = read_npz(sources[0], scratch)
        report.title = f"Gaze from EEG: {sources[0].name}"
        report.heading("Data quality", is_result=False)
        report.text(" ".join(samples.notes))
    else:
        samples = pool(_read_sessions(sources, report, settings, card), scratch)
    report.simulated = samples.simulated
    if settings.gaze.shuffle_labels:
        report.warnings.append("The labels were shuffled. This is a null test: no model should beat the mean.")
    return samples


def _read_sessions(
    sources: Sequence[Path], report: Report, settings: AnalysisSettings, card: ModelCard | None
) -> Iterator[Samples]:
    if len(sources) > 1:
        report.title = f"Gaze from EEG: {counted(len(sources), 'session')}"
        report.heading("Data quality", is_result=False)
    for source in track(sources, "Reading sessions"):
        recording = load_recording(source, settings.read)
        samples = session_samples(recording, settings.gaze, settings.seed, card)
        report.simulated = recording.simulated
        if len(sources) > 1:
            add_folded_quality(report, recording, " ".join(samples.notes))
        else:
            report.title = session_title("Gaze from EEG", recording)
            add_quality(report, recording)
            report.text(" ".join(samples.notes))
        yield samples


def new_report(folder: Path) -> Report:
    """`read_samples` gives it its title, and says whether it is simulated."""
    return Report(folder, "", simulated=False)


def train_gaze(paths: Sequence[Path], folder: ResultsFolder, settings: AnalysisSettings) -> AnalysisResult:
    if settings.gaze.gaze_channels:
        if len(paths) > 1:
            raise OculabError("With --gaze, each recording is calibrated by itself. Give one at a time.")
        return analyse_recording(paths[0], folder.building, settings)
    if settings.gaze.calibration_s:
        raise OculabError("--calibration-s needs --gaze, which names the channels that hold gaze.")
    report = new_report(folder.building)
    samples = read_samples(paths, report, folder.scratch, settings)
    result = train(samples, settings, folder.checkpoints)
    return write_report(report, result, settings, folder.building / "model")


def apply_gaze(
    paths: Sequence[Path], saved: Path, folder: ResultsFolder, settings: AnalysisSettings, fine_tune: bool
) -> AnalysisResult:
    """Score a saved model on new data, which are filtered and cut as its own were."""
    model, card = load_gaze_model(saved)
    settings = settings.replace(gaze={key: card.preprocessing[key] for key in PREPROCESSING})
    report = new_report(folder.building)
    samples = read_samples(paths, report, folder.scratch, settings, card)
    if set(samples.sources) & set(card.trained_on):
        raise OculabError(
            f"{saved} was trained on this very data, so its error here would mean nothing. Give a new session."
        )
    if model.continuous and not samples.courses:
        raise OculabError(f"{saved} is a continuous model, and these windows are cut and filtered. Give a session.")
    if card.simulated and not samples.simulated:
        report.warnings.append("The model was trained on SIMULATED data, and this recording is real.")
    result = apply(samples, model, card, settings, fine_tune)
    return write_report(report, result, settings, folder.building / "fine-tuned-model")
