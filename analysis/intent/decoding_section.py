"""Write the report's section on classification, with its warnings. The sentences are in `decoding_section.j2`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.intent.classifier import save_classifier
from analysis.intent.decoding import EYE_MOVEMENT, Decoding, sensitivity_metric
from analysis.intent.figures import decoding_figure
from analysis.intent.labelled import ALL
from analysis.intent.metrics import CHANCE_AUC
from analysis.intent.verdict import Outcome, default_rows
from analysis.models import ModelCard
from analysis.reporting.prose import prose
from analysis.reporting.report import Report
from analysis.reporting.tables import Scores, with_interval
from analysis.settings import IntentSettings
from protocols.errors import listing

_TEXT = prose(__file__)
# A control has failed if its AUC is above this, and the AUC's interval lies above chance.
_FAILED_CONTROL_AUC = 0.6
# A score without an interval is taken to have one that reaches this far down.
_ASSUMED_HALF_WIDTH = 0.1


def add_decoding(
    report: Report, outcome: Outcome, intent: IntentSettings, scores: Scores, card: ModelCard
) -> Path | None:
    """Add the section and save the classifier. Return the model's folder, or None if no classifier was saved."""
    decoding = outcome.decoding
    report.heading("Classification")
    if not decoding:
        report.text(outcome.verdict)
        return None
    if intent.shuffle_labels:
        report.warnings.append(_TEXT.null_test())

    table = scores.table
    recommended = intent.methods[0]
    report.save_table(decoding.predictions, "predictions")
    report.save_table(decoding.unseen, "predictions_cv")
    _add_figure(report, decoding, table, list(intent.methods))
    names = {recommended: f"{recommended} (recommended)"} | decoding.controls
    unseen = _table_by_contrast(table, "auc_cv", names)
    if len(unseen):
        report.table(unseen, _TEXT.unseen())
    report.table(_table_by_contrast(table, "auc", names), _TEXT.holdout())

    rows = default_rows(table)
    sensitivity = _formatted(rows[sensitivity_metric(intent)])
    specificity = _formatted(rows["specificity"])
    report.text(_TEXT.threshold(recommended, intent.specificity, sensitivity, specificity))
    report.warnings += _verdict_warnings(decoding, rows)
    report.warnings += _control_warnings(decoding, table, recommended)
    if intent.shuffle_labels:
        return None
    return save_classifier(report.folder / "model", decoding.classifier, card)


def decoding_methods(intent: IntentSettings) -> str:
    """Return the paragraph on classification for the report's methods."""
    return _TEXT.methods(intent)


def _add_figure(report: Report, decoding: Decoding, scores: pd.DataFrame, methods: list[str]) -> None:
    """Add the ROC curves and AUCs. The curves are those of unseen blocks, or failing that those of the holdout."""
    if len(decoding.unseen):
        predictions = decoding.unseen
        tested_on = f"unseen {decoding.design.fold}"
    else:
        predictions = decoding.predictions
        tested_on = "the holdout"
    report.figure(decoding_figure(predictions, scores, methods), "decoding", _TEXT.figure(tested_on))


def _formatted(row: Any) -> str:
    """Return a row of the scores as its value followed by its interval."""
    return with_interval(row.value, row.ci_low, row.ci_high)


def _table_by_contrast(scores: pd.DataFrame, metric: str, names: dict[str, str]) -> pd.DataFrame:
    """Return one metric with a row for each classifier and a column for each contrast. `names` renames the rows."""
    cells: dict[str, dict[str, str]] = {}
    for row in scores[scores["metric"] == metric].itertuples():
        name = names.get(row.method, row.method)
        cells.setdefault(name, {})[row.subset] = _formatted(row)
    return pd.DataFrame([{"Classifier": name, **by_contrast} for name, by_contrast in cells.items()])


def _verdict_warnings(decoding: Decoding, rows: dict[str, Any]) -> Iterator[str]:
    """Warn if the runs had to be guessed, and if the holdout and the verdict disagree."""
    if decoding.design.unit == "stretches":
        yield _TEXT.stretches(decoding.design.n_units)
    holdout = rows["auc"]
    holdout_is_above = holdout.ci_low > CHANCE_AUC
    verdict_is_above = bool(rows["above_chance"].value)
    if holdout_is_above and not verdict_is_above:
        yield _TEXT.holdout_alone(holdout.value)
    elif verdict_is_above and not holdout_is_above:
        yield _TEXT.verdict_alone(_formatted(holdout), holdout.n)


def _control_warnings(decoding: Decoding, scores: pd.DataFrame, recommended: str) -> Iterator[str]:
    """Warn of each control that decodes clearly above chance."""
    lower_bounds = scores["ci_low"].fillna(scores["value"] - _ASSUMED_HALF_WIDTH)
    high_scores = scores[(scores["value"] > _FAILED_CONTROL_AUC) & (lower_bounds > CHANCE_AUC)]
    if decoding.design.unit != "epochs":
        for row in high_scores[high_scores["method"].str.endswith("-shuffled")].itertuples():
            yield _TEXT.tells_runs(row.method.removesuffix("-shuffled"), row.value)

    eye_controls = {f"{recommended}-eog-only": "The EOG alone", EYE_MOVEMENT: "The size of eye movement alone"}
    for name, description in eye_controls.items():
        metrics = set(scores.loc[scores["method"] == name, "metric"])
        metric = "auc_cv" if "auc_cv" in metrics else "auc"
        failed = high_scores[(high_scores["method"] == name) & (high_scores["metric"] == metric)]
        if len(failed):
            yield _TEXT.eyes(description, _list_aucs(failed), name == EYE_MOVEMENT)


def _list_aucs(rows: pd.DataFrame) -> str:
    """List the AUC of each single contrast among `rows`, or else the overall one."""
    contrasts = rows[rows["subset"] != ALL]
    if len(contrasts):
        return listing(f"{row.value:.2f} for {row.subset}" for row in contrasts.itertuples())
    return listing(f"{value:.2f}" for value in rows["value"])
