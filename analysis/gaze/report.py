"""Write the report, the tables and the model of a gaze analysis. The report's sentences are in report.j2."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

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
_BASELINES = ("ridge", LAST_SACCADE, "mean")
_CURVE_SHARES = (0.25, 0.5, 0.75, 1)  # A regression's learning curve refits it to these shares of the training data.
_MIN_CURVE_WINDOWS = 3


def write_report(report: Report, result: GazeResult, settings: AnalysisSettings, model: Path) -> AnalysisResult:
    """Complete a report that already has its section on data quality, and save any new model in the folder `model`."""
    samples = result.tested.samples
    scores = result.scores.table
    window_scores = scores[scores["subset"] == "all"]
    _add_errors(report, result, window_scores)
    _add_moments(report, result, scores)
    if result.training and result.model:
        _add_learning(report, samples, *result.training, result.model, result.card.ch_names)
    if samples.fixed_order:
        report.warnings.append(FIXED_ORDER)
    verdict = _verdict(result, window_scores)
    saved = None
    if result.model and not settings.gaze.shuffle_labels:
        saved = save_gaze_model(model, result.model, result.card)
    has_continuous = MOMENTS in set(scores["subset"])
    methods = _TEXT.methods(settings.gaze, result, has_continuous, ANCHORED)
    return report.finish(verdict, methods, scores, settings, ["gaze"], saved)


def _add_errors(report: Report, result: GazeResult, window_scores: pd.DataFrame) -> None:
    """Add every model's error on the test windows, and the main model's predictions."""
    tested = result.tested
    table = tested.samples.table.iloc[np.concatenate(tested.rows)]
    x, y = np.concatenate(tested.windows[result.method]).T
    errors_mm = np.hypot(x - table["x_mm"], y - table["y_mm"])
    table = table.assign(predicted_x_mm=x, predicted_y_mm=y, error_mm=errors_mm)
    report.save_table(table, "predictions")
    report.heading("Error")
    report.table(error_table(window_scores), _TEXT.errors(len(table), result.split, set(window_scores["method"])))
    report.figure(predictions_figure(table), "predictions", _TEXT.predictions(tested.samples.free_viewing))


def _add_moments(report: Report, result: GazeResult, scores: pd.DataFrame) -> None:
    """Add the frame-by-frame error and time course of the continuous decoder, if one was tested."""
    tested = result.tested
    name = CONTINUOUS if CONTINUOUS in tested.moments else result.method
    if name not in tested.moments:
        return
    report.heading("Following the eyes")
    shown = (scores["subset"] == MOMENTS) & scores["method"].isin([name, ANCHORED])
    report.table(error_table(scores[shown]), _TEXT.moments())
    decoded, true = tested.moments_of(name)
    course = tested.samples.courses[0]
    figure = course_figure(decoded, true[["x_mm", "y_mm"]].to_numpy(), course.rate)
    report.figure(figure, "course", _TEXT.course(course.ch_names))


def _verdict(result: GazeResult, window_scores: pd.DataFrame) -> str:
    """State the main model's mean distance beside those of the baselines."""
    own = window_scores[window_scores["method"] == result.method].set_index("metric")
    distances = window_scores[window_scores["metric"] == "mean_distance_mm"]
    distance_of = distances.set_index("method")["value"].to_dict()
    baselines = {name: distance_of[name] for name in _BASELINES if name in distance_of and name != result.method}
    return _TEXT.verdict(result, own.loc["mean_distance_mm"], own.loc["mean_distance_deg", "value"], baselines)


def _add_learning(
    report: Report, samples: Samples, positions: np.ndarray, split: Split, model: GazeModel, ch_names: list[str]
) -> None:
    """Add the learning curve and the spatial filters of the member with the largest share, if it has them."""
    report.heading("What was learned")
    name = max(model.shares, key=lambda member_name: model.shares[member_name])
    member = model.members[name]
    history = getattr(member, "history", ())
    if len(history):
        curve = np.c_[np.arange(len(history)) + 1, history]
        report.figure(learning_figure(curve, "Training epoch"), "learning", _TEXT.learning(name))
    elif name in ("ridge", "kernel"):
        curve = _regression_curve(name, samples, positions, split)
        report.figure(learning_figure(curve, "Training windows"), "learning", _TEXT.learning(name))
    filters = getattr(member, "spatial_filters", None)
    if filters is not None:
        _add_filters(report, name, filters, samples, ch_names)


def _regression_curve(name: str, samples: Samples, positions: np.ndarray, split: Split) -> np.ndarray:
    """Refit to growing parts of the training data. Return rows of their size, training error and validation error."""
    fit = fit_kernel if name == "kernel" else fit_ridge
    sizes = {max(_MIN_CURVE_WINDOWS, round(share * len(split.train))) for share in _CURVE_SHARES}
    curve = []
    for size in sorted(sizes):
        train = split.train[:size]
        fitted = fit(samples, positions, replace(split, train=train))
        train_error = mean_distance(predict_rows(fitted, samples, train), positions[train])
        validation_error = mean_distance(predict_rows(fitted, samples, split.validation), positions[split.validation])
        curve.append([size, train_error, validation_error])
    return np.array(curve)


def _add_filters(report: Report, name: str, filters: np.ndarray, samples: Samples, ch_names: list[str]) -> None:
    """Add a scalp map of each spatial filter. `filters` is (filters, channels)."""
    numbered = [f"Filter {index + 1}" for index in range(len(filters))]
    titles = ["Across", "Upward"] if name == CONTINUOUS else numbered
    maps = {title: weights / (np.abs(weights).max() or 1) for title, weights in zip(titles, filters, strict=True)}
    info = make_info(ch_names, "eeg", samples.sfreq, samples.montage)
    figure = scalp_maps(info, maps, "Weight (share of the largest)", 6)
    report.figure(figure, "filters", _TEXT.filters(name))
    if figure is None:
        report.text(_TEXT.no_positions())
