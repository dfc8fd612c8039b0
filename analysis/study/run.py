"""Analysing what is new in a data folder, and then writing the study's report."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from analysis.progress import track
from analysis.reading.formats.names import BIDS_DEPTH
from analysis.results import contents
from analysis.results.folder import ResultsFolder, results_folder
from analysis.results.manifest import REPORT, read_manifest
from analysis.results.places import Destination
from analysis.settings import AnalysisSettings
from analysis.study.cache import fingerprint, recall
from analysis.study.entries import Entry, find_entries, misplaced_exclusions
from analysis.study.jobs import Job, Study, run_jobs
from protocols.errors import OculabError, counted

_SIMULATED = "simulated"


@dataclass(frozen=True)
class StudyResult:
    """What `study` returns. Sessions are named by their path in the data folder."""

    report: Path
    verdict: str
    analysed: list[str]
    reused: list[str]
    failed: dict[str, str]
    """The cause for each session that could not be analysed."""
    simulated_report: Path | None = None
    """The simulated sessions' own report, where the folder holds real sessions too."""
    warnings: list[str] = field(default_factory=list)
    failed_sections: dict[str, str] = field(default_factory=dict)
    """The cause for each experiment whose group results could not be finished."""


def run_study(
    study: Study,
    root: Path,
    out: Path,
    settings: AnalysisSettings,
    exclude: Mapping[str, str],
    n_jobs: int,
    scheduler: str | None,
) -> StudyResult:
    if n_jobs < 1:
        raise OculabError(f"--jobs must be 1 or more, not {n_jobs}.")
    root = root.resolve()
    out = out.resolve()
    entries = find_entries(root, out, exclude)
    main, simulated = _real_and_simulated(entries)
    tasks = sorted({entry.header.protocol.task for entry in entries if entry.header})
    patterns = (*contents.STUDY.patterns, *(name for task in tasks for name in contents.of_own_task(task)))
    destination = Destination(out, contents.STUDY._replace(patterns=patterns), [root], control=settings.is_control())
    with results_folder(destination) as folder:
        new, reused = _analyse_sessions(study, entries, root, settings, n_jobs, scheduler)
        failed_apart = _report_apart(study, simulated, replace(destination, path=out / _SIMULATED), settings)
        notes = _report(study, main, folder, settings, misplaced_exclusions(root))
    failed = {entry.name: entry.detail for entry in entries if entry.status == "failed"}
    return StudyResult(
        report=out / REPORT,
        verdict=notes["verdict"],
        analysed=[name for name in new if name not in failed],
        reused=reused,
        failed=failed,
        simulated_report=out / _SIMULATED / REPORT if simulated else None,
        warnings=notes["warnings"],
        failed_sections=notes["failed_sections"] | failed_apart,
    )


def _real_and_simulated(entries: list[Entry]) -> tuple[list[Entry], list[Entry]]:
    """The entries of the main report, and the simulated ones that need a report of their own beside real ones."""
    if not any(entry.header and not entry.header.simulated for entry in entries):
        return entries, []
    simulated = [entry for entry in entries if entry.header and entry.header.simulated]
    return [entry for entry in entries if entry not in simulated], simulated


def _analyse_sessions(
    study: Study, entries: list[Entry], root: Path, settings: AnalysisSettings, n_jobs: int, scheduler: str | None
) -> tuple[list[str], list[str]]:
    """Give each entry its status. Returns the names of the sessions that were new, and of those that were reused."""
    new: list[Entry] = []
    reused: list[Entry] = []
    for entry in entries:
        if entry.header and entry.status == "waiting":
            entry.key = _key(root / entry.name, study.section(entry.header.protocol).settings, settings)
            (reused if recall(entry.out, entry.key) else new).append(entry)
    jobs = [Job(root / entry.name, entry.out, entry.key, settings.model_dump_json(), settings.origin) for entry in new]
    outcomes = track(
        run_jobs(study.run_job, jobs, n_jobs, scheduler), f"Analysing {counted(len(jobs), 'session')}", len(jobs)
    )
    for failure, entry in zip(outcomes, new, strict=True):
        if failure:
            entry.status = "failed"
            entry.detail = failure
    for entry in entries:
        if entry.status == "waiting":
            notes = read_manifest(entry.out).notes
            entry.status = "analysed"
            entry.detail = notes["verdict"]
            entry.unfinished = notes.get("unfinished", "")
            if notes["warnings"]:
                entry.detail += f" ({counted(notes['warnings'], 'warning')})"
    return [entry.name for entry in new], [entry.name for entry in reused]


def _key(session: Path, table: str, settings: AnalysisSettings) -> str:
    """It covers the session's files, the settings that its analysis reads, and the files that those name."""
    named = (settings.read.rig, settings.eog.svm, settings.eog.filter, *settings.read.eeg_files)
    own = [session]
    if session.is_file():  # The tables of a BIDS recording lie beside it, or in the folders above it.
        own = [
            session.parent,
            *(file for above in session.parents[:BIDS_DEPTH] for file in sorted(above.glob("task-*"))),
        ]
    paths = [*own, *(Path(name) for name in named if name)]
    return fingerprint(paths, settings.model_dump_json(include={"seed", "read", table}))


def _report_apart(
    study: Study, simulated: list[Entry], destination: Destination, settings: AnalysisSettings
) -> dict[str, str]:
    """Write the simulated sessions' own report, or remove one that no longer applies. Returns its failed sections."""
    if not simulated and not read_manifest(destination.path).files:
        return {}
    with results_folder(destination) as folder:
        if not simulated:
            folder.put_in_place()
            return {}
        failed = _report(study, simulated, folder, settings, [])["failed_sections"]
    return {f"{title} (simulated)": cause for title, cause in failed.items()}


def _report(
    study: Study, entries: list[Entry], folder: ResultsFolder, settings: AnalysisSettings, warnings: list[str]
) -> dict[str, Any]:
    """Write the report, unless the one that is there is current. Returns its verdict, warnings and failed sections."""
    fates = [(entry.name, entry.key, entry.status, entry.detail) for entry in entries]
    key = fingerprint([], fates, settings.model_dump_json(), settings.origin, warnings)
    notes = recall(folder.path, key)
    if notes and not notes["failed_sections"]:
        return notes
    from analysis.study.report import write_study_report

    result, failed_sections = write_study_report(study, entries, folder, settings, warnings)
    notes = {"key": key, "verdict": result.verdict, "warnings": result.warnings, "failed_sections": failed_sections}
    folder.put_in_place(**notes)
    return notes
