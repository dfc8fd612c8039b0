"""Analysing what is new in a data folder, and then writing the study's report."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from analysis.progress import track
from analysis.settings import AnalysisSettings
from analysis.study.cache import fingerprint, recall, remember
from analysis.study.entries import Entry, find_entries
from analysis.study.jobs import Job, Study, run_jobs
from protocols.errors import OculabError, counted


@dataclass(frozen=True)
class StudyResult:
    """What `study` returns. Sessions are named by their path in the data folder."""

    report: Path
    verdict: str
    analysed: list[str]
    reused: list[str]
    failed: dict[str, str]
    simulated_report: Path | None = None
    """Where the folder has both kinds of session, the simulated ones' own report."""
    warnings: list[str] = field(default_factory=list)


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
    root, out = root.resolve(), out.resolve()
    entries = find_entries(root, out, exclude)
    jobs, reused = {}, []
    for index, entry in enumerate(entries):
        if entry.header and entry.status != "excluded":
            table = study.section(entry.header.protocol).settings
            named = [
                Path(name)
                for name in (settings.read.rig, settings.eog.svm, settings.eog.filter, *settings.read.eeg_files)
                if name
            ]
            files = [path for path in (root / entry.name).iterdir() if path.name != ".lock"]
            files += [inner for path in named for inner in (path, *path.rglob("*"))]
            entry.key = fingerprint(files, settings.model_dump_json(include={"seed", "read", table}))
            if recall(entry.out, entry.key):
                reused.append(entry.name)
            else:
                jobs[index] = Job(root / entry.name, entry.out, entry.key, settings.model_dump_json())
    outcomes = track(
        run_jobs(study.run_job, list(jobs.values()), n_jobs, scheduler),
        f"Analysing {counted(len(jobs), 'session')}",
        len(jobs),
    )
    for failure, index in zip(outcomes, jobs, strict=True):
        entries[index].detail = failure
    for entry in entries:
        if not entry.detail and (record := recall(entry.out, entry.key)):
            entry.status, entry.detail = (
                "analysed",
                record["verdict"] + f" ({counted(record['warnings'], 'warning')})" * bool(record["warnings"]),
            )

    simulated = [entry for entry in entries if entry.header and entry.header.simulated]
    mixed = 0 < len(simulated) < sum(entry.header is not None for entry in entries)
    record = _report(
        study,
        [entry for entry in entries if not (mixed and entry in simulated)],
        out,
        bool(simulated) and not mixed,
        settings,
    )
    if mixed:
        _report(study, simulated, out / "simulated", True, settings)
    failed = {entry.name: entry.detail for entry in entries if entry.status == "failed"}
    analysed = [entries[index].name for index in jobs if entries[index].name not in failed]
    apart = out / "simulated" / "report.html" if mixed else None
    return StudyResult(out / "report.html", record["verdict"], analysed, reused, failed, apart, record["warnings"])


def _report(
    study: Study, entries: list[Entry], out: Path, simulated: bool, settings: AnalysisSettings
) -> dict[str, Any]:
    key = fingerprint(
        [], [(entry.name, entry.key, entry.status, entry.detail) for entry in entries], settings.model_dump_json()
    )
    if not (record := recall(out, key)):
        from analysis.study.report import write_study_report

        result = write_study_report(study, entries, out, simulated, settings)
        record = remember(out, key, verdict=result.verdict, warnings=result.warnings)
    return record
