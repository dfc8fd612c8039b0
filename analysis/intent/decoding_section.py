"""The report's section on classification, and its verdict."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.intent.classifier import save_classifier
from analysis.intent.decoding import EYE_MOVEMENT, Decoding, decode
from analysis.intent.figures import decoding_figure
from analysis.intent.labelled import ALL, Labelled
from analysis.models import ModelCard
from analysis.reporting.report import Report
from analysis.reporting.tables import Scores, with_interval
from analysis.settings import AnalysisSettings, IntentSettings
from protocols.errors import listing

_TELLING_AUC = 0.6  # a control above this, and clearly above chance, has failed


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
        scores.add(default, ALL, "above_chance", 0, len(data.x))
        report.text(verdict := f"There is no classifier: {shortage}.")
        return Outcome(verdict + " The rest of the report stands.")
    if intent.shuffle_labels:
        report.warnings.append("The labels were shuffled. This is a null test, and the verdict should find nothing.")
    decoding = decode(data, intent, settings.seed, scores)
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
        report.table(unseen, "AUC over all epochs, each from a classifier that never saw its part. Chance is 0.5.")
    report.table(
        _by_contrast(table, "auc", names),
        "The paper's figure: AUC on a random holdout, with its 95% interval. It shares its runs with the training "
        "data, so whatever differs between runs can raise it.",
    )
    rows = {row.metric: row for row in table[table["default"] & (table["subset"] == ALL)].itertuples()}
    report.text(
        f"With its threshold set for {intent.specificity:.0%} specificity on the training data, {default} had a "
        f"sensitivity of {_figure(rows[f'sensitivity_at_{100 * intent.specificity:g}'])} and a specificity of "
        f"{_figure(rows['specificity'])} on the holdout."
    )
    report.warnings += _warnings(decoding, table, rows, default)
    model = None if intent.shuffle_labels else save_classifier(report.folder / "model", decoding.classifier, card)
    return Outcome(_verdict(decoding, rows, what), model)


def _figure(row: Any) -> str:
    return with_interval(row.value, row.ci_low, row.ci_high)


def _verdict(decoding: Decoding, rows: dict[str, Any], what: str) -> str:
    design, paper = decoding.design, f"The paper's figure, on a random holdout, is {_figure(rows['auc'])}."
    unseen = rows.get("auc_cv")
    figure = (
        f"AUC {_figure(unseen)} over {unseen.n} epochs of {design.fold} that the classifier never saw" if unseen else ""
    )
    if not decoding.can_tell:
        runs = f"{design.units.max() + 1} {design.unit}"
        return (
            f"There are too few blocks to tell whether the EEG tells {what}: {runs} cannot rule out that "
            f"runs merely differ. Three blocks with every condition can. {figure}{'. ' * bool(figure)}{paper}"
        )
    test = f"p = {rows['p_exchange'].value:.2g} by exchanging {'epochs' if design.unit == 'epochs' else 'whole runs'}"
    if rows["above_chance"].value:
        return f"The EEG tells {what} better than chance: {figure}; {test}. {paper}"
    return f"These data do not show that the EEG tells {what}: {figure}; {test}. {paper}"


def _warnings(decoding: Decoding, table: pd.DataFrame, rows: dict[str, Any], default: str) -> Iterator[str]:
    holdout, above, design = rows["auc"], bool(rows["above_chance"].value), decoding.design
    if design.unit == "stretches":
        yield (
            f"The classes come in {design.units.max() + 1} stretches, which were treated as runs. If the file was "
            "sorted by class, put it in the order of time; if it has runs, name them in the metadata as run or block."
        )
    if holdout.ci_low > 0.5 and not above:
        yield (
            f"The paper's holdout ({holdout.value:.2f}) and the verdict disagree. The holdout shares its runs with "
            "the training data, and can be above chance with no effect. Do not publish it alone."
        )
    elif above and not holdout.ci_low > 0.5:
        yield (
            f"The paper's holdout ({_figure(holdout)}) and the verdict disagree. The holdout has only {holdout.n} "
            "epochs, and the verdict rests on all."
        )
    telling = table[(table["value"] > _TELLING_AUC) & (table["ci_low"].fillna(table["value"] - 0.1) > 0.5)]
    if design.unit != "epochs":
        for row in telling[telling["method"].str.endswith("-shuffled")].itertuples():
            yield (
                f"With random labels for whole runs, {row.method.removesuffix('-shuffled')} still has a holdout AUC "
                f"of {row.value:.2f}: it can tell runs apart. Only its AUC on unseen blocks means anything."
            )
    for name, text in ((f"{default}-eog-only", "The EOG alone"), (EYE_MOVEMENT, "The size of eye movement alone")):
        own = table[table["method"] == name]
        metric = "auc_cv" if "auc_cv" in set(own["metric"]) else "auc"
        failed = telling[(telling["method"] == name) & (telling["metric"] == metric)]
        if len(failed := failed[failed["subset"] != ALL] if (failed["subset"] != ALL).any() else failed):
            found = listing(
                f"{row.value:.2f}{f' for {row.subset}' * (row.subset != ALL)}" for row in failed.itertuples()
            )
            blind = " A linear classifier cannot see a size, but a network can." * (name == EYE_MOVEMENT)
            yield f"{text} gives an AUC of {found}, so the eyes may explain some of what the EEG shows.{blind}"


def _by_contrast(scores: pd.DataFrame, metric: str, names: dict[str, str]) -> pd.DataFrame:
    cells: dict[str, dict[str, str]] = {}
    for row in scores[scores["metric"] == metric].itertuples():
        cells.setdefault(names.get(row.method, row.method), {})[row.subset] = _figure(row)
    return pd.DataFrame([{"Classifier": name, **row} for name, row in cells.items()])


def decoding_methods(intent: IntentSettings) -> str:
    return (
        "For the verdict, each block was predicted after training on the others. Its p is the share of ways to deal "
        "the labels to whole runs, within blocks, that do as well; each way trains the simplest of auto's models anew. "
        f"For the paper's figure, a stratified {intent.holdout:.0%} of the epochs was held out. Training data were "
        f"split into {intent.folds} folds, whose models were averaged; a network kept its pass of best validation "
        "AUC. lda is shrinkage LDA on 40 ms means. auto averages the best third of twelve linear discriminants with "
        "a space-by-time noise model, chosen on the folds. Intervals of AUC are DeLong's, or across blocks a "
        "jackknife's where that is wider."
    )
