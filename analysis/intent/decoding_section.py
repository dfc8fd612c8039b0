"""The report's section on classification, and its verdict."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from analysis.intent.classifier import save_classifier
from analysis.intent.decoding import ALL, Labelled, decode
from analysis.intent.figures import decoding_figure
from analysis.models import ModelCard
from analysis.reporting.report import Report
from analysis.reporting.tables import Scores, with_interval
from analysis.settings import AnalysisSettings, IntentSettings


@dataclass(frozen=True)
class Outcome:
    verdict: str
    model: Path | None = None


def add_decoding(
    report: Report, data: Labelled, settings: AnalysisSettings, scores: Scores, card: ModelCard, what: str
) -> Outcome:
    intent, default = settings.intent, settings.intent.methods[0]
    report.heading("Classification")
    if shortage := data.shortage(intent.min_epochs):
        report.text(verdict := f"There is no classifier: {shortage}.")
        return Outcome(verdict + " The rest of the report stands.")
    if intent.shuffle_labels:
        report.warnings.append(
            "The labels were shuffled. This is a null test, and every classifier should be at chance."
        )
    decoding = decode(data, intent, settings.seed, scores)
    table = scores.table
    report.save_table(decoding.predictions, "predictions")
    report.figure(
        decoding_figure(decoding.predictions, table, list(intent.methods)),
        "decoding",
        "On the holdout. Grey points are controls.",
    )
    names = {default: f"{default} (recommended)"} | {
        name: f"{default}, {text}" for name, text in decoding.controls.items()
    }
    report.table(_by_contrast(table, "auc", names), "Holdout AUC with its 95% interval; chance is 0.5.")
    if len(blocks := _by_contrast(table, "auc_leave_one_block_out", names)):
        report.table(blocks, "AUC on each block after training on the others: the mean and its 95% interval.")
    rows = table[table["default"] & (table["subset"] == ALL)].set_index("metric")
    auc, sensitivity = rows.loc["auc"], rows.loc[f"sensitivity_at_{100 * intent.specificity:g}"]
    report.text(
        f"With its threshold set for {intent.specificity:.0%} specificity on the training data, {default} had "
        "a sensitivity of "
        f"{with_interval(*sensitivity[['value', 'ci_low', 'ci_high']])} and a specificity of "
        f"{with_interval(*rows.loc['specificity', ['value', 'ci_low', 'ci_high']])} on the holdout."
    )
    figure = (
        f"AUC {auc['value']:.2f} (95% interval {auc['ci_low']:.2f} to {auc['ci_high']:.2f}) on {auc['n']} held-out "
        "epochs"
    )
    if auc["ci_low"] > 0.5:
        verdict = f"The EEG tells {what} better than chance: {figure}."
    else:
        verdict = f"These data do not show that the EEG tells {what}: {figure}, which does not rule out chance."
    eyes = table[(table["method"] == f"{default}-eog-only") & (table["subset"] == ALL) & (table["metric"] == "auc")]
    for row in eyes.itertuples() if auc["ci_low"] > 0.5 else ():
        reading = "so eye movements may explain some of it" if row.ci_low > 0.5 else "which is not clearly above chance"
        verdict += f" The EOG alone gives {row.value:.2f}, {reading}."
    return Outcome(
        verdict, None if intent.shuffle_labels else save_classifier(report.folder / "model", decoding.classifier, card)
    )


def _by_contrast(scores: pd.DataFrame, metric: str, names: dict[str, str]) -> pd.DataFrame:
    cells: dict[str, dict[str, str]] = {}
    for row in scores[scores["metric"] == metric].itertuples():
        cells.setdefault(names.get(row.method, row.method), {})[row.subset] = with_interval(
            row.value, row.ci_low, row.ci_high
        )
    return pd.DataFrame([{"Classifier": name, **row} for name, row in cells.items()])


def decoding_methods(intent: IntentSettings) -> str:
    return (
        f"A stratified {intent.holdout:.0%} of the epochs was held out. The rest was split into {intent.folds} "
        "folds, whose models were "
        "averaged; a network kept its pass of best validation AUC. lda is shrinkage LDA on 40 ms means. auto "
        "averages the best "
        "third of twelve linear discriminants with a space-by-time noise model, chosen on the folds. "
        "Intervals of AUC are DeLong's."
    )
