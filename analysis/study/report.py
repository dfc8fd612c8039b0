"""The study's report: every session's fate, and a results section for each experiment."""

import os
from pathlib import Path
from urllib.parse import quote

import pandas as pd

from analysis.eog.figures import correlation_figure
from analysis.eog.scoring import method_table
from analysis.reporting.report import Link, Report
from analysis.reporting.tables import SCORE_COLUMNS, Scores, read_tsv
from analysis.settings import AnalysisSettings
from analysis.study.balls import add_balls
from analysis.study.grid import add_grid
from analysis.study.group import Group
from analysis.study.run import Entry
from protocols.errors import OculabError, counted

_METHODS = (
    "Each participant counts once: several sessions are averaged first. Balls: a one-way ANOVA with Tukey's "
    "test as in Zhao et al., "
    "and the repeated-measures ANOVA with Holm-corrected paired t-tests that the design calls for; Wilcoxon "
    "tests on ratings; a "
    "sign-flipping cluster test over time. Decoding across participants uses up to six folds of whole participants."
)


def write_study_report(entries: list[Entry], out: Path, simulated: bool, settings: AnalysisSettings) -> str:
    report, verdicts, tables = Report(out, "Study report", simulated), [], []
    done = [(entry.header, entry.out) for entry in entries if entry.status == "analysed" and entry.header]
    for task, title, add in (
        ("balls", "Moving balls", add_balls),
        ("imitation", "Imitation", _add_imitation),
        ("grid", "Grid", add_grid),
    ):
        if sessions := [(header, folder) for header, folder in done if header.protocol.task == task]:
            scores = pd.concat(
                [read_tsv(f / "scores.tsv").assign(participant=h.participant, session=h.session) for h, f in sessions]
            )
            group = Group(
                [(h.participant, f) for h, f in sessions],
                scores,
                report,
                settings,
                Scores("group", task, "auto", simulated),
            )
            report.heading(f"{title}: {counted(len(group.people), 'participant')}")
            try:
                verdicts.append(add(group))
            except OculabError as error:
                report.warnings.append(f"{title}: the group results are not complete. {error}")
            tables += [table for table in (scores, group.results.table, *group.extra) if len(table)]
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
    return report.finish(
        " ".join([f"Sessions: {counts}.", *verdicts]), _METHODS, table, settings, ["intent", "eog", "gaze"]
    ).verdict


def _add_imitation(group: Group) -> str:
    means = group.by_participant()
    rows = means[means["metric"].isin(["heo_r", "veo_r"])]
    if not len(rows):
        group.report.text("No session has reference electrodes, so there are no correlations.")
        return ""
    group.add_means(rows)
    group.report.table(method_table(means), "Means across participants; scores.tsv has their intervals.")
    group.report.figure(
        correlation_figure(rows), "imitation", "Correlation by movement and method, across participants."
    )
    overall = (
        group.scores.query("default and subset == 'all'")
        .groupby(["metric", "participant"])["value"]
        .mean()
        .groupby("metric")
        .mean()
    )
    found = " and ".join(
        f"{overall[f'{name.lower()}_r']:.2f} for {name}" for name in ("HEO", "VEO") if f"{name.lower()}_r" in overall
    )
    return f"Imitation: the mean correlation with the reference is {found}."
