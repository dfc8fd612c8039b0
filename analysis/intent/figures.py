"""The figures of the moving-balls analysis."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.metrics import roc_curve

from analysis.intent.metrics import CHANCE_AUC
from analysis.reporting.plots import BLUE, COLOURS, GREY, ORANGE, RED, SKY, new_figure

_CONDITION_STYLES = {"SMB": (BLUE, "-"), "SSB": (SKY, "--"), "FA": (ORANGE, "-."), "CT": (RED, "-")}
_TIME_LABELS = {"trigger": "Time from the trigger (s)", "onset": "Time from pursuit onset (s)"}
_ROC_DASHES = ("-", "--", "-.", ":")


def averages_figure(averages: pd.DataFrame, channel: str) -> Figure:
    """Plot each condition's average with its standard error. The table is that of `summaries.averages`."""
    locks = [lock for lock in _TIME_LABELS if lock in set(averages["lock"])]
    figure, axes = new_figure(1, len(locks), 3.6, sharey=True)
    for ax, lock in zip(axes, locks, strict=True):
        for condition, (colour, dashes) in _CONDITION_STYLES.items():
            rows = averages[(averages["lock"] == lock) & (averages["condition"] == condition)]
            if not len(rows):
                continue
            label = f"{condition} (n = {rows['n'].max()})"
            ax.plot(rows["time_s"], rows["uv"], dashes, color=colour, lw=1.4, label=label)
            low, high = rows["uv"] - rows["sem_uv"], rows["uv"] + rows["sem_uv"]
            ax.fill_between(rows["time_s"], low, high, color=colour, alpha=0.15, lw=0)
        ax.axvline(0, color=GREY, lw=0.8)
        ax.axhline(0, color=GREY, lw=0.5)
        ax.set_xlabel(_TIME_LABELS[lock])
        ax.locator_params(axis="x", nbins=5)
    axes[0].set_ylabel(f"{channel} (µV)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def decoding_figure(predictions: pd.DataFrame, scores: pd.DataFrame, methods: list[str]) -> Figure:
    """Plot the ROC curves of `methods` on the left, and the AUCs of all methods and controls on the right."""
    figure, (left, right) = new_figure(1, 2, 3.8)
    _plot_roc_curves(left, predictions, methods)
    _plot_aucs(right, scores, methods)
    return figure


def _plot_roc_curves(ax: Axes, predictions: pd.DataFrame, methods: list[str]) -> None:
    for index, method in enumerate(methods):
        rows = predictions[predictions["method"] == method]
        if len(rows):
            false_alarms, hits, _ = roc_curve(rows["label"], rows["probability"])
            ax.plot(false_alarms, hits, _ROC_DASHES[index % len(_ROC_DASHES)], color=COLOURS[index], label=method)
    ax.plot([0, 1], [0, 1], color=GREY, lw=0.6)
    ax.set(xlabel="1 − specificity", ylabel="Sensitivity")
    ax.legend(frameon=False, loc="lower right")


def _plot_aucs(ax: Axes, scores: pd.DataFrame, methods: list[str]) -> None:
    """Plot each AUC with its interval: filled for unseen blocks, hollow for the holdout, and grey for a control."""
    overall = scores[scores["subset"] == "all"]
    names = list(dict.fromkeys(overall.loc[overall["metric"] == "auc", "method"]))
    for metric, label, shift, fill in (("auc_cv", "unseen blocks", -0.15, None), ("auc", "holdout", 0.15, "white")):
        rows = overall[overall["metric"] == metric]
        if not len(rows):
            continue
        places = np.array([names.index(name) for name in rows["method"]]) + shift
        colours = [BLUE if name in methods else GREY for name in rows["method"]]
        ax.hlines(places, rows["ci_low"], rows["ci_high"], color=colours, lw=1)
        ax.scatter(rows["value"], places, 26, fill or colours, edgecolors=colours, zorder=3, label=label)
    ax.axvline(CHANCE_AUC, color=GREY, lw=0.6)
    ax.set(yticks=range(len(names)), yticklabels=names, xlabel="AUC, with 95% interval", xlim=(0.15, 1.01))
    ax.invert_yaxis()
    ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), handletextpad=0, columnspacing=1)
