"""Analysing what is new in a data folder, and then writing the study's report."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from analysis.progress import track
from analysis.settings import AnalysisSettings
from analysis.study.cache import fingerprint, recall, remember
from analysis.study.jobs import Job, run_jobs
from protocols.errors import OculabError, counted, require_choice
from protocols.session import SessionHeader, find_sessions
from protocols.settings import read_toml

EXCLUSIONS = "exclusions.toml"
_SETTINGS_OF = {"balls": "intent", "imitation": "eog", "grid": "gaze"}


@dataclass
class Entry:
    name: str
    out: Path
    header: SessionHeader | None = None
    key: str = ""
    status: str = "failed"
    """analysed, excluded or failed."""
    detail: str = ""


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


def run_study(
    root: Path, out: Path, settings: AnalysisSettings, exclude: Mapping[str, str], n_jobs: int, scheduler: str | None
) -> StudyResult:
    if n_jobs < 1:
        raise OculabError(f"--jobs must be 1 or more, not {n_jobs}.")
    root, out = root.resolve(), out.resolve()
    reasons = (read_toml(root / EXCLUSIONS) if (root / EXCLUSIONS).is_file() else {}) | dict(exclude)
    entries = _entries(root, out, reasons)
    jobs, reused = {}, []
    for index, entry in enumerate(entries):
        if entry.header and entry.status != "excluded":
            task = entry.header.protocol.task
            named = [
                Path(name)
                for name in (settings.read.rig, settings.eog.svm, settings.eog.filter, *settings.read.eeg_files)
                if name
            ]
            files = [path for path in (root / entry.name).iterdir() if path.name != ".lock"]
            files += [inner for path in named for inner in (path, *path.rglob("*"))]
            entry.key = fingerprint(files, settings.model_dump_json(include={"seed", "read", _SETTINGS_OF[task]}))
            if recall(entry.out, entry.key):
                reused.append(entry.name)
            else:
                jobs[index] = Job(root / entry.name, entry.out, task, entry.key, settings.model_dump_json())
    outcomes = track(
        run_jobs(list(jobs.values()), n_jobs, scheduler), f"Analysing {counted(len(jobs), 'session')}", len(jobs)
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
    verdict = _report(
        [entry for entry in entries if not (mixed and entry in simulated)], out, bool(simulated) and not mixed, settings
    )
    if mixed:
        _report(simulated, out / "simulated", True, settings)
    failed = {entry.name: entry.detail for entry in entries if entry.status == "failed"}
    analysed = [entries[index].name for index in jobs if entries[index].name not in failed]
    return StudyResult(
        out / "report.html", verdict, analysed, reused, failed, out / "simulated" / "report.html" if mixed else None
    )


def _entries(root: Path, out: Path, reasons: Mapping[str, object]) -> list[Entry]:
    entries = []
    for folder in find_sessions(root):
        name = Path(os.path.relpath(folder.path, root)).as_posix()
        entries.append(entry := Entry(name, out / "sessions" / name))
        try:
            entry.header = folder.header()
        except OculabError as error:
            entry.detail = str(error)
        if entry.header and entry.header.participant in reasons:
            entry.status, entry.detail = "excluded", str(reasons[entry.header.participant])
    if not entries:
        raise OculabError(f"{root} holds no session. Give the folder that `oculab run` recorded to.")
    for participant, reason in reasons.items():
        require_choice("participant", participant, {entry.header.participant for entry in entries if entry.header})
        if not (isinstance(reason, str) and reason.strip()):
            raise OculabError(
                f'Participant {participant} is excluded without a reason. Give one, as in {participant}="fell asleep".'
            )
    return entries


def _report(entries: list[Entry], out: Path, simulated: bool, settings: AnalysisSettings) -> str:
    key = fingerprint(
        [], [(entry.name, entry.key, entry.status, entry.detail) for entry in entries], settings.model_dump_json()
    )
    if not (record := recall(out, key)):
        from analysis.study.report import write_study_report

        record = remember(out, key, verdict=write_study_report(entries, out, simulated, settings))
    return record["verdict"]
