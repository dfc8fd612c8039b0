"""Which analysis fits a path, and a study's work for one session."""

from pathlib import Path
from typing import TYPE_CHECKING

from analysis.settings import AnalysisSettings
from analysis.study.jobs import Job, Section, Study, attempt
from oculab.tasks import BALLS, GRID, IMITATION, TASKS, TaskParts, parts_of
from protocols.errors import OculabError
from protocols.procedure import BaseProtocol
from protocols.session import SessionFolder

if TYPE_CHECKING:
    from analysis.reporting.report import AnalysisResult


def analyse(path: Path, out: Path | None, settings: AnalysisSettings) -> "AnalysisResult":
    from analysis.reading.places import locate

    path = locate(path)
    return _task_of(path, settings).load("analysis")(path, out, settings)


def _task_of(path: Path, settings: AnalysisSettings) -> TaskParts:
    from analysis.reading.formats.epochs import is_epochs_file
    from analysis.reading.formats.names import is_xdf, suffix_of
    from analysis.reading.formats.vendors import describe_file
    from analysis.reading.task_log import read_task_log
    from protocols.streams import MARKERS
    from protocols.xdf.read import read_xdf

    if SessionFolder(path).exists:
        return parts_of(SessionFolder(path).header().protocol)
    if suffix_of(path) == ".npz":
        return GRID
    if is_epochs_file(path):
        return BALLS
    if not is_xdf(path):
        describe_file(path, settings.read)  # a file that cannot be read says why
    elif header := read_task_log(read_xdf(path, lambda info: info.name == MARKERS)).header:
        return parts_of(header.protocol)
    if settings.eog.forehead:
        return IMITATION
    raise OculabError(
        f"{path} has no markers of an oculab task to choose an analysis by. For forehead EOG, run `oculab eog` on it "
        "with --forehead A,B,C,D; `oculab inspect` lists its channels."
    )


def run_job(job: Job, share_cores: bool = True) -> str:
    """A worker imports `oculab` to find this, and so has our packages whatever lies in its folder."""
    return attempt(job, _analyse_session, share_cores)


def _analyse_session(session: Path, out: Path, settings: AnalysisSettings) -> "AnalysisResult":
    parts, result = _task_of(session, settings), analyse(session, out, settings)
    if parts.for_group:
        parts.load("for_group")(session, out, settings)
    return result


def _section(protocol: BaseProtocol) -> Section:
    parts = parts_of(protocol)
    return Section(TASKS.index(parts), parts.title or protocol.task, parts.settings, parts.group_section)


STUDY = Study(run_job, _section)
