"""The grand averages of the moving balls, their scalp maps, and the cluster test over time."""

import mne
import pandas as pd

from analysis.intent.figures import averages_figure
from analysis.intent.summaries import LAST_S
from analysis.reporting.plots import scalp_maps
from analysis.reporting.tables import read_tsv
from analysis.study import statistics
from analysis.study.group import Group, weighted_means
from protocols.tasks.balls import CONDITIONS, INTENTIONAL

Sparse = set[tuple[str, str]]
"""The name of a session and a condition, for each that has too few epochs."""

_STEP_S = 0.01  # Sessions of any rate are averaged on one grid of times.
_CLUSTER_FROM_S = -0.7


def add_averages(group: Group, sparse: Sparse) -> list[statistics.Row]:
    """Draw and save the grand averages, and return the cluster tests of each intentional condition against CT."""
    people = _participants_averages(group, sparse)
    if people.empty:
        return []
    grand = people.groupby(["lock", "condition", "time_s"]).agg(uv="mean", sem_uv="sem", n="count").reset_index()
    most = grand.groupby(["lock", "condition"])["n"].transform("max")
    grand = grand[grand["n"] >= most / 2]  # Few participants have the earliest and the latest times.
    group.report.save_table(grand, "balls_grand_averages")
    figure = averages_figure(grand, group.settings.intent.channel)
    group.report.figure(figure, "grand-averages", "Grand averages, with standard errors across participants.")
    rows = people.rename("uv").reset_index()
    before = rows[(rows["lock"] == "trigger") & rows["time_s"].between(_CLUSTER_FROM_S - _STEP_S / 2, -_STEP_S / 2)]
    courses = {name: own.pivot_table("uv", "participant", "time_s") for name, own in before.groupby("condition")}
    tests = []
    for name in INTENTIONAL:
        if name in courses and "CT" in courses:
            differences = (courses[name] - courses["CT"]).dropna(how="all").dropna(axis="columns")
            tests += statistics.cluster_tests(f"{name} - CT", differences, group.settings.seed)
    return tests


def _participants_averages(group: Group, sparse: Sparse) -> pd.Series:
    keys = ["lock", "condition", "time_s", "participant"]
    tables = []
    for session, path in group.files("averages.tsv"):
        table = read_tsv(path).assign(participant=session.participant)
        table["time_s"] = (table["time_s"] / _STEP_S).round() * _STEP_S
        table = table.groupby(keys, as_index=False)[["uv", "n"]].mean()
        left_out = [condition for name, condition in sparse if name == session.name]
        tables.append(table[~table["condition"].isin(left_out)])
    if not tables:
        return pd.Series(dtype=float)
    return weighted_means(pd.concat(tables), keys, "uv", "n").sort_index()


def add_maps(group: Group, sparse: Sparse) -> None:
    """Draw the grand mean before the trigger, on the largest of the sessions' montages."""
    maps = []
    infos = []
    for session, path in group.files("pursuits-ave.fif"):
        for evoked in mne.read_evokeds(path, verbose="error"):
            if (session.name, evoked.comment) in sparse:
                continue
            late = (evoked.times >= -LAST_S) & (evoked.times < 0)
            table = pd.DataFrame({"channel": evoked.ch_names, "uv": evoked.data[:, late].mean(axis=1) * 1e6})
            maps.append(table.assign(n=evoked.nave, condition=evoked.comment, participant=session.participant))
            infos.append(evoked.info)
    if not maps:
        return
    info = max(infos, key=lambda each: len(each.ch_names))
    people = weighted_means(pd.concat(maps), ["condition", "channel", "participant"], "uv", "n")
    means = people.groupby(["condition", "channel"]).mean().unstack()[info.ch_names].fillna(0)
    figure = scalp_maps(info, {name: means.loc[name].to_numpy() for name in CONDITIONS if name in means.index}, "µV")
    group.report.figure(figure, "grand-scalp", "The grand mean over the last 100 ms before the trigger.")
