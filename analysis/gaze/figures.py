"""The figures of the gaze report."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from analysis.reporting.plots import BLUE, ORANGE, SKY, new_figure

_CELL_MM = 25.0  # Where the dots are not known, windows are grouped in square cells of this size.
_SCATTER_POINTS = 600  # A larger number of predictions is thinned out to about this many.
_COURSE_S = 40


def predictions_figure(table: pd.DataFrame) -> Figure:
    """Plot the predictions around their dots, and beside that the mean error at each dot.

    `table` has the columns of `Samples.table`, and predicted_x_mm, predicted_y_mm and error_mm.
    """
    means = _means_by_dot(table)
    shown = table.iloc[:: max(1, len(table) // _SCATTER_POINTS)]
    figure, (prediction_ax, error_ax) = new_figure(1, 2, 3.6)

    prediction_ax.scatter(shown["predicted_x_mm"], shown["predicted_y_mm"], s=8, c=SKY, label="prediction")
    lines_x = means[["dot_x_mm", "predicted_x_mm"]].to_numpy().T
    lines_y = means[["dot_y_mm", "predicted_y_mm"]].to_numpy().T
    prediction_ax.plot(lines_x, lines_y, color=BLUE, lw=1)
    prediction_ax.scatter(means["dot_x_mm"], means["dot_y_mm"], s=22, c="black", label="dot", zorder=3)
    prediction_ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))

    spots = error_ax.scatter(means["dot_x_mm"], means["dot_y_mm"], s=170, c=means["error_mm"], cmap="viridis", vmin=0)
    figure.colorbar(spots, ax=error_ax, label="Mean distance (mm)", shrink=0.8)
    for ax in (prediction_ax, error_ax):
        ax.set(xlabel="Right of centre (mm)", ylabel="Above centre (mm)", aspect="equal")
        ax.margins(0.1)
    return figure


def _means_by_dot(table: pd.DataFrame) -> pd.DataFrame:
    """Average the predictions and errors for each dot. The cell of the true position stands in for an unknown dot."""
    cells = (table[["x_mm", "y_mm"]].to_numpy() / _CELL_MM).round() * _CELL_MM
    stated_dots = table[["dot_x_mm", "dot_y_mm"]]
    x, y = np.where(stated_dots.isna(), cells, stated_dots.round(1)).T
    by_dot = table.assign(dot_x_mm=x, dot_y_mm=y).groupby(["dot_x_mm", "dot_y_mm"], as_index=False)
    return by_dot[["predicted_x_mm", "predicted_y_mm", "error_mm"]].mean()


def learning_figure(history: np.ndarray, x_label: str) -> Figure:
    """Plot a learning curve. Each row of `history` has the x value, and the training and validation errors in mm."""
    steps, training_errors, validation_errors = history.T
    figure, (ax,) = new_figure(height=2.8)
    ax.plot(steps, training_errors, "--", color=ORANGE, label="training")
    ax.plot(steps, validation_errors, color=BLUE, label="validation")
    ax.set(xlabel=x_label, ylabel="Mean distance (mm)", ylim=(0, None))
    ax.legend(frameon=False)
    return figure


def course_figure(decoded: np.ndarray, true: np.ndarray, rate: float) -> Figure:
    """Plot the first seconds of decoded and true gaze over time. Both are (frames, 2) in mm, at `rate` Hz."""
    n_shown = min(len(true), round(_COURSE_S * rate))
    times_s = np.arange(n_shown) / rate
    figure, axes = new_figure(2, 1, 3.6, sharex=True)
    for column, label in enumerate(("Right (mm)", "Up (mm)")):
        ax = axes[column]
        ax.plot(times_s, true[:n_shown, column], color=ORANGE, lw=1.5, label="true")
        ax.plot(times_s, decoded[:n_shown, column], color=BLUE, lw=0.9, label="decoded")
        ax.set_ylabel(label)
    axes[1].set_xlabel("Time (s)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure
