"""The results section of Zhao et al., with a cluster test and decoding across participants."""

import mne
import numpy as np
import pandas as pd

from analysis.intent.classifier import fit_classifier
from analysis.intent.figures import averages_figure
from analysis.intent.metrics import auc, auc_interval
from analysis.intent.sections import behaviour_table
from analysis.intent.summaries import LAST_S
from analysis.models import load_arrays
from analysis.reporting.plots import scalp_maps
from analysis.reporting.tables import Scores, read_tsv
from analysis.signals import bin_means
from analysis.study import statistics
from analysis.study.group import Group, participant_folds
from protocols.balls import CONDITIONS, INTENTIONAL

_STEP_S = 0.01
_BINS = 20


def add_balls(group: Group) -> str:
    cluster_tests = _add_averages(group)
    _add_maps(group)
    _add_participants(group)
    means = group.by_participant()
    group.add_means(means[~means["metric"].str.match("p_value|auc_block")])
    if len(behaviour := means[means["method"] == "behaviour"]):
        group.report.table(behaviour_table(behaviour), "Behaviour: means across participants.")
    verdict, aucs = _add_tests(group, cluster_tests), group.wide(group.settings.intent.methods[0], "auc")
    return verdict + (f" The mean holdout AUC is {aucs['all'].mean():.2f}." if "all" in aucs else "")


def _add_participants(group: Group) -> None:
    method = group.settings.intent.methods[0]
    columns = {f"{name} epochs": column for name, column in group.wide("epochs", "n_epochs").items()}
    columns |= {f"AUC, {name}": column for name, column in group.wide(method, "auc").items() if name != "all"}
    table = pd.DataFrame(columns | {"AUC, trained on others": _decode_across(group)})
    group.report.save_table(table.rename_axis("participant").reset_index(), "balls_participants")
    if len(table) > 1:
        table = pd.concat([table, table.agg(["mean", "std"]).rename({"mean": "Mean", "std": "SD"})])
    for name in (name for name in table if name.endswith("epochs")):
        table[name] = table[name].round().astype("Int64")
    caption = f"After the paper's Table 1. AUC is {method}'s on the holdout."
    group.report.table(table.rename_axis("Participant").reset_index(), caption)


def _add_tests(group: Group, cluster_tests: list[statistics.Row]) -> str:
    amplitudes = group.wide("average", "amplitude_uv")
    tests = statistics.amplitude_tests(amplitudes[[c for c in CONDITIONS if c in amplitudes]]) + cluster_tests
    tests += statistics.rating_tests(group.wide("behaviour", "difficulty"))
    results = pd.DataFrame(tests, columns=statistics.COLUMNS)
    group.report.save_table(results, "balls_tests")
    if len(results):
        group.report.table(
            results.assign(p=results["p"].map("{:.2g}".format)),
            f"Differences are in µV at {group.settings.intent.channel} over the last 100 ms, or in rating points.",
        )
    against_ct = results["contrast"].isin([f"{name} - CT" for name in INTENTIONAL])
    readings = [
        f"{row.contrast[:3]} is {'' if row.p < 0.05 and row.difference < 0 else 'not shown to be '}more negative "
        f"than CT ({row.difference:+.1f} µV, p = {row.p:.2g})"
        for row in results[against_ct & (results["test"] == "paired t, Holm")].itertuples()
    ]
    if readings:
        return f"Moving balls: before the trigger, {' and '.join(readings)}."
    return f"Moving balls: group tests need {statistics.MIN_PARTICIPANTS} participants with epochs in every condition."


def _add_averages(group: Group) -> list[statistics.Row]:
    tables = [read_tsv(path).assign(participant=participant) for participant, path in group.files("averages.tsv")]
    if not tables:
        return []
    rows = pd.concat(tables)
    rows["time_s"] = (rows["time_s"] / _STEP_S).round() * _STEP_S  # one grid for sessions of any rate
    people = rows.groupby(["lock", "condition", "time_s", "participant"])["uv"].mean()
    grand = people.groupby(["lock", "condition", "time_s"]).agg(uv="mean", sem_uv="sem", n="count").reset_index()
    grand = grand[grand["n"] >= grand.groupby(["lock", "condition"])["n"].transform("max") / 2]
    group.report.save_table(grand, "balls_grand_averages")
    group.report.figure(
        averages_figure(grand, group.settings.intent.channel),
        "grand-averages",
        "Grand averages, with standard errors across participants.",
    )
    tests, locked = [], people["trigger"]
    for name in (name for name in INTENTIONAL if {name, "CT"} <= set(grand["condition"])):
        differences = (locked[name] - locked["CT"]).unstack("time_s").loc[:, -0.7 : -_STEP_S / 2].dropna()
        tests += statistics.cluster_tests(f"{name} - CT", differences, group.settings.seed)
    return tests


def _add_maps(group: Group) -> None:
    maps, info = [], None
    for participant, path in group.files("pursuits-ave.fif"):
        for evoked in mne.read_evokeds(path, verbose="error"):
            late = evoked.data[:, (evoked.times >= -LAST_S) & (evoked.times < 0)].mean(axis=1) * 1e6
            maps.append(
                {
                    "condition": evoked.comment,
                    "participant": participant,
                    **dict(zip(evoked.ch_names, late, strict=True)),
                }
            )
            info = evoked.info if info is None or len(evoked.ch_names) > len(info.ch_names) else info
    if info is not None:
        means = (
            pd.DataFrame(maps)
            .groupby(["condition", "participant"])
            .mean()
            .groupby("condition")
            .mean()[info.ch_names]
            .fillna(0)
        )
        figure = scalp_maps(
            info, {name: means.loc[name].to_numpy() for name in CONDITIONS if name in means.index}, "µV"
        )
        group.report.figure(figure, "grand-scalp", "The grand mean over the last 100 ms before the trigger.")


def _decode_across(group: Group) -> pd.Series:
    """The linear default on the channels that everyone has."""
    sets, intent = [], group.settings.intent
    for participant, path in group.files("features.npz"):
        saved = load_arrays(path)
        x = saved["x"] @ bin_means(saved["x"].shape[2], min(_BINS, saved["x"].shape[2]))
        sets.append((participant, x, saved["ch_names"].tolist(), saved["conditions"] != "CT"))
    shared = [name for name in sets[0][2] if all(name in each[2] for each in sets)] if sets else []
    if not shared or len({each[0] for each in sets}) < 2:
        return pd.Series(dtype=float)
    x = np.concatenate([values[:, [names.index(name) for name in shared]] for _, values, names, _ in sets])
    y, people = (
        np.concatenate([each[3] for each in sets]).astype(int),
        np.concatenate([[each[0]] * len(each[3]) for each in sets]),
    )
    found = {}
    for train, left_out in participant_folds(people):
        if np.bincount(y[train], minlength=2).min() < intent.min_epochs:
            continue
        classifier = fit_classifier(
            "auto", x[train], y[train], x.shape[2] / intent.window_s, intent, group.settings.seed
        )
        for participant in (name for name in left_out if len(set(y[people == name])) == 2):
            labels, probability = y[people == participant], classifier.predict(x[people == participant])
            found[str(participant)] = auc(labels, probability)
            scores = Scores(participant, "intent", "", group.report.simulated)
            scores.add("auto-across", "all", "auc", found[participant], len(labels), auc_interval(labels, probability))
            group.extra.append(scores.table)
    return pd.Series(found, dtype=float)
