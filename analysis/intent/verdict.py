"""Decode two classes, and say in a sentence whether it worked. The sentences are in `verdict.j2`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from analysis.intent.decoding import Decoding, decode
from analysis.intent.design import Design
from analysis.intent.labelled import ALL, Labelled
from analysis.progress import announce
from analysis.reporting.prose import prose
from analysis.reporting.tables import Scores
from analysis.settings import AnalysisSettings

_TEXT = prose(__file__)


@dataclass(frozen=True)
class Outcome:
    """The verdict in words, and the decoding behind it. That is None if no classifier could be trained."""

    verdict: str
    decoding: Decoding | None = None


def default_rows(table: pd.DataFrame) -> dict[str, Any]:
    """Return the recommended method's rows of the scores for all epochs, by their metric."""
    rows = table[table["default"] & (table["subset"] == ALL)]
    return {row.metric: row for row in rows.itertuples()}


def judge(data: Labelled, settings: AnalysisSettings, scores: Scores, what: str, simulated: bool) -> Outcome:
    """Decode `data` and add its scores. `what` completes "The EEG tells ...", as in "targets from standards"."""
    shortage = data.shortage(settings.intent.min_epochs)
    if shortage:
        scores.add(settings.intent.methods[0], ALL, "above_chance", 0, len(data.x))
        return Outcome(_TEXT.shortage(shortage))

    def sentence(design: Design, can_tell: bool) -> str:
        return _TEXT.verdict(default_rows(scores.table), design, can_tell, what)

    def announce_early(design: Design, can_tell: bool) -> None:
        prefix = "SIMULATED. " if simulated else ""
        announce(prefix + sentence(design, can_tell))

    decoding = decode(data, settings.intent, settings.seed, scores, announce_early)
    return Outcome(sentence(decoding.design, decoding.can_tell), decoding)
