"""Which analysis fits a path, and where its results go by default."""

from pathlib import Path

from analysis.reading.formats.epochs import is_epochs_file
from analysis.reading.formats.names import is_xdf, suffix_of
from analysis.reading.formats.vendors import describe_file
from analysis.reading.load import load_recording
from analysis.reading.places import locate
from analysis.reading.task_log import read_task_log
from analysis.reporting.report import AnalysisResult
from analysis.settings import AnalysisSettings
from protocols.errors import OculabError
from protocols.session import SessionFolder
from protocols.streams import MARKERS
from protocols.xdf.read import read_xdf


def default_out(path: Path, analysis: str) -> Path:
    """Inside a session's folder; for anything else in the working folder, since the input's may be read-only."""
    return (
        path / "analysis" if SessionFolder(path).exists else Path("oculab-results", f"{path.resolve().stem}-{analysis}")
    )


def run_intent(path: Path, out: Path | None, settings: AnalysisSettings) -> AnalysisResult:
    from analysis.intent.pipeline import analyse_balls, analyse_epochs

    path = locate(path)
    out = out or default_out(path, "intent")
    if is_epochs_file(path):
        return analyse_epochs(path, out, settings)
    return analyse_balls(load_recording(path, settings.read), out, settings)


def run_eog(path: Path, out: Path | None, settings: AnalysisSettings) -> AnalysisResult:
    from analysis.eog import report, result

    path = locate(path)
    found = result.analyse(load_recording(path, settings.read), settings)
    return report.write_report(found, out or default_out(path, "eog"), settings)


def run_gaze(path: Path, out: Path | None, settings: AnalysisSettings) -> AnalysisResult:
    from analysis.gaze.pipeline import train_gaze

    return train_gaze([path], out or default_out(path, "gaze"), settings)


def analyse(path: Path, out: Path | None, settings: AnalysisSettings) -> AnalysisResult:
    path = locate(path)
    return {"balls": run_intent, "imitation": run_eog, "grid": run_gaze}[_task_of(path, settings)](path, out, settings)


def _task_of(path: Path, settings: AnalysisSettings) -> str:
    if SessionFolder(path).exists:
        return SessionFolder(path).header().protocol.task
    if suffix_of(path) == ".npz":
        return "grid"
    if is_epochs_file(path):
        return "balls"
    if not is_xdf(path):
        describe_file(path, settings.read)  # a file that cannot be read says why
    elif header := read_task_log(read_xdf(path, lambda info: info.name == MARKERS)).header:
        return header.protocol.task
    if settings.eog.forehead:
        return "imitation"
    raise OculabError(
        f"{path} has no markers of an oculab task to choose an analysis by. For forehead EOG, run `oculab eog` on it "
        "with --forehead A,B,C,D; `oculab inspect` lists its channels."
    )
