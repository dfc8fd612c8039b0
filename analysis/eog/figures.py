"""The figures of the forehead EOG analysis."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.eog.band import Trial
from analysis.reporting.plots import BLUE, COLOURS, MARKS, ORANGE, SKY, new_figure
from protocols.rig.channels import HEO, VEO
from protocols.tasks.imitation import MOVEMENTS

_MAX_TRACE_S = 20.0
_BLINK_WINDOW_S = (-0.4, 0.6)
# Curves are thinned to about these rates and this number, which keeps the SVG files small.
_TRACE_RATE_HZ = 100
_BLINK_RATE_HZ = 125
_BLINKS_DRAWN = 40


def correlation_figure(scores: pd.DataFrame) -> Figure | None:
    """Plot each method's correlation by movement, as in the paper's Figure 3. Return None without movements.

    Several rows for one movement, as a study has, are averaged.
    """
    rows = scores[scores["subset"].isin(MOVEMENTS)]
    if not len(rows):
        return None
    movements = [name for name in MOVEMENTS if name in set(rows["subset"])]
    methods = list(dict.fromkeys(rows["method"]))
    figure, axes = new_figure(2, 1, 6.2, sharex=True)
    for ax, name in zip(axes, (HEO, VEO), strict=True):
        correlations = rows[rows["metric"] == f"{name.lower()}_r"]
        means = correlations.groupby(["method", "subset"])["value"].mean()
        for index, method in enumerate(methods):
            offset = 0.7 * ((index + 0.5) / len(methods) - 0.5)  # The methods stand side by side.
            values = [means.get((method, movement), np.nan) for movement in movements]
            ax.plot(
                np.arange(len(movements)) + offset, values, MARKS[index], color=COLOURS[index], ms=4.5, label=method
            )
        for place in range(0, len(movements), 2):
            ax.axvspan(place - 0.5, place + 0.5, color="0.95", zorder=0)
        bottom = min(0, ax.get_ylim()[0])
        ax.set(ylabel=f"{name}: r with the reference", ylim=(bottom, 1.04), xlim=(-0.5, len(movements) - 0.5))
    labels = [name.replace("_", " ") for name in movements]
    axes[1].set_xticks(range(len(movements)), labels, rotation=35, ha="right")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def traces_figure(eog: np.ndarray, references: dict[str, np.ndarray], trials: list[Trial], sfreq: float) -> Figure:
    """Plot the start of each trial in a row, with HEO on the left and VEO on the right, over any references."""
    figure, axes = new_figure(len(trials), 2, 0.9 + 1.55 * len(trials))
    step = max(1, int(sfreq // _TRACE_RATE_HZ))
    for trial, row_of_axes in zip(trials, axes.reshape(-1, 2), strict=True):
        stop = min(trial.stop, trial.start + round(_MAX_TRACE_S * sfreq))
        samples = np.arange(trial.start, stop, step)
        for ax, name, signal in zip(row_of_axes, (HEO, VEO), eog, strict=True):
            forehead_uv = signal[samples] * 1e6
            if name in references:
                reference = references[name][samples]
                rescaled = (reference - reference.mean()) * forehead_uv.std() / reference.std() + forehead_uv.mean()
                ax.plot(samples / sfreq, rescaled, color=ORANGE, lw=1.3, label="reference, rescaled")
            ax.plot(samples / sfreq, forehead_uv, color=BLUE, lw=0.8, label="from the forehead")
            ax.set_ylabel(f"{name} (µV)")
            ax.set_title((trial.movement or "").replace("_", " "), fontsize=9, loc="left")
    for ax in axes[-2:]:
        ax.set_xlabel("Time in the recording (s)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def drowsiness_figure(features: pd.DataFrame) -> Figure:
    """Plot each feature of drowsiness over time."""
    figure, axes = new_figure(1, 4, 2.4)
    labels = {
        "blink_rate": "Blinks a minute",
        "blink_duration": "Blink duration (s)",
        "slow_eye_movement_share": "Share of slow seconds",
        "closed_share": "Share with closed eyes",
    }
    for ax, (column, label) in zip(axes, labels.items(), strict=True):
        ax.plot(features["time_s"] / 60, features[column], color=BLUE, lw=1)
        ax.set(xlabel="Time (min)", ylabel=label, ylim=(0, None))
    return figure


def events_figure(veo: np.ndarray, sfreq: float, blinks: pd.DataFrame, saccades: pd.DataFrame) -> Figure:
    """Plot the blinks with their mean on the left, and the main sequence of the saccades on the right."""
    figure, (left, right) = new_figure(1, 2, 3.0)
    _plot_blinks(left, veo, sfreq, blinks)
    _plot_main_sequence(right, saccades)
    return figure


def _plot_blinks(ax: Axes, veo: np.ndarray, sfreq: float, blinks: pd.DataFrame) -> None:
    """Plot some of the blinks and the mean of all, aligned at their peaks."""
    if len(blinks):
        step = max(1, int(sfreq // _BLINK_RATE_HZ))
        offsets = np.arange(round(_BLINK_WINDOW_S[0] * sfreq), round(_BLINK_WINDOW_S[1] * sfreq), step)
        peaks = (blinks["time_s"].to_numpy() * sfreq).round().astype(int)
        samples = (peaks[:, None] + offsets).clip(0, len(veo) - 1)
        epochs_uv = 1e6 * veo[samples]
        baseline = epochs_uv[:, : len(offsets) // 6]
        epochs_uv -= np.median(baseline, axis=1, keepdims=True)
        drawn = epochs_uv[:: max(1, len(epochs_uv) // _BLINKS_DRAWN)]
        ax.plot(offsets / sfreq, drawn.T, color=SKY, lw=0.5, alpha=0.6)
        ax.plot(offsets / sfreq, epochs_uv.mean(axis=0), color=BLUE, lw=2)
    ax.set(xlabel="From the peak (s)", ylabel="VEO (µV)")
    ax.set_title(f"{len(blinks)} blinks, and their mean", fontsize=9, loc="left")


def _plot_main_sequence(ax: Axes, saccades: pd.DataFrame) -> None:
    """Plot peak speed against size, in degrees if the table has them and otherwise in microvolts."""
    if "amplitude_deg" in saccades:
        unit = "°"
        sizes = saccades["amplitude_deg"]
        speeds = saccades["peak_speed_deg_s"]
    else:
        unit = "µV"
        sizes = 1e6 * np.hypot(saccades["heo_v"], saccades["veo_v"])
        speeds = 1e6 * saccades["peak_speed_v_s"]
    ax.scatter(sizes, speeds, 6, BLUE, alpha=0.5, linewidths=0, rasterized=True)
    ax.set(xlabel=f"Size ({unit})", ylabel=f"Peak speed ({unit}/s)", xlim=(0, None), ylim=(0, None))
    ax.set_title(f"{len(saccades)} saccades: the main sequence", fontsize=9, loc="left")
