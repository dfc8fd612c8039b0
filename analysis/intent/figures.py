"""Figures of the moving-balls analysis."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.metrics import roc_curve

from analysis.reporting.plots import BLUE, COLOURS, GREY, ORANGE, RED, SKY, new_figure

STYLES = {"SMB": (BLUE, "-"), "SSB": (SKY, "--"), "FA": (ORANGE, "-."), "CT": (RED, "-")}
_LOCKS = {"trigger": "Time from the trigger (s)", "onset": "Time from pursuit onset (s)"}


def averages_figure(averages: pd.DataFrame, channel: str) -> Figure:
    locks = [lock for lock in _LOCKS if lock in set(averages["lock"])]
    figure, axes = new_figure(1, len(locks), 3.6, sharey=True)
    for ax, lock in zip(axes, locks, strict=True):
        for condition, (colour, dashes) in STYLES.items():
            rows = averages[(averages["lock"] == lock) & (averages["condition"] == condition)]
            if len(rows):
                ax.plot(
                    rows["time_s"],
                    rows["uv"],
                    dashes,
                    color=colour,
                    lw=1.4,
                    label=f"{condition} (n = {rows['n'].max()})",
                )
                ax.fill_between(
                    rows["time_s"],
                    rows["uv"] - rows["sem_uv"],
                    rows["uv"] + rows["sem_uv"],
                    color=colour,
                    alpha=0.15,
                    lw=0,
                )
        ax.axvline(0, color=GREY, lw=0.8)
        ax.axhline(0, color=GREY, lw=0.5)
        ax.set_xlabel(_LOCKS[lock])
        ax.locator_params(axis="x", nbins=5)
    axes[0].set_ylabel(f"{channel} (µV)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def decoding_figure(predictions: pd.DataFrame, scores: pd.DataFrame, methods: list[str]) -> Figure:
    figure, (curves, bars) = new_figure(1, 2, 3.8)
    for index, method in enumerate(methods):
        if not len(rows := predictions[predictions["method"] == method]):
            continue
        false_alarms, hits, _ = roc_curve(rows["label"], rows["probability"])
        curves.plot(false_alarms, hits, ["-", "--", "-.", ":"][index % 4], color=COLOURS[index], label=method)
    curves.plot([0, 1], [0, 1], color=GREY, lw=0.6)
    curves.set(xlabel="1 − specificity", ylabel="Sensitivity")
    curves.legend(frameon=False, loc="lower right")
    overall = scores[scores["subset"] == "all"]
    names = list(dict.fromkeys(overall.loc[overall["metric"] == "auc", "method"]))
    for metric, label, shift, fill in (("auc_cv", "unseen blocks", -0.15, None), ("auc", "holdout", 0.15, "white")):
        if len(rows := overall[overall["metric"] == metric]):
            places = np.array([names.index(name) for name in rows["method"]]) + shift
            colours = [BLUE if name in methods else GREY for name in rows["method"]]
            bars.hlines(places, rows["ci_low"], rows["ci_high"], color=colours, lw=1)
            bars.scatter(rows["value"], places, 26, fill or colours, edgecolors=colours, zorder=3, label=label)
    bars.axvline(0.5, color=GREY, lw=0.6)
    bars.set(yticks=range(len(names)), yticklabels=names, xlabel="AUC, with 95% interval", xlim=(0.15, 1.01))
    bars.invert_yaxis()
    bars.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), handletextpad=0, columnspacing=1)
    return figure
