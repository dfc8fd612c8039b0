"""Figures of the forehead EOG analysis."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from analysis.eog.band import Trial
from analysis.reporting.plots import BLUE, COLOURS, MARKS, ORANGE, SKY, new_figure
from protocols.rig.channels import HEO, VEO
from protocols.tasks.imitation import MOVEMENTS

_SHOWN_S = 20.0


def correlation_figure(scores: pd.DataFrame) -> Figure | None:
    """The paper's Figure 3, for every method. Several rows for one movement are averaged."""
    rows = scores[scores["subset"].isin(MOVEMENTS)]
    if not len(rows):
        return None
    movements = [name for name in MOVEMENTS if name in set(rows["subset"])]
    methods = list(dict.fromkeys(rows["method"]))
    figure, axes = new_figure(2, 1, 6.2, sharex=True)
    for ax, name in zip(axes, (HEO, VEO), strict=True):
        means = rows[rows["metric"] == f"{name.lower()}_r"].groupby(["method", "subset"])["value"].mean()
        for index, method in enumerate(methods):
            places = np.arange(len(movements)) + 0.7 * ((index + 0.5) / len(methods) - 0.5)
            values = [means.get((method, movement), np.nan) for movement in movements]
            ax.plot(places, values, MARKS[index], color=COLOURS[index], ms=4.5, label=method)
        for place in range(0, len(movements), 2):
            ax.axvspan(place - 0.5, place + 0.5, color="0.95", zorder=0)
        ax.set(
            ylabel=f"{name}: r with the reference",
            ylim=(min(0, ax.get_ylim()[0]), 1.04),
            xlim=(-0.5, len(movements) - 0.5),
        )
    axes[1].set_xticks(range(len(movements)), [name.replace("_", " ") for name in movements], rotation=35, ha="right")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def traces_figure(eog: np.ndarray, references: dict[str, np.ndarray], trials: list[Trial], sfreq: float) -> Figure:
    figure, axes = new_figure(len(trials), 2, 0.9 + 1.55 * len(trials))
    for (trial_index, direction), ax in np.ndenumerate(axes.reshape(-1, 2)):
        trial, name = trials[trial_index], (HEO, VEO)[direction]
        samples = np.arange(
            trial.start, min(trial.stop, trial.start + round(_SHOWN_S * sfreq)), max(1, int(sfreq // 100))
        )
        ours = eog[direction, samples] * 1e6
        if name in references:
            theirs = references[name][samples]
            ax.plot(
                samples / sfreq,
                (theirs - theirs.mean()) * ours.std() / theirs.std() + ours.mean(),
                color=ORANGE,
                lw=1.3,
                label="reference, rescaled",
            )
        ax.plot(samples / sfreq, ours, color=BLUE, lw=0.8, label="from the forehead")
        ax.set_ylabel(f"{name} (µV)")
        ax.set_title((trial.movement or "").replace("_", " "), fontsize=9, loc="left")
    for ax in axes[-2:]:
        ax.set_xlabel("Time in the recording (s)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def drowsiness_figure(features: pd.DataFrame) -> Figure:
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
    """The mean blink, and the main sequence."""
    figure, (left, right) = new_figure(1, 2, 3.0)
    around = np.arange(round(-0.4 * sfreq), round(0.6 * sfreq), max(1, int(sfreq // 125)))
    if len(blinks):
        peaks = (blinks["time_s"].to_numpy() * sfreq).round().astype(int)
        each = 1e6 * veo[(peaks[:, None] + around).clip(0, len(veo) - 1)]
        each -= np.median(each[:, : len(around) // 6], axis=1, keepdims=True)
        left.plot(around / sfreq, each[:: max(1, len(each) // 40)].T, color=SKY, lw=0.5, alpha=0.6)
        left.plot(around / sfreq, each.mean(axis=0), color=BLUE, lw=2)
    left.set(xlabel="From the peak (s)", ylabel="VEO (µV)")
    left.set_title(f"{len(blinks)} blinks, and their mean", fontsize=9, loc="left")
    if "amplitude_deg" in saccades:
        unit, sizes, speeds = "°", saccades["amplitude_deg"], saccades["peak_speed_deg_s"]
    else:
        unit, sizes, speeds = (
            "µV",
            1e6 * np.hypot(saccades["heo_v"], saccades["veo_v"]),
            1e6 * saccades["peak_speed_v_s"],
        )
    right.scatter(sizes, speeds, 6, BLUE, alpha=0.5, linewidths=0, rasterized=True)
    right.set(xlabel=f"Size ({unit})", ylabel=f"Peak speed ({unit}/s)", xlim=(0, None), ylim=(0, None))
    right.set_title(f"{len(saccades)} saccades: the main sequence", fontsize=9, loc="left")
    return figure
