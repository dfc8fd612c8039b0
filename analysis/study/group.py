"""One experiment's analysed sessions, as its results section needs them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.reporting.report import Report
from analysis.reporting.tables import Scores, mean_interval
from analysis.settings import AnalysisSettings

_MAX_FOLDS = 6  # so that the work grows in proportion to the participants, not to their square


@dataclass
class Group:
    sessions: list[tuple[str, Path]]
    """Each session's participant and results folder."""
    scores: pd.DataFrame
    report: Report
    settings: AnalysisSettings
    results: Scores
    extra: list[pd.DataFrame] = field(default_factory=list)

    @property
    def people(self) -> list[str]:
        return sorted({participant for participant, _ in self.sessions})

    def files(self, name: str) -> list[tuple[str, Path]]:
        return [(participant, folder / name) for participant, folder in self.sessions if (folder / name).is_file()]

    def by_participant(self) -> pd.DataFrame:
        return self.scores.groupby(["participant", "method", "subset", "metric"], sort=False, as_index=False)[
            "value"
        ].mean()

    def wide(self, method: str, metric: str) -> pd.DataFrame:
        """Participants by subsets."""
        rows = self.by_participant()
        return rows[(rows["method"] == method) & (rows["metric"] == metric)].pivot_table(
            "value", "participant", "subset", sort=False
        )

    def add_means(self, rows: pd.DataFrame) -> None:
        for (method, subset, metric), values in rows.groupby(["method", "subset", "metric"], sort=False)["value"]:
            self.results.add(method, subset, metric, values.mean(), len(values), mean_interval(values))


def participant_folds(participants: np.ndarray) -> Iterator[tuple[np.ndarray, list[str]]]:
    """The rows to train on, and the participants who are left out of them."""
    people = sorted(set(participants))
    for fold in range(min(_MAX_FOLDS, len(people))):
        yield np.flatnonzero(~np.isin(participants, people[fold::_MAX_FOLDS])), people[fold::_MAX_FOLDS]
