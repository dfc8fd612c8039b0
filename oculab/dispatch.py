"""Choosing the analysis that fits a path, and running it into its output folder."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from analysis.reporting.advice import warnings_of_kind
from analysis.results.folder import ResultsFolder, results_folder
from analysis.results.places import Destination, beside_real_results, default_folder
from analysis.settings import AnalysisSettings
from analysis.study.jobs import Job, Section, Study, attempt
from oculab.tasks import BALLS, GRID, IMITATION, OWN, TASKS, TaskParts, parts_of
from protocols.errors import OculabError
from protocols.session.folder import SessionFolder
from protocols.tasks.base import BaseProtocol

if TYPE_CHECKING:
    from analysis.reporting.report import AnalysisResult


def write_results(destination: Destination, work: Callable[[ResultsFolder], "AnalysisResult"]) -> "AnalysisResult":
    """Run an analysis, and put its results in place once they are whole."""
    with results_folder(destination) as folder:
        result = work(folder)
        folder.put_in_place()
    return result.moved_to(folder.path)


def analyse(
    path: Path, out: Path | None, settings: AnalysisSettings, parts: TaskParts | None = None
) -> "AnalysisResult":
    """Run the analysis of one task on a path. Without `parts`, the task is told from the path."""
    from analysis.reading.places import locate

    path = locate(path)
    chosen = parts or _task_of(path, settings)
    destination = destination_of([path], out, settings, chosen)
    return write_results(destination, lambda folder: chosen.load("analysis")(path, folder, settings))


def destination_of(paths: list[Path], out: Path | None, settings: AnalysisSettings, parts: TaskParts) -> Destination:
    control = settings.is_control(parts.settings)
    if out is None:
        session = SessionFolder(paths[0])
        is_own = len(paths) == 1 and session.exists and parts_of(session.header().protocol) is parts
        out = default_folder(paths, parts.contents.name, is_sessions_own=is_own, control=control)
    models = [Path(name) for name in (settings.eog.filter, settings.eog.svm) if name]
    return Destination(beside_real_results(out, control), parts.contents, paths, models, control)


def _task_of(path: Path, settings: AnalysisSettings) -> TaskParts:
    from analysis.reading.formats.epochs import is_epochs_file
    from analysis.reading.formats.names import is_xdf, suffix_of
    from analysis.reading.formats.vendors import describe_file
    from analysis.reading.task_log import read_task_log
    from protocols.rig.streams import MARKERS
    from protocols.xdf.read import read_xdf

    if SessionFolder(path).exists:
        return parts_of(SessionFolder(path).header().protocol)
    if suffix_of(path) == ".npz":
        return GRID
    if is_epochs_file(path):
        return BALLS
    if is_xdf(path):
        header = read_task_log(read_xdf(path, lambda info: info.name == MARKERS)).header
        if header:
            return parts_of(header.protocol)
    else:
        describe_file(path, settings.read)  # A file that cannot be read says why.
    if settings.gaze.gaze_channels:
        return GRID
    if settings.eog.forehead:
        return IMITATION
    raise OculabError(
        f"{path} has no markers of an oculab task to choose an analysis by. For averages by event, run `oculab events` "
        "on it. For forehead EOG, run `oculab eog` with --forehead A,B,C,D; `oculab inspect` lists its channels."
    )


def run_job(job: Job, share_cores: bool = True) -> str:
    """Analyse one session of a study. A worker imports `oculab` to find this, and so finds our other packages too."""
    return attempt(job, _analyse_for_study, share_cores)


def _analyse_for_study(job: Job, settings: AnalysisSettings) -> None:
    parts = _task_of(job.session, settings) if job.session.is_dir() else OWN
    contents = parts.contents._replace(patterns=(*parts.contents.patterns, "windows.npz"))
    with results_folder(Destination(job.out, contents, [job.session])) as folder:
        result = parts.load("analysis_in_study" if parts.analysis_in_study else "analysis")(
            job.session, folder, settings
        )
        if parts.for_group:
            parts.load("for_group")(job.session, folder.building, settings)
        unfinished = " ".join(
            warnings_of_kind("unfinished", result.warnings) + warnings_of_kind("runs-without-eeg", result.warnings)
        )
        folder.put_in_place(key=job.key, verdict=result.verdict, warnings=len(result.warnings), unfinished=unfinished)


def _section(protocol: BaseProtocol) -> Section:
    parts = parts_of(protocol)
    return Section(TASKS.index(parts), parts.title or protocol.task, parts.settings, parts.group_section)


STUDY = Study(run_job, _section)
