"""Agreement with the reference electrodes, across participants."""

from analysis.eog.figures import correlation_figure
from analysis.eog.scoring import add_separations, method_table
from analysis.study.group import Group


def add_imitation(group: Group) -> str:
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
