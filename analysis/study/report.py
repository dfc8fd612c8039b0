"""The study's report: every session's fate, and a results section for each experiment."""

import os
from pathlib import Path
from urllib.parse import quote

import pandas as pd

from analysis.eog.figures import correlation_figure
from analysis.eog.scoring import add_separations, method_table
from analysis.reporting.report import AnalysisResult, Link, Report
from analysis.reporting.tables import SCORE_COLUMNS, Scores, read_tsv
from analysis.settings import AnalysisSettings
from analysis.study.balls import add_balls
from analysis.study.entries import Entry
from analysis.study.grid import add_grid
from analysis.study.group import Group, Session
from analysis.study.pooling import protocol_differences
from protocols.errors import OculabError, counted

_METHODS = (
    "Each participant counts once: several sessions are first averaged, weighted by their epochs. Balls: a one-way "
    "ANOVA with Tukey's test as in Zhao et al., and what the design calls for: a repeated-measures ANOVA with "
    "Greenhouse and Geisser's correction, and paired t-tests on everyone who has both conditions. Holm's correction "
    "takes SMB and SSB against CT as one family, and the other pairs as another. Ratings have Wilcoxon tests, and the "
    "time course a sign-flipping cluster test. Decoding across participants uses up to six folds of whole participants."
)


def write_study_report(entries: list[Entry], out: Path, simulated: bool, settings: AnalysisSettings) -> AnalysisResult:
    report, verdicts, tables = Report(out, "Study report", simulated), [], []
    done = [
        Session(entry.name, entry.header, entry.out) for entry in entries if entry.status == "analysed" and entry.header
    ]
    for task, title, add in (
        ("balls", "Moving balls", add_balls),
        ("imitation", "Imitation", _add_imitation),
        ("grid", "Grid", add_grid),
    ):
        if sessions := [session for session in done if session.header.protocol.task == task]:
            scores = pd.concat([_scores_of(session) for session in sessions], ignore_index=True)
            group = Group(sessions, scores, report, settings, Scores("group", task, "auto", simulated))
            report.heading(f"{title}: {counted(len(group.people), 'participant')}")
            try:
                verdicts.append(add(group))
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
    return report.finish(verdict, _METHODS, table, settings, ["intent", "eog", "gaze", "study"])


def _scores_of(session: Session) -> pd.DataFrame:
    table = read_tsv(session.folder / "scores.tsv")
    return table.assign(participant=session.participant, session=session.header.session, source=session.name)


def _add_imitation(group: Group) -> str:
    means = group.by_participant()
    rows = means[means["metric"].isin(["heo_r", "veo_r"])]
    if not len(rows):
        group.report.text("No session has reference electrodes, so there are no correlations.")
        return ""
    group.add_means(means[means["metric"].str.endswith("_r")])
    group.report.table(method_table(means), "Means across participants; scores.tsv has their intervals.")
    add_separations(group.report, means)
    group.report.figure(
        correlation_figure(rows), "imitation", "Correlation by movement and method, across participants."
    )
    default = group.scores.query("default")["method"].iloc[0]
    overall = rows[(rows["method"] == default) & (rows["subset"] == "all")].groupby("metric")["value"].mean()
    found = " and ".join(
        f"{overall[f'{name.lower()}_r']:.2f} for {name}" for name in ("HEO", "VEO") if f"{name.lower()}_r" in overall
    )
    return f"Imitation: the mean correlation with the reference is {found}."
