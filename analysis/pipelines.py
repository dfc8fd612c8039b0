"""Each analysis, from the path of its input to its report. The caller owns the output folder."""

from pathlib import Path

from analysis.reading.formats.epochs import is_epochs_file
from analysis.reading.load import load_recording
from analysis.reporting.report import AnalysisResult
from analysis.results.folder import ResultsFolder
from analysis.settings import AnalysisSettings


def run_intent(path: Path, folder: ResultsFolder, settings: AnalysisSettings) -> AnalysisResult:
    from analysis.intent import report, result

    if is_epochs_file(path):
        return report.write_epochs_report(result.analyse_epochs(path, settings), folder.building, settings)
    recording = load_recording(path, settings.read)
    return report.write_report(result.analyse_balls(recording, settings), folder.building, settings)


def run_eog(path: Path, folder: ResultsFolder, settings: AnalysisSettings) -> AnalysisResult:
    from analysis.eog import report, result

    recording = load_recording(path, settings.read)
    return report.write_report(result.analyse(recording, settings), folder.building, settings)


def run_gaze(path: Path, folder: ResultsFolder, settings: AnalysisSettings) -> AnalysisResult:
    from analysis.gaze.pipeline import train_gaze

    return train_gaze([path], folder, settings)


def run_events(path: Path, folder: ResultsFolder, settings: AnalysisSettings) -> AnalysisResult:
    from analysis.events import report, result

    recording = load_recording(path, settings.read)
    return report.write_report(result.analyse(recording, settings), folder.building, settings)
