"""The report's section on classification, and its verdict."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.intent.classifier import save_classifier
from analysis.intent.decoding import EYE_MOVEMENT, Decoding
from analysis.intent.figures import decoding_figure
from analysis.intent.labelled import ALL
from analysis.intent.verdict import Outcome, default_rows
from analysis.models import ModelCard
from analysis.reporting.prose import prose
from analysis.reporting.report import Report
from analysis.reporting.tables import Scores, with_interval
from analysis.settings import IntentSettings
from protocols.errors import listing

_TEXT = prose(__file__)
_TELLING_AUC = 0.6  # a control above this, and clearly above chance, has failed


def add_decoding(
    report: Report, outcome: Outcome, intent: IntentSettings, scores: Scores, card: ModelCard
) -> Path | None:
    """Returns the folder of the saved model."""
    decoding, default = outcome.decoding, intent.methods[0]
    report.heading("Classification")
    if not decoding:
        report.text(outcome.verdict)
        return None
    if intent.shuffle_labels:
        report.warnings.append(_TEXT.null_test())
    table, design = scores.table, decoding.design
    report.save_table(decoding.predictions, "predictions")
    report.save_table(decoding.unseen, "predictions_cv")
    curves, where = (
        (decoding.unseen, f"unseen {design.fold}") if len(decoding.unseen) else (decoding.predictions, "the holdout")
    )
    caption = f"Left: on {where}. Right: grey points are controls."
    report.figure(decoding_figure(curves, table, list(intent.methods)), "decoding", caption)
    names = {default: f"{default} (recommended)"} | decoding.controls
    if len(unseen := _by_contrast(table, "auc_cv", names)):
        report.table(unseen, _TEXT.unseen())
    report.table(_by_contrast(table, "auc", names), _TEXT.holdout())
    rows = default_rows(table)
    rates = (_figure(rows[name]) for name in (f"sensitivity_at_{100 * intent.specificity:g}", "specificity"))
    report.text(_TEXT.threshold(default, intent.specificity, *rates))
    report.warnings += _warnings(decoding, table, rows, default)
    return None if intent.shuffle_labels else save_classifier(report.folder / "model", decoding.classifier, card)


def _figure(row: Any) -> str:
    return with_interval(row.value, row.ci_low, row.ci_high)


def _warnings(decoding: Decoding, table: pd.DataFrame, rows: dict[str, Any], default: str) -> Iterator[str]:
    holdout, above, design = rows["auc"], bool(rows["above_chance"].value), decoding.design
    if design.unit == "stretches":
        yield _TEXT.stretches(design.units.max() + 1)
    if holdout.ci_low > 0.5 and not above:
        yield _TEXT.holdout_alone(holdout.value)
    elif above and not holdout.ci_low > 0.5:
        yield _TEXT.verdict_alone(_figure(holdout), holdout.n)
    telling = table[(table["value"] > _TELLING_AUC) & (table["ci_low"].fillna(table["value"] - 0.1) > 0.5)]
    if design.unit != "epochs":
        for row in telling[telling["method"].str.endswith("-shuffled")].itertuples():
            yield _TEXT.tells_runs(row.method.removesuffix("-shuffled"), row.value)
    for name, text in ((f"{default}-eog-only", "The EOG alone"), (EYE_MOVEMENT, "The size of eye movement alone")):
        own = table[table["method"] == name]
        metric = "auc_cv" if "auc_cv" in set(own["metric"]) else "auc"
        failed = telling[(telling["method"] == name) & (telling["metric"] == metric)]
        if len(failed := failed[failed["subset"] != ALL] if (failed["subset"] != ALL).any() else failed):
            found = listing(
                f"{row.value:.2f}{f' for {row.subset}' * (row.subset != ALL)}" for row in failed.itertuples()
            )
            yield _TEXT.eyes(text, found, name == EYE_MOVEMENT)


def _by_contrast(scores: pd.DataFrame, metric: str, names: dict[str, str]) -> pd.DataFrame:
    cells: dict[str, dict[str, str]] = {}
    for row in scores[scores["metric"] == metric].itertuples():
        cells.setdefault(names.get(row.method, row.method), {})[row.subset] = _figure(row)
    return pd.DataFrame([{"Classifier": name, **row} for name, row in cells.items()])


def decoding_methods(intent: IntentSettings) -> str:
    return _TEXT.methods(intent)
