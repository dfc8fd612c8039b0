"""Figures of the gaze analysis."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from analysis.reporting.plots import BLUE, ORANGE, SKY, new_figure

_CELL_MM = 25.0


def predictions_figure(table: pd.DataFrame) -> Figure:
    """Where the dots are not known, windows are grouped by their label's cell."""
    cells = (table[["x_mm", "y_mm"]].to_numpy() / _CELL_MM).round() * _CELL_MM
    dots = np.where(table[["dot_x_mm", "dot_y_mm"]].isna(), cells, table[["dot_x_mm", "dot_y_mm"]].round(1))
    table = table.assign(dx=dots[:, 0], dy=dots[:, 1])
    means = table.groupby(["dx", "dy"], as_index=False)[["predicted_x_mm", "predicted_y_mm", "error_mm"]].mean()
    figure, (around, errors) = new_figure(1, 2, 3.6)
    few = table.iloc[:: max(1, len(table) // 600)]
    around.scatter(few["predicted_x_mm"], few["predicted_y_mm"], 8, SKY, label="prediction")
    around.plot(
        means[["dx", "predicted_x_mm"]].to_numpy().T, means[["dy", "predicted_y_mm"]].to_numpy().T, color=BLUE, lw=1
    )
    around.scatter(means["dx"], means["dy"], 22, "black", label="dot", zorder=3)
    around.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    spots = errors.scatter(means["dx"], means["dy"], 170, means["error_mm"], cmap="viridis", vmin=0)
    figure.colorbar(spots, ax=errors, label="Mean distance (mm)", shrink=0.8)
    for ax in (around, errors):
        ax.set(xlabel="Right of centre (mm)", ylabel="Above centre (mm)", aspect="equal")
        ax.margins(0.1)
    return figure


def learning_figure(history: np.ndarray, x_label: str) -> Figure:
    """Rows of a step, the training error and the validation error."""
    figure, (ax,) = new_figure(height=2.8)
    ax.plot(history[:, 0], history[:, 1], "--", color=ORANGE, label="training")
    ax.plot(history[:, 0], history[:, 2], color=BLUE, label="validation")
    ax.set(xlabel=x_label, ylabel="Mean distance (mm)", ylim=(0, None))
    ax.legend(frameon=False)
    return figure


def course_figure(decoded: np.ndarray, true: np.ndarray, rate: float) -> Figure:
    figure, axes = new_figure(2, 1, 3.6, sharex=True)
    shown = np.arange(min(len(true), round(40 * rate)))
    for column, (ax, label) in enumerate(zip(axes, ("Right (mm)", "Up (mm)"), strict=True)):
        ax.plot(shown / rate, true[shown, column], color=ORANGE, lw=1.5, label="true")
        ax.plot(shown / rate, decoded[shown, column], color=BLUE, lw=0.9, label="decoded")
        ax.set_ylabel(label)
    axes[1].set_xlabel("Time (s)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure
