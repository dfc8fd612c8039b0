"""The study's report: every session's fate, and a results section for each experiment."""

import os
from pathlib import Path
from pkgutil import resolve_name
from urllib.parse import quote

import pandas as pd

from analysis.reporting.prose import prose
from analysis.reporting.report import AnalysisResult, Link, Report
from analysis.reporting.tables import SCORE_COLUMNS, Scores, read_tsv
from analysis.settings import AnalysisSettings
from analysis.study.entries import Entry
from analysis.study.group import Group, Session
from analysis.study.jobs import Study
from analysis.study.pooling import protocol_differences
from protocols.errors import OculabError, counted

_TEXT = prose(__file__)


def write_study_report(
    study: Study, entries: list[Entry], out: Path, simulated: bool, settings: AnalysisSettings
) -> AnalysisResult:
    report, verdicts, tables = Report(out, "Study report", simulated), [], []
    done = [
        Session(entry.name, entry.header, entry.out) for entry in entries if entry.status == "analysed" and entry.header
    ]
    sections = {session.header.protocol.task: study.section(session.header.protocol) for session in done}
    for task, (_, title, _, add) in sorted(sections.items(), key=lambda item: item[1]):
        if sessions := [session for session in done if session.header.protocol.task == task]:
            scores = pd.concat([_scores_of(session) for session in sessions], ignore_index=True)
            group = Group(sessions, scores, report, settings, Scores("group", task, "auto", simulated))
            report.heading(f"{title}: {counted(len(group.people), 'participant')}")
            try:
                verdicts.append(resolve_name(add)(group))
            except OculabError as error:
                report.warnings.append(f"{title}: the group results are not complete. {error}")
            if unlike := protocol_differences({session.name: session.header for session in group.sessions}):
                report.warnings.append(f"{title}: {unlike}")
                verdicts.append("Their protocols differ; see the warning.")
            tables += [
                table for table in (scores.drop(columns="source"), group.results.table, *group.extra) if len(table)
            ]
    report.heading("Sessions")
    rows = pd.DataFrame([(e.name, e.status, e.detail) for e in entries], columns=["session", "status", "detail"])
    report.save_table(rows, "sessions")
    links = [
        Link(e.name, quote(Path(os.path.relpath(e.out / "report.html", out)).as_posix()))
        if e.status == "analysed"
        else e.name
        for e in entries
    ]
    report.table(rows.assign(session=links).rename(columns=str.title))
    report.warnings += [f"{entry.name} failed: {entry.detail}" for entry in entries if entry.status == "failed"]
    counts = ", ".join(f"{count} {status}" for status, count in rows["status"].value_counts().items())
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=SCORE_COLUMNS)
    verdict = " ".join(["SIMULATED."] * simulated + [f"Sessions: {counts}.", *verdicts])
    return report.finish(verdict, _TEXT.methods(), table, settings, ["intent", "eog", "gaze", "events", "study"])


def _scores_of(session: Session) -> pd.DataFrame:
    table = read_tsv(session.folder / "scores.tsv")
    return table.assign(participant=session.participant, session=session.header.session, source=session.name)
