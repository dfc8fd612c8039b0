"""Tidy tables that R, pandas and spreadsheets read alike."""

from pathlib import Path
from typing import Any, SupportsFloat

import numpy as np
import pandas as pd
from scipy import stats

SCORE_COLUMNS = "participant analysis method subset metric value ci_low ci_high n default simulated".split()  # noqa: SIM905
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_TEXT_COLUMNS = {"participant": str, "session": str}


class Scores:
    def __init__(self, participant: str, analysis: str, default: str, simulated: bool) -> None:
        self._participant, self._analysis, self._default, self._simulated = participant, analysis, default, simulated
        self._rows: list[tuple[Any, ...]] = []

    def add(
        self,
        method: str,
        subset: str,
        metric: str,
        value: SupportsFloat,
        n: int,
        interval: tuple[float, float] = (np.nan, np.nan),
    ) -> None:
        row = (self._participant, self._analysis, method, subset, metric, float(value), *interval, n)
        self._rows.append((*row, method == self._default, self._simulated))

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows, columns=SCORE_COLUMNS)


def mean_interval(values: Any) -> tuple[float, float]:
    """The 95% confidence interval of a mean of independent values."""
    values = np.asarray(values, float)
    if len(values) < 2:
        return np.nan, np.nan
    half = stats.t.ppf(0.975, len(values) - 1) * values.std(ddof=1) / np.sqrt(len(values))
    return float(values.mean() - half), float(values.mean() + half)


def with_interval(value: float, low: float, high: float, digits: int = 2) -> str:
    return f"{value:.{digits}f}" + ("" if np.isnan(low) else f" ({low:.{digits}f} to {high:.{digits}f})")


def as_text(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running a user's text as a formula."""
    if isinstance(cell, bool | np.bool_):
        return "true" if cell else "false"
    if isinstance(cell, str):
        return "'" * cell.lstrip(" ").startswith(_FORMULA_STARTS) + " ".join(cell.replace("\t", " ").splitlines())
    return cell


def write_tsv(table: pd.DataFrame, path: Path) -> None:
    safe = table.copy()
    for name in table.columns:
        if table[name].dtype.kind not in "iuf":
            safe[name] = table[name].astype(object).map(as_text)
    safe.to_csv(path, sep="\t", index=False, float_format="%.9g", encoding="utf-8", lineterminator="\n")


def read_tsv(path: Path) -> pd.DataFrame:
    """IDs stay text, so 01 is not 1 and NA is not missing."""
    return pd.read_csv(path, sep="\t", dtype=_TEXT_COLUMNS, keep_default_na=False, na_values=[""], encoding="utf-8")
