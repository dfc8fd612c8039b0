"""One experiment's analysed sessions, as its results section needs them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.reporting.report import Report
from analysis.reporting.tables import Scores, mean_interval
from analysis.settings import AnalysisSettings
from protocols.session.folder import SessionHeader

_MAX_FOLDS = 6  # so that the work grows in proportion to the participants, not to their square


@dataclass(frozen=True)
class Session:
    name: str
    header: SessionHeader
    folder: Path
    """Of its results."""

    @property
    def participant(self) -> str:
        return self.header.participant


@dataclass
class Group:
    sessions: list[Session]
    scores: pd.DataFrame
    """Every session's, with its name as `source`."""
    report: Report
    settings: AnalysisSettings
    results: Scores
    scratch: Path
    """A folder for temporary files."""
    extra: list[pd.DataFrame] = field(default_factory=list)

    @property
    def people(self) -> list[str]:
        return sorted({session.participant for session in self.sessions})

    def files(self, name: str) -> list[tuple[Session, Path]]:
        return [(session, session.folder / name) for session in self.sessions if (session.folder / name).is_file()]

    def by_participant(self) -> pd.DataFrame:
        """Several sessions are weighted by their epochs, trials or windows. Counts add up."""
        rows, keys = self.scores.assign(n=self.scores["n"].clip(lower=1)), ["participant", "method", "subset", "metric"]
        means = weighted_means(rows, keys, "value", "n")
        sums = rows.groupby(keys, sort=False)["value"].sum()
        return means.where(means.index.get_level_values("metric") != "n_epochs", sums).rename("value").reset_index()

    def wide(self, method: str, metric: str) -> pd.DataFrame:
        """Participants by subsets."""
        rows = self.by_participant()
        return rows[(rows["method"] == method) & (rows["metric"] == metric)].pivot_table(
            "value", "participant", "subset", sort=False
        )

    def add_means(self, rows: pd.DataFrame) -> None:
        for (method, subset, metric), values in rows.groupby(["method", "subset", "metric"], sort=False)["value"]:
            self.results.add(method, subset, metric, values.mean(), len(values), mean_interval(values))


def weighted_means(rows: pd.DataFrame, keys: list[str], values: str, weights: str) -> pd.Series:
    rows = rows.dropna(subset=values)
    sums = rows.assign(product=rows[values] * rows[weights]).groupby(keys, sort=False)[["product", weights]].sum()
    return sums["product"] / sums[weights]


def participant_folds(participants: np.ndarray) -> Iterator[tuple[np.ndarray, list[str]]]:
    """The rows to train on, and the participants who are left out of them."""
    people = sorted(set(participants))
    for fold in range(min(_MAX_FOLDS, len(people))):
        yield np.flatnonzero(~np.isin(participants, people[fold::_MAX_FOLDS])), people[fold::_MAX_FOLDS]
