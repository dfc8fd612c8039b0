"""Group tests. Tables have a row a participant and a column a condition."""

from itertools import combinations

import mne
import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.anova import AnovaRM
from statsmodels.stats.multitest import multipletests

Row = tuple[str, str, float, str, float, float]
COLUMNS = ["test", "contrast", "statistic", "df", "difference", "p"]
MIN_PARTICIPANTS = 3


def amplitude_tests(table: pd.DataFrame) -> list[Row]:
    table = table.loc[:, table.count() >= MIN_PARTICIPANTS]
    if table.shape[1] < 2:
        return []
    groups, names = [table[name].dropna() for name in table], list(table.columns)
    anova, tukey, pairs = stats.f_oneway(*groups), stats.tukey_hsd(*groups), list(combinations(range(len(names)), 2))
    rows = [
        (
            "one-way ANOVA",
            "all",
            anova.statistic,
            f"{len(groups) - 1}, {sum(map(len, groups)) - len(groups)}",
            np.nan,
            anova.pvalue,
        )
    ]
    rows += [
        ("Tukey", f"{names[a]} - {names[b]}", np.nan, "", tukey.statistic[a, b], tukey.pvalue[a, b]) for a, b in pairs
    ]
    if len(whole := table.dropna()) >= MIN_PARTICIPANTS:
        long = whole.rename_axis(index="person", columns="condition").stack().rename("uv").reset_index()
        f, df1, df2, p = AnovaRM(long, "uv", "person", ["condition"]).fit().anova_table.iloc[0]
        rows.append(("repeated-measures ANOVA", "all", f, f"{df1:g}, {df2:g}", np.nan, p))
        differences = {f"{names[a]} - {names[b]}": whole[names[a]] - whole[names[b]] for a, b in pairs}
        tests = [stats.ttest_1samp(values, 0) for values in differences.values()]
        corrected = multipletests([test.pvalue for test in tests], method="holm")[1]
        for (name, values), test, p in zip(differences.items(), tests, corrected, strict=True):
            rows.append(("paired t, Holm", name, test.statistic, str(len(whole) - 1), values.mean(), p))
    return rows


def rating_tests(table: pd.DataFrame) -> list[Row]:
    rows = []
    for first, second in combinations(table.columns, 2):
        differences = (table[first] - table[second]).dropna()
        if len(differences) >= MIN_PARTICIPANTS and differences.any():
            test = stats.wilcoxon(differences)
            rows.append(
                ("Wilcoxon, ratings", f"{first} - {second}", test.statistic, "", differences.mean(), test.pvalue)
            )
    return rows


def cluster_tests(name: str, differences: pd.DataFrame, seed: int) -> list[Row]:
    """`differences` has a column for each time. The three strongest clusters are listed."""
    if len(differences) < MIN_PARTICIPANTS:
        return []
    threshold, values = stats.t.ppf(0.975, len(differences) - 1), differences.to_numpy()
    t, clusters, p, _ = mne.stats.permutation_cluster_1samp_test(values, threshold, 2000, rng=seed, verbose="error")
    rows = []
    for index in np.argsort(p, kind="stable")[:3]:
        samples = np.arange(len(t))[clusters[index]]
        span = f"{name}, {differences.columns[samples[0]]:.2f} to {differences.columns[samples[-1]]:.2f} s"
        rows.append(("cluster permutation", span, t[samples].sum(), "", values[:, samples].mean(), p[index]))
    return rows or [("cluster permutation", f"{name}, no cluster", np.nan, "", np.nan, 1.0)]
