"""Decoding two classes, up to the sentence that says whether it worked."""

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
    verdict: str
    decoding: Decoding | None = None


def default_rows(table: pd.DataFrame) -> dict[str, Any]:
    return {row.metric: row for row in table[table["default"] & (table["subset"] == ALL)].itertuples()}


def judge(data: Labelled, settings: AnalysisSettings, scores: Scores, what: str, simulated: bool) -> Outcome:
    if shortage := data.shortage(settings.intent.min_epochs):
        scores.add(settings.intent.methods[0], ALL, "above_chance", 0, len(data.x))
        return Outcome(_TEXT.shortage(shortage))

    def sentence(design: Design, can_tell: bool) -> str:
        return _TEXT.verdict(default_rows(scores.table), design, can_tell, what)

    def early(design: Design, can_tell: bool) -> None:
        announce("SIMULATED. " * simulated + sentence(design, can_tell))

    decoding = decode(data, settings.intent, settings.seed, scores, early)
    return Outcome(sentence(decoding.design, decoding.can_tell), decoding)
