"""The report on continuous gaze in any recording. Its sentences are in `any_recording_report.j2`."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from analysis.gaze.any_recording import MAIN, Followed, follow
from analysis.reading.with_gaze import load_with_gaze
from analysis.reporting.plots import BLUE, ORANGE, new_figure
from analysis.reporting.prose import prose
from analysis.reporting.quality import add_quality, session_title
from analysis.reporting.report import AnalysisResult, Report
from analysis.reporting.tables import with_interval
from analysis.settings import AnalysisSettings

_TEXT = prose(__file__)
_SHOWN_S = 40


def analyse_recording(path: Path, out: Path, settings: AnalysisSettings) -> AnalysisResult:
    """Calibrate, test, and write the results into the folder `out`."""
    recording, gaze = load_with_gaze(path, settings.read, settings.gaze.gaze_channels)
    result = follow(recording, gaze.T, settings)
    report = Report(out, session_title("Continuous gaze", recording), recording.simulated)
    report.warnings += result.warnings
    if settings.gaze.shuffle_labels:
        report.warnings.append("The labels were shuffled. This is a null test: no model should beat the mean.")
    add_quality(report, recording)

    scores = result.scores.table
    errors = scores[scores["metric"] == "mean_distance"].set_index("method")
    digits = _digits_for(errors.loc["mean", "value"])
    report.heading("Error")
    report.table(_error_table(errors, scores, result.axes, digits), _TEXT.errors(result))
    report.figure(_course_figure(result), "course", _TEXT.course())
    columns = {"time_s": result.times_s}
    for axis, true, decoded in zip(result.axes, result.true.T, result.predicted[MAIN].T, strict=True):
        columns |= {f"true_{axis}": true, f"predicted_{axis}": decoded}
    report.save_table(pd.DataFrame(columns), "predictions")
    return report.finish(_TEXT.verdict(result, errors, digits), _TEXT.methods(result), scores, settings, ["gaze"])


def _digits_for(size: float) -> int:
    """Gaze may be in pixels or in radians, so choose the decimals that give three significant digits."""
    return int(np.clip(2 - np.floor(np.log10(size + 1e-12)), 0, 9))


def _error_table(errors: pd.DataFrame, scores: pd.DataFrame, axes: list[str], digits: int) -> pd.DataFrame:
    texts = [with_interval(row.value, row.ci_low, row.ci_high, digits) for row in errors.itertuples()]
    table = pd.DataFrame({"Model": errors.index, "Mean distance": texts})
    for axis in axes:
        correlations = scores[(scores["metric"] == "r") & (scores["subset"] == axis)].set_index("method")["value"]
        table[f"r for {axis}"] = correlations.reindex(errors.index).to_numpy()
    return table


def _course_figure(result: Followed) -> Figure:
    first_s = result.times_s[np.isfinite(result.true[:, 0])][0]
    shown = (result.times_s >= first_s) & (result.times_s < first_s + _SHOWN_S)
    figure, axes = new_figure(len(result.axes), 1, 1.0 + 1.3 * len(result.axes), sharex=True)
    for column, (ax, name) in enumerate(zip(axes, result.axes, strict=True)):
        ax.plot(result.times_s[shown], result.true[shown, column], color=ORANGE, lw=2.5, label="true")
        ax.plot(result.times_s[shown], result.predicted[MAIN][shown, column], color=BLUE, lw=0.9, label="decoded")
        ax.set_ylabel(name)
    axes[-1].set_xlabel("Time (s)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure
