"""Group tests. Tables have a row a participant and a column a condition."""

from itertools import combinations
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd
from scipy import optimize, stats
from statsmodels.stats.anova import AnovaRM
from statsmodels.stats.multitest import multipletests

from analysis.reporting.tables import mean_interval

MIN_PARTICIPANTS = 3
PAIRED = "paired t, Holm"


class Row(NamedTuple):
    test: str
    contrast: str
    statistic: float = np.nan
    df: str = ""
    difference: float = np.nan
    p: float = np.nan
    n: int = 0
    ci_low: float = np.nan
    ci_high: float = np.nan
    effect_size: float = np.nan
    """Cohen's dz for a pair of conditions, and partial eta squared for an ANOVA."""
    effect_low: float = np.nan
    effect_high: float = np.nan
    epsilon: float = np.nan


def amplitude_tests(table: pd.DataFrame, planned: list[str]) -> list[Row]:
    """The `planned` contrasts are corrected among themselves, so that no other condition's data move their p."""
    table = table.loc[:, table.count() >= MIN_PARTICIPANTS]
    if table.shape[1] < 2:
        return []
    rows = _as_published(table) + _repeated_measures(table, "all")
    fuller = table.drop(columns=table.count().idxmin())
    if fuller.shape[1] > 2 and len(fuller.dropna()) > len(table.dropna()):
        rows += _repeated_measures(fuller, ", ".join(fuller.columns))
    pairs = [_paired(PAIRED, name, values, stats.ttest_1samp(values, 0)) for name, values in _differences(table)]
    for family in ([row for row in pairs if (row.contrast in planned) == is_planned] for is_planned in (True, False)):
        corrected = multipletests([row.p for row in family], method="holm")[1] if family else []
        rows += [row._replace(p=p, df=str(row.n - 1)) for row, p in zip(family, corrected, strict=True)]
    return rows


def _as_published(table: pd.DataFrame) -> list[Row]:
    groups, names = [table[name].dropna() for name in table], list(table.columns)
    anova, tukey = stats.f_oneway(*groups), stats.tukey_hsd(*groups)
    df, interval = f"{len(groups) - 1}, {sum(map(len, groups)) - len(groups)}", tukey.confidence_interval()
    rows = [Row("one-way ANOVA", "all", anova.statistic, df, p=anova.pvalue, n=len(table.dropna(how="all")))]
    for a, b in combinations(range(len(names)), 2):
        n, limits = len(table.iloc[:, [a, b]].dropna(how="all")), (interval.low[a, b], interval.high[a, b])
        rows.append(
            Row("Tukey", f"{names[a]} - {names[b]}", np.nan, "", tukey.statistic[a, b], tukey.pvalue[a, b], n, *limits)
        )
    return rows


def _repeated_measures(table: pd.DataFrame, name: str) -> list[Row]:
    """With Greenhouse and Geisser's correction for sphericity."""
    if len(whole := table.dropna()) < MIN_PARTICIPANTS:
        return []
    long = whole.rename_axis(index="person", columns="condition").stack().rename("uv").reset_index()
    f, df1, df2, _ = AnovaRM(long, "uv", "person", ["condition"]).fit().anova_table.iloc[0]
    covariance = whole.sub(whole.mean(axis=1), axis=0).cov().to_numpy()
    epsilon = float(np.trace(covariance) ** 2 / (df1 * (covariance**2).sum()))
    df, p = f"{epsilon * df1:.3g}, {epsilon * df2:.3g}", stats.f.sf(f, epsilon * df1, epsilon * df2)
    size = f * df1 / (f * df1 + df2)
    return [Row("repeated-measures ANOVA", name, f, df, p=p, n=len(whole), effect_size=size, epsilon=epsilon)]


def _differences(table: pd.DataFrame) -> list[tuple[str, pd.Series]]:
    """Each pair of conditions, from everyone who has both."""
    pairs = [(f"{a} - {b}", (table[a] - table[b]).dropna()) for a, b in combinations(table.columns, 2)]
    return [(name, values) for name, values in pairs if len(values) >= MIN_PARTICIPANTS and values.any()]


def _paired(test: str, name: str, values: pd.Series, result: tuple[float, float]) -> Row:
    return Row(
        test, name, result[0], "", values.mean(), result[1], len(values), *mean_interval(values), *cohens_dz(values)
    )


def cohens_dz(values: pd.Series) -> tuple[float, float, float]:
    """With its 95% interval, from the noncentral t distribution."""
    if not values.std():
        return np.nan, np.nan, np.nan
    size, root = values.mean() / values.std(), np.sqrt(len(values))
    t = size * root

    def limit(share: float) -> float:
        def excess(centre: float) -> float:  # scipy gives NaN far out in a tail
            return float(np.nan_to_num(stats.nct.cdf(t, len(values) - 1, centre), nan=float(centre < t))) - share

        return optimize.brentq(excess, t - 4 - 2 * abs(t), t + 4 + 2 * abs(t)) / root

    return size, limit(0.975), limit(0.025)


def rating_tests(table: pd.DataFrame) -> list[Row]:
    return [_paired("Wilcoxon, ratings", name, values, stats.wilcoxon(values)) for name, values in _differences(table)]


def cluster_tests(name: str, differences: pd.DataFrame, seed: int) -> list[Row]:
    """`differences` has a column for each time. The three strongest clusters are listed."""
    n = len(differences)
    if n < MIN_PARTICIPANTS or differences.empty:
        return []
    threshold, values = stats.t.ppf(0.975, n - 1), differences.to_numpy()
    t, clusters, p, _ = mne.stats.permutation_cluster_1samp_test(values, threshold, 2000, rng=seed, verbose="error")
    rows = []
    for index in np.argsort(p, kind="stable")[:3]:
        samples = np.arange(len(t))[clusters[index]]
        span = f"{name}, {differences.columns[samples[0]]:.2f} to {differences.columns[samples[-1]]:.2f} s"
        rows.append(Row("cluster permutation", span, t[samples].sum(), "", values[:, samples].mean(), p[index], n))
    return rows or [Row("cluster permutation", f"{name}, no cluster", p=1.0, n=n)]
