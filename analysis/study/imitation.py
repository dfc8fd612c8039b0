"""The imitation section of a study: agreement with the reference electrodes, across participants."""

from analysis.eog.figures import correlation_figure
from analysis.eog.scoring import add_separations, method_table
from analysis.study.group import Group


def add_imitation(group: Group) -> str:
    """Write the section, and return its sentence for the study's verdict."""
    means = group.by_participant()
    rows = means[means["metric"].isin(["heo_r", "veo_r"])]
    if not len(rows):
        group.report.text("No session has reference electrodes, so there are no correlations.")
        return ""
    group.add_means(means[means["metric"].str.endswith("_r")])
    group.report.table(method_table(means), "Means across participants; scores.tsv has their intervals.")
    add_separations(group.report, means)
    caption = "Correlation by movement and method, across participants."
    group.report.figure(correlation_figure(rows), "imitation", caption)

    default = group.scores.query("default")["method"].iloc[0]
    overall = rows[(rows["method"] == default) & (rows["subset"] == "all")]
    correlations = overall.groupby("metric")["value"].mean()
    found = []
    for metric, name in (("heo_r", "HEO"), ("veo_r", "VEO")):
        if metric in correlations:
            found.append(f"{correlations[metric]:.2f} for {name}")
    return f"Imitation: the mean correlation with the reference is {' and '.join(found)}."
