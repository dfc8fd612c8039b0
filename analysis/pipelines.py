"""Each analysis from a path to its report, and where its results go by default."""

from pathlib import Path

from analysis.reading.formats.epochs import is_epochs_file
from analysis.reading.load import load_recording
from analysis.reading.places import locate
from analysis.reporting.report import AnalysisResult
from analysis.settings import AnalysisSettings
from protocols.session import SessionFolder


def default_out(path: Path, analysis: str) -> Path:
    """Inside a session's folder; for anything else in the working folder, since the input's may be read-only."""
    return (
        path / "analysis" if SessionFolder(path).exists else Path("oculab-results", f"{path.resolve().stem}-{analysis}")
    )


def run_intent(path: Path, out: Path | None, settings: AnalysisSettings) -> AnalysisResult:
    from analysis.intent import report, result

    path = locate(path)
    out = out or default_out(path, "intent")
    if is_epochs_file(path):
        return report.write_epochs_report(result.analyse_epochs(path, settings), out, settings)
    return report.write_report(result.analyse_balls(load_recording(path, settings.read), settings), out, settings)


def run_eog(path: Path, out: Path | None, settings: AnalysisSettings) -> AnalysisResult:
    from analysis.eog import report, result

    path = locate(path)
    found = result.analyse(load_recording(path, settings.read), settings)
    return report.write_report(found, out or default_out(path, "eog"), settings)


def run_gaze(path: Path, out: Path | None, settings: AnalysisSettings) -> AnalysisResult:
    from analysis.gaze.pipeline import train_gaze

    return train_gaze([path], out or default_out(path, "gaze"), settings)


def run_events(path: Path, out: Path | None, settings: AnalysisSettings) -> AnalysisResult:
    from analysis.events import report, result

    found = result.analyse(load_recording(path, settings.read), settings)
    return report.write_report(found, out or default_out(path, "events"), settings)
