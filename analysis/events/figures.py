"""The figure of the averages by event."""

import math
from typing import Any

import mne
from matplotlib.figure import Figure

from analysis.reporting.plots import COLOURS, new_figure
from protocols.rig.channels import canonical

_MAX_COLUMNS = 3
_DASHES = ("-", "--", ":", "-.")


def shared_good_channels(averages: list[Any]) -> list[str]:
    """Return the channels that every one of these `mne.Evoked` has, and that none marks as bad."""
    names = list(averages[0].ch_names)
    for evoked in averages:
        names = [name for name in names if name in evoked.ch_names and name not in evoked.info["bads"]]
    return names


def averages_figure(averages: list[Any], channel: str) -> Figure:
    """Plot all events at one electrode in the first panel, and all electrodes for one event in each further panel."""
    n_panels = len(averages) + 1
    n_columns = min(_MAX_COLUMNS, n_panels)
    n_rows = math.ceil(n_panels / n_columns)
    figure, axes = new_figure(n_rows, n_columns, 0.4 + 2.4 * n_rows, sharey=True)
    overview = axes[0]
    electrode = _choose_electrode(averages, canonical(channel))
    for index, evoked in enumerate(averages):
        ax = axes[index + 1]
        colour = COLOURS[index % len(COLOURS)]
        rows = mne.pick_types(evoked.info, eeg=True, eog="eeg" not in evoked)
        ax.plot(evoked.times, 1e6 * evoked.data[rows].T, color=colour, lw=0.5, alpha=0.7)
        ax.set_title(f"{evoked.comment} (n = {evoked.nave})", fontsize=9, loc="left")
        wave_uv = 1e6 * evoked.get_data([electrode])[0]
        overview.plot(evoked.times, wave_uv, _DASHES[index % len(_DASHES)], color=colour, label=evoked.comment)
    overview.set_title(electrode, fontsize=9, loc="left")
    overview.set_ylabel("µV")
    overview.legend(frameon=False, fontsize=8, ncols=1 + len(averages) // 8)
    for ax in axes[:n_panels]:
        ax.axvline(0, color="0.7", lw=0.8, zorder=0)
        ax.set_xlabel("From the event (s)")
    for ax in axes[n_panels:]:
        ax.set_axis_off()
    return figure


def _choose_electrode(averages: list[Any], wanted: str) -> str:
    """Return the wanted electrode if it is good in all averages, or else the first good one, or else the first."""
    good = shared_good_channels(averages)
    if wanted in good:
        return wanted
    return good[0] if good else averages[0].ch_names[0]
