"""The results section of Zhao et al., with a cluster test and decoding across participants."""

import mne
import numpy as np
import pandas as pd

from analysis.intent.classifier import fit_classifier
from analysis.intent.figures import averages_figure
from analysis.intent.metrics import auc, auc_interval
from analysis.intent.report import behaviour_table
from analysis.intent.summaries import LAST_S
from analysis.models import load_arrays
from analysis.reporting.plots import scalp_maps
from analysis.reporting.prose import prose
from analysis.reporting.tables import Scores, mean_interval, read_tsv, with_interval
from analysis.signals import bin_means
from analysis.study import statistics
from analysis.study.group import Group, participant_folds, weighted_means
from protocols.balls import CONDITIONS, INTENTIONAL
from protocols.errors import listing

_STEP_S = 0.01
_BINS = 20
_TEXT = prose(__file__)


def add_balls(group: Group) -> str:
    sparse = _leave_out_sparse(group)
    if not group.sessions:
        return _TEXT.too_few(group.settings.study.min_epochs)
    cluster_tests = _add_averages(group, sparse)
    _add_maps(group, sparse)
    _add_participants(group)
    means = group.by_participant()
    group.add_means(means[~means["metric"].str.match("p_|auc_block")])
    if len(behaviour := means[means["method"] == "behaviour"]):
        group.report.table(behaviour_table(behaviour), "Behaviour: means across participants.")
    return f"{_add_tests(group, cluster_tests)} {_decoding_verdict(group)}"


def _leave_out_sparse(group: Group) -> set[tuple[str, str]]:
    """Returns the sessions' conditions with too few epochs. A session that has no other is left out whole."""
    least, scores = group.settings.study.min_epochs, group.scores
    counts = scores[scores["metric"] == "n_epochs"]
    few = counts[counts["value"] < least]
    sparse, kept = set(zip(few["source"], few["subset"], strict=True)), set(counts.drop(few.index)["source"])
    for session in group.sessions:
        own = few[few["source"] == session.name]
        found = listing(f"{row.subset} ({row.value:.0f})" for row in own.itertuples())
        if session.name not in kept:
            group.report.warnings.append(_TEXT.left_out(session.name, least, found))
        elif len(own):
            group.report.warnings.append(_TEXT.sparse(session.name, least, found))
    averaged = scores["method"].isin(["average", "epochs"]) & pd.MultiIndex.from_frame(
        scores[["source", "subset"]]
    ).isin(sparse)
    group.scores = scores[scores["source"].isin(kept) & ~averaged]
    group.sessions = [session for session in group.sessions if session.name in kept]
    return sparse


def _decoding_verdict(group: Group) -> str:
    rows = group.scores[group.scores["default"] & (group.scores["subset"] == "all")]
    unseen = group.wide(group.settings.intent.methods[0], "auc_cv")
    if "all" not in unseen:
        return _TEXT.no_decoding()
    values, above = unseen["all"].dropna(), rows.loc[rows["metric"] == "above_chance", "value"]
    mean = with_interval(values.mean(), *np.clip(mean_interval(values), 0, 1))
    return _TEXT.decoding(mean, int(above.sum()), int((rows["metric"] == "p_exchange").sum()), len(above))


def _add_participants(group: Group) -> None:
    method = group.settings.intent.methods[0]
    columns = {f"{name} epochs": column for name, column in group.wide("epochs", "n_epochs").items()}
    columns |= {f"AUC, {name}": column for name, column in group.wide(method, "auc").items() if name != "all"}
    if "all" in (unseen := group.wide(method, "auc_cv")):
        columns["AUC, unseen blocks"] = unseen["all"]
    table = pd.DataFrame(columns | {"AUC, trained on others": _decode_across(group)})
    group.report.save_table(table.rename_axis("participant").reset_index(), "balls_participants")
    if len(table) > 1:
        table = pd.concat([table, table.agg(["mean", "std"]).rename({"mean": "Mean", "std": "SD"})])
    for name in (name for name in table if name.endswith("epochs")):
        table[name] = table[name].round().astype("Int64")
    group.report.table(table.rename_axis("Participant").reset_index(), _TEXT.participants(method))


