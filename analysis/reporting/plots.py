"""The look of every figure: Okabe and Ito's colours, which the colour-blind can tell apart."""

from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure

from analysis.montage import placed

BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
    "#555555",
)
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY)
MARKS = "osD^vPX"


def new_figure(rows: int = 1, columns: int = 1, height: float = 3.4, **options: Any) -> tuple[Figure, np.ndarray]:
    """A figure as wide as the report, and its axes as a flat array."""
    figure = Figure(figsize=(9, height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def scalp_maps(info: Any, maps: dict[str, np.ndarray], label: str, columns: int = 4) -> Figure | None:
    """On one colour scale. None where the electrodes' positions are not known."""
    rows = placed(info)
    if len(rows) < 6 or not maps:
        return None
    columns = min(columns, max(len(maps), 2))
    lines = -(-len(maps) // columns)
    figure, axes = new_figure(lines, columns, 0.4 + lines * min(2.2, 9 / columns))
    limit = max(float(np.abs(values[rows]).max()) for values in maps.values()) or 1.0
    for ax in axes[len(maps) :]:
        ax.set_axis_off()
    for ax, (title, values) in zip(axes, maps.items(), strict=False):
        with mne.utils.use_log_level("error"):
            image, _ = mne.viz.plot_topomap(
                values[rows],
                mne.pick_info(info, rows),
                axes=ax,
                vlim=(-limit, limit),
                cmap="RdBu_r",
                contours=0,
                extrapolate="local" if len(rows) < 32 else "head",
                sensors=len(rows) < 65,
                show=False,
            )
        ax.set_title(title, fontsize=10)
    figure.colorbar(image, ax=axes.tolist(), label=label, shrink=0.8)
    return figure
