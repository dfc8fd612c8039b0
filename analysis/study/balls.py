"""The results section of Zhao et al., with a cluster test and decoding across participants."""

import numpy as np
import pandas as pd

from analysis.intent.report import behaviour_table
from analysis.reporting.prose import prose
from analysis.reporting.tables import mean_interval, with_interval
from analysis.study import statistics
from analysis.study.balls_across import decode_across
from analysis.study.balls_averages import Sparse, add_averages, add_maps
from analysis.study.group import Group
from protocols.errors import listing
from protocols.tasks.balls import CONDITIONS, INTENTIONAL

_TEXT = prose(__file__)


def add_balls(group: Group) -> str:
    """Write the moving balls' section of a study's report, and return its part of the verdict."""
    sparse = _leave_out_sparse(group)
    if not group.sessions:
        return _TEXT.too_few(group.settings.study.min_epochs)
    cluster_tests = add_averages(group, sparse)
    add_maps(group, sparse)
    _add_participants(group)
    means = group.by_participant()
    group.add_means(means[~means["metric"].str.match("p_|auc_block")])
    behaviour = means[means["method"] == "behaviour"]
    if len(behaviour):
        group.report.table(behaviour_table(behaviour), "Behaviour: means across participants.")
    return f"{_add_tests(group, cluster_tests)} {_decoding_verdict(group)}"


def _leave_out_sparse(group: Group) -> Sparse:
    """Leave out each session's conditions with too few epochs. A session that has no other is left out whole."""
    least = group.settings.study.min_epochs
    scores = group.scores
    counts = scores[scores["metric"] == "n_epochs"]
    few = counts[counts["value"] < least]
    sparse = set(zip(few["source"], few["subset"], strict=True))
    kept = set(counts.drop(few.index)["source"])
    for session in group.sessions:
        own = few[few["source"] == session.name]
        found = listing(f"{row.subset} ({row.value:.0f})" for row in own.itertuples())
        if session.name not in kept:
            group.report.warnings.append(_TEXT.left_out(session.name, least, found))
        elif len(own):
            group.report.warnings.append(_TEXT.sparse(session.name, least, found))
    is_sparse = [pair in sparse for pair in zip(scores["source"], scores["subset"], strict=True)]
    averaged = scores["method"].isin(["average", "epochs"]) & np.array(is_sparse, bool)
    group.scores = scores[scores["source"].isin(kept) & ~averaged]
    group.sessions = [session for session in group.sessions if session.name in kept]
    return sparse


def _decoding_verdict(group: Group) -> str:
    unseen = group.wide(group.settings.intent.methods[0], "auc_cv")
    if "all" not in unseen:
        return _TEXT.no_decoding()
    values = unseen["all"].dropna()
    mean = with_interval(values.mean(), *np.clip(mean_interval(values), 0, 1))
    rows = group.scores[group.scores["default"] & (group.scores["subset"] == "all")]
    above_chance = rows.loc[rows["metric"] == "above_chance", "value"]
    tested = int((rows["metric"] == "p_exchange").sum())
    return _TEXT.decoding(mean, int(above_chance.sum()), tested, len(above_chance))


def _add_participants(group: Group) -> None:
    """The paper's Table 1: each participant's epochs and AUCs."""
    method = group.settings.intent.methods[0]
    columns = {f"{name} epochs": column for name, column in group.wide("epochs", "n_epochs").items()}
    counts = list(columns)
    columns |= {f"AUC, {name}": column for name, column in group.wide(method, "auc").items() if name != "all"}
    unseen = group.wide(method, "auc_cv")
    if "all" in unseen:
        columns["AUC, unseen blocks"] = unseen["all"]
    columns["AUC, trained on others"] = decode_across(group)
    table = pd.DataFrame(columns)
    group.report.save_table(table.rename_axis("participant").reset_index(), "balls_participants")
    if len(table) > 1:
        summary = table.agg(["mean", "std"]).rename({"mean": "Mean", "std": "SD"})
        table = pd.concat([table, summary])
    for name in counts:
        table[name] = table[name].round().astype("Int64")
    group.report.table(table.rename_axis("Participant").reset_index(), _TEXT.participants(method))


def _add_tests(group: Group, cluster_tests: list[statistics.Row]) -> str:
    amplitudes = group.wide("average", "amplitude_uv")
    amplitudes = amplitudes[[name for name in CONDITIONS if name in amplitudes]]
    planned = [f"{name} - CT" for name in INTENTIONAL]
    tests = [
        *statistics.amplitude_tests(amplitudes, planned),
        *cluster_tests,
        *statistics.rating_tests(group.wide("behaviour", "difficulty")),
    ]
    group.report.save_table(pd.DataFrame(tests, columns=statistics.Row._fields), "balls_tests")
    if tests:
        titles = ["Test", "Contrast", "n", "Statistic", "Difference", "Effect", "p"]
        table = pd.DataFrame([_as_shown(row) for row in tests], columns=titles)
        group.report.table(table, _TEXT.tests(group.settings.intent.channel))
    contrasts = [row for row in tests if row.test == statistics.PAIRED and row.contrast in planned]
    return _TEXT.contrasts(contrasts, statistics.MIN_PARTICIPANTS)


def _as_shown(row: statistics.Row) -> tuple[object, ...]:
    statistic = f"{row.statistic:.2f} ({row.df})" if row.df else f"{row.statistic:.2f}"
    difference = with_interval(row.difference, row.ci_low, row.ci_high, 1)
    effect = with_interval(row.effect_size, row.effect_low, row.effect_high)
    cells = [None if cell.startswith("nan") else cell for cell in (statistic, difference, effect)]
    return row.test, row.contrast, row.n, *cells, f"{row.p:.2g}"