def _add_tests(group: Group, cluster_tests: list[statistics.Row]) -> str:
    amplitudes, planned = group.wide("average", "amplitude_uv"), [f"{name} - CT" for name in INTENTIONAL]
    tests = statistics.amplitude_tests(amplitudes[[c for c in CONDITIONS if c in amplitudes]], planned) + cluster_tests
    tests += statistics.rating_tests(group.wide("behaviour", "difficulty"))
    group.report.save_table(pd.DataFrame(tests, columns=statistics.Row._fields), "balls_tests")
    if tests:
        group.report.table(
            pd.DataFrame(
                map(_shown, tests), columns=["Test", "Contrast", "n", "Statistic", "Difference", "Effect", "p"]
            ),
            _TEXT.tests(group.settings.intent.channel),
        )
    contrasts = [row for row in tests if row.test == statistics.PAIRED and row.contrast in planned]
    return _TEXT.contrasts(contrasts, statistics.MIN_PARTICIPANTS)


def _shown(row: statistics.Row) -> tuple[object, ...]:
    statistic = f"{row.statistic:.2f}" + f" ({row.df})" * bool(row.df)
    cells = (
        statistic,
        with_interval(row.difference, row.ci_low, row.ci_high, 1),
        with_interval(row.effect_size, row.effect_low, row.effect_high),
    )
    return row.test, row.contrast, row.n, *(None if cell.startswith("nan") else cell for cell in cells), f"{row.p:.2g}"


def _add_averages(group: Group, sparse: set[tuple[str, str]]) -> list[statistics.Row]:
    tables = []
    for session, path in group.files("averages.tsv"):
        table = read_tsv(path).assign(participant=session.participant)
        table["time_s"] = (table["time_s"] / _STEP_S).round() * _STEP_S  # one grid for sessions of any rate
        table = table.groupby(["lock", "condition", "time_s", "participant"], as_index=False)[["uv", "n"]].mean()
        tables.append(table[[(session.name, condition) not in sparse for condition in table["condition"]]])
    if not tables:
        return []
    people = weighted_means(pd.concat(tables), ["lock", "condition", "time_s", "participant"], "uv", "n").sort_index()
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


def _add_maps(group: Group, sparse: set[tuple[str, str]]) -> None:
    maps, info = [], None
    for session, path in group.files("pursuits-ave.fif"):
        for evoked in mne.read_evokeds(path, verbose="error"):
            if (session.name, evoked.comment) not in sparse:
                late = evoked.data[:, (evoked.times >= -LAST_S) & (evoked.times < 0)].mean(axis=1) * 1e6
                table = pd.DataFrame({"channel": evoked.ch_names, "uv": late, "n": evoked.nave})
                maps.append(table.assign(condition=evoked.comment, participant=session.participant))
                info = evoked.info if info is None or len(evoked.ch_names) > len(info.ch_names) else info
    if info is not None:
        people = weighted_means(pd.concat(maps), ["condition", "channel", "participant"], "uv", "n")
        means = people.groupby(["condition", "channel"]).mean().unstack()[info.ch_names].fillna(0)
        figure = scalp_maps(
            info, {name: means.loc[name].to_numpy() for name in CONDITIONS if name in means.index}, "µV"
        )
        group.report.figure(figure, "grand-scalp", "The grand mean over the last 100 ms before the trigger.")


def _decode_across(group: Group) -> pd.Series:
    """The linear default on the channels that everyone has."""
    sets, intent = [], group.settings.intent
    for session, path in group.files("features.npz"):
        saved = load_arrays(path)
        x = saved["x"] @ bin_means(saved["x"].shape[2], min(_BINS, saved["x"].shape[2]))
        sets.append((session.participant, x, saved["ch_names"].tolist(), saved["conditions"] != "CT"))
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
