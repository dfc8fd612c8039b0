"""The gaze report's sections: error, what was learned, and methods."""

from dataclasses import replace

import numpy as np

from analysis.gaze.baselines import FIXED_ORDER, LAST_SACCADE
from analysis.gaze.errors import add_errors, error_table
from analysis.gaze.figures import learning_figure, predictions_figure
from analysis.gaze.model import GazeModel
from analysis.gaze.regression import fit_kernel, fit_ridge, mean_distance, predict_rows
from analysis.gaze.samples import Samples, Split
from analysis.montage import make_info
from analysis.reporting.plots import scalp_maps
from analysis.reporting.report import Report
from analysis.reporting.tables import Scores, with_interval
from analysis.settings import AnalysisSettings
from protocols.errors import listing


def measured_error(scores: Scores) -> dict[str, float]:
    rows = scores.table.query("default").set_index("metric")["value"]
    return {name: float(rows[name]) for name in ("mean_distance_mm", "mean_distance_deg")}


def add_error(
    report: Report,
    samples: Samples,
    test: np.ndarray,
    predictions: dict[str, np.ndarray],
    method: str,
    split: str,
) -> tuple[Scores, str]:
    table, people = samples.table.iloc[test], set(samples.table["participant"])
    scores = Scores(min(people) if len(people) == 1 else "all", "gaze", method, samples.simulated)
    for name, predicted in predictions.items():
        add_errors(scores, name, predicted, table)
    x, y = predictions[method].T
    table = table.assign(predicted_x_mm=x, predicted_y_mm=y, error_mm=np.hypot(x - table["x_mm"], y - table["y_mm"]))
    report.save_table(table, "predictions")
    report.heading("Error")
    report.table(
        error_table(scores.table),
        f"On {len(test)} test windows. {split} Intervals are 95%. mean always answers the training data's mean "
        f"position, and {LAST_SACCADE} knows only the saccade that led to the dot.",
    )
    report.figure(
        predictions_figure(table),
        "predictions",
        "Left: predictions, with a line from each dot to their mean. Right: the error at each dot.",
    )
    rows = scores.table.query("metric == 'mean_distance_mm'").set_index("method")
    error, baselines = rows["value"], {"ridge": "ridge", LAST_SACCADE: "the last saccade alone", "mean": "mean"}
    own = rows.loc[method]
    beside = listing(
        f"{error[name]:.0f} mm for {text}" for name, text in baselines.items() if name in error and name != method
    )
    verdict = (
        f"{method} places gaze {with_interval(own['value'], own['ci_low'], own['ci_high'], 0)} mm, or "
        f"{measured_error(scores)['mean_distance_deg']:.1f}°, from where it was, against {beside}."
    )
    if error[method] > 0.95 * error["mean"]:
        verdict += " That is no better than guessing."
    if samples.fixed_order:
        verdict += " The fixed dot order flatters it."
        report.warnings.append(FIXED_ORDER)
    return scores, f"{verdict} {split}"


def add_learning(report: Report, samples: Samples, positions: np.ndarray, split: Split, model: GazeModel) -> None:
    report.heading("What was learned")
    name = max(model.shares, key=lambda each: model.shares[each])
    member = model.members[name]
    if history := list(getattr(member, "history", ())):
        report.figure(
            learning_figure(np.c_[np.arange(len(history)) + 1, history], "Training epoch"),
            "learning",
            f"The learning curve of {name}.",
        )
    elif name != "mean":
        curve = []
        for count in sorted({max(3, round(share * len(split.train))) for share in (0.25, 0.5, 0.75, 1)}):
            fitted = (fit_kernel if name == "kernel" else fit_ridge)(
                samples, positions, replace(split, train=split.train[:count])
            )
            curve.append(
                [
                    count,
                    *(
                        mean_distance(predict_rows(fitted, samples, r), positions[r])
                        for r in (split.train[:count], split.validation)
                    ),
                ]
            )
        report.figure(
            learning_figure(np.array(curve), "Training windows"), "learning", f"The learning curve of {name}."
        )
    if (filters := getattr(member, "spatial_filters", None)) is not None:
        maps = {f"Filter {number}": row / (np.abs(row).max() or 1) for number, row in enumerate(filters, 1)}
        figure = scalp_maps(
            make_info(samples.ch_names, "eeg", samples.sfreq, samples.montage), maps, "Weight (share of the largest)", 6
        )
        report.figure(
            figure,
            "filters",
            f"The spatial filters of {name}. A filter also cancels noise, so it is no map of the sources.",
        )
        if figure is None:
            report.text("The spatial filters are not drawn, since the electrodes' positions are not known.")


def gaze_methods(settings: AnalysisSettings) -> str:
    gaze = settings.gaze
    low, high = gaze.causal_band_hz if gaze.causal else gaze.band_hz
    how = (
        "forwards only, and windows end at random moments of a fixation"
        if gaze.causal
        else "without phase shift, and each window starts with a fixation"
    )
    return (
        f"After Fuhl et al. (2023). Sessions are filtered from {low:g} to {high:g} Hz {how}; a window lasts "
        f"{gaze.window_s:g} s."
    )
