"""The gaze analysis: train and test, or apply a saved model, and write the report."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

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
from analysis.settings import AnalysisSettings
from protocols.errors import OculabError, counted
from protocols.grid import GridProtocol
from protocols.session import sessions_of

CHECKPOINTS = "checkpoints"


@contextmanager
def open_samples(
    paths: Sequence[Path], out: Path, settings: AnalysisSettings, card: ModelCard | None = None
) -> Iterator[tuple[Samples, Report]]:
    """The data set, and a report that has its quality section. A folder stands for all grid sessions in it."""
    sources = []
    for path in paths:
        inside = sessions_of(GridProtocol, path)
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


def train_gaze(paths: Sequence[Path], out: Path, settings: AnalysisSettings) -> AnalysisResult:
    with open_samples(paths, out, settings) as (samples, report):
        result = write_report(report, train(samples, settings, out / CHECKPOINTS), settings, out / "model")
    shutil.rmtree(out / CHECKPOINTS, ignore_errors=True)
    return result


def apply_gaze(
    paths: Sequence[Path], saved: Path, out: Path, settings: AnalysisSettings, fine_tune: bool
) -> AnalysisResult:
    model, card = load_gaze_model(saved)
    settings = settings.replace(gaze={key: card.preprocessing[key] for key in PREPROCESSING})
    with open_samples(paths, out, settings, card) as (samples, report):
        if set(samples.sources) & set(card.trained_on):
            raise OculabError(
                f"{saved} was trained on this very data, so its error here would mean nothing. Give a new session."
            )
        if model.continuous and not samples.courses:
            raise OculabError(f"{saved} is a continuous model, and these windows are cut and filtered. Give a session.")
        if card.simulated and not samples.simulated:
            report.warnings.append("The model was trained on SIMULATED data, and this recording is real.")
        return write_report(
            report, apply(samples, model, card, settings, fine_tune), settings, out / "fine-tuned-model"
        )
