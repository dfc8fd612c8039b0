"""The gaze analysis's report and files, from its result."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from analysis.gaze.baselines import FIXED_ORDER, LAST_SACCADE
from analysis.gaze.errors import error_table
from analysis.gaze.figures import course_figure, learning_figure, predictions_figure
from analysis.gaze.model import CONTINUOUS, GazeModel, save_gaze_model
from analysis.gaze.regression import fit_kernel, fit_ridge, mean_distance, predict_rows
from analysis.gaze.result import ANCHORED, MOMENTS, GazeResult
from analysis.gaze.samples import Samples, Split
from analysis.montage import make_info
from analysis.reporting.plots import scalp_maps
from analysis.reporting.prose import prose
from analysis.reporting.report import AnalysisResult, Report
from analysis.settings import AnalysisSettings

_TEXT = prose(__file__)


def write_report(report: Report, result: GazeResult, settings: AnalysisSettings, model: Path) -> AnalysisResult:
    """`report` has its quality section already."""
    tested, samples, scores = result.tested, result.tested.samples, result.scores.table
    table = samples.table.iloc[np.concatenate(tested.rows)]
    x, y = np.concatenate(tested.windows[result.method]).T
    table = table.assign(predicted_x_mm=x, predicted_y_mm=y, error_mm=np.hypot(x - table["x_mm"], y - table["y_mm"]))
    report.save_table(table, "predictions")
    report.heading("Error")
    windows = scores[scores["subset"] == "all"]
    report.table(error_table(windows), _TEXT.errors(len(table), result.split, set(windows["method"])))
    report.figure(predictions_figure(table), "predictions", _TEXT.predictions(samples.free_viewing))
    if names := [name for name in (CONTINUOUS, result.method) if name in tested.moments]:
        report.heading("Following the eyes")
        report.table(
            error_table(scores.query("subset == @MOMENTS and method in [@names[0], @ANCHORED]")), _TEXT.moments()
        )
        decoded, true = tested.moments_of(names[0])
        figure = course_figure(decoded, true[["x_mm", "y_mm"]].to_numpy(), samples.courses[0].rate)
        report.figure(figure, "course", _TEXT.course(samples.courses[0].ch_names))
    if result.training and result.model:
        _add_learning(report, samples, *result.training, result.model, result.card.ch_names)
    report.warnings += [FIXED_ORDER] * samples.fixed_order
    own = windows[windows["method"] == result.method].set_index("metric")
    errors = windows.query("metric == 'mean_distance_mm'").set_index("method")["value"].to_dict()
    beside = {
        name: errors[name] for name in ("ridge", LAST_SACCADE, "mean") if name in errors and name != result.method
    }
    verdict = _TEXT.verdict(result, own.loc["mean_distance_mm"], own.loc["mean_distance_deg", "value"], beside)
    keep = result.model and not settings.gaze.shuffle_labels
    saved = save_gaze_model(model, result.model, result.card) if keep and result.model else None
    methods = _TEXT.methods(settings.gaze, result, MOMENTS in set(scores["subset"]), ANCHORED)
    return report.finish(verdict, methods, scores, settings, ["gaze"], saved)


def _add_learning(
    report: Report, samples: Samples, positions: np.ndarray, split: Split, model: GazeModel, ch_names: list[str]
) -> None:
    report.heading("What was learned")
    name = max(model.shares, key=lambda each: model.shares[each])
    member = model.members[name]
    if history := list(getattr(member, "history", ())):
        figure = learning_figure(np.c_[np.arange(len(history)) + 1, history], "Training epoch")
        report.figure(figure, "learning", _TEXT.learning(name))
    elif name in ("ridge", "kernel"):
        curve = []
        for count in sorted({max(3, round(share * len(split.train))) for share in (0.25, 0.5, 0.75, 1)}):
            part = replace(split, train=split.train[:count])
            fitted = (fit_kernel if name == "kernel" else fit_ridge)(samples, positions, part)
            errors = (
                mean_distance(predict_rows(fitted, samples, r), positions[r]) for r in (part.train, part.validation)
            )
            curve.append([count, *errors])
        report.figure(learning_figure(np.array(curve), "Training windows"), "learning", _TEXT.learning(name))
    if (filters := getattr(member, "spatial_filters", None)) is not None:
        titles = ("Across", "Upward") if name == CONTINUOUS else [f"Filter {n + 1}" for n in range(len(filters))]
        maps = {title: row / (np.abs(row).max() or 1) for title, row in zip(titles, filters, strict=True)}
        info = make_info(ch_names, "eeg", samples.sfreq, samples.montage)
        drawn = scalp_maps(info, maps, "Weight (share of the largest)", 6)
        report.figure(drawn, "filters", _TEXT.filters(name))
        if drawn is None:
            report.text(_TEXT.no_positions())
