"""The report on a lab's own task, and its section of a study's."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from analysis.events.epochs import LOWPASS_HZ
from analysis.events.result import EventsResult
from analysis.reporting.plots import COLOURS, new_figure
from analysis.reporting.prose import prose
from analysis.reporting.quality import add_quality, session_title
from analysis.reporting.report import AnalysisResult, Report
from analysis.settings import AnalysisSettings
from analysis.study.group import Group
from protocols.rig.channels import canonical
from protocols.tasks.own import OwnProtocol

AVERAGES = "events-ave.fif"
_TEXT = prose(__file__)


def write_report(result: EventsResult, out: Path, settings: AnalysisSettings) -> AnalysisResult:
    recording, events = result.recording, result.events
    protocol = recording.require_task(OwnProtocol)
    report = Report(out, session_title(protocol.task, recording), recording.simulated)
    add_quality(report, recording)
    report.heading("Events")
    report.save_table(events, "events")
    fates = events["left_out"].replace("", "averaged")
    counts = pd.crosstab(events["condition"], fates).reindex(protocol.events, fill_value=0)
    counts = counts.reindex(columns=list(dict.fromkeys(["averaged", *counts])), fill_value=0)
    report.table(counts.rename(columns=str.capitalize).rename_axis("Event").reset_index(), _TEXT.counts())
    if few := counts.index[counts["averaged"] < counts.sum(axis=1) / 2].tolist():
        report.warnings.append(_TEXT.few(few))
    if result.averages:
        mne.write_evokeds(report.file(AVERAGES), result.averages, overwrite=True, verbose="error")
        if bad := result.averages[0].info["bads"]:
            report.warnings.append(_TEXT.bad(bad))
        report.heading("Averages")
        report.figure(averages_figure(result.averages, settings.events.channel), "averages", _TEXT.averages())
    verdict = _TEXT.verdict(int(counts["averaged"].sum()), len(events), counts["averaged"].to_dict())
    methods = _TEXT.methods(protocol, LOWPASS_HZ, settings.events.max_range_uv)
    return report.finish(verdict, methods, result.scores.table, settings, ["events"])


def add_group(group: Group) -> str:
    counts = group.wide("average", "n_epochs").fillna(0).astype(int)
    group.report.table(counts.rename_axis("Participant").reset_index(), _TEXT.group_counts())
    own: dict[str, dict[str, list[Any]]] = {}
    for session, path in group.files(AVERAGES):
        for evoked in mne.read_evokeds(path, verbose="error"):
            own.setdefault(evoked.comment, {}).setdefault(session.participant, []).append(evoked)
    means = []
    for name, people in own.items():
        every = [evoked for sessions in people.values() for evoked in sessions]
        shared = [c for c in every[0].ch_names if all(c in e.ch_names and c not in e.info["bads"] for e in every)]
        if not shared or len({(e.info["sfreq"], len(e.times), round(e.tmin, 4)) for e in every}) > 1:
            group.report.warnings.append(_TEXT.unlike(name))
            continue
        each = [np.average([e.get_data(shared) for e in s], 0, [e.nave for e in s]) for s in people.values()]
        info = every[0].copy().pick(shared).info
        means.append(mne.EvokedArray(np.mean(each, axis=0), info, every[0].tmin, name, len(each), verbose="error"))
    if means:
        figure = averages_figure(means, group.settings.events.channel)
        group.report.figure(figure, group.sessions[0].header.protocol.task, _TEXT.group_averages())
    return _TEXT.group_verdict(group.sessions[0].header.protocol.task, len(group.people))


def averages_figure(averages: list[Any], channel: str) -> Figure:
    """One electrode with every event, and then every electrode for each event."""
    columns = min(3, len(averages) + 1)
    lines = -(-(len(averages) + 1) // columns)
    figure, axes = new_figure(lines, columns, 0.4 + 2.4 * lines, sharey=True)
    good = [
        name
        for name in averages[0].ch_names
        if all(name in e.ch_names and name not in e.info["bads"] for e in averages)
    ]
    site = canonical(channel) if canonical(channel) in good else next(iter(good), averages[0].ch_names[0])
    for number, (evoked, ax) in enumerate(zip(averages, axes[1:], strict=False)):
        colour, rows = COLOURS[number % len(COLOURS)], mne.pick_types(evoked.info, eeg=True, eog="eeg" not in evoked)
        ax.plot(evoked.times, 1e6 * evoked.data[rows].T, color=colour, lw=0.5, alpha=0.7)
        ax.set_title(f"{evoked.comment} (n = {evoked.nave})", fontsize=9, loc="left")
        style = ("-", "--", ":", "-.")[number % 4]
        axes[0].plot(evoked.times, 1e6 * evoked.get_data([site])[0], style, color=colour, label=evoked.comment)
    axes[0].set_title(site, fontsize=9, loc="left")
    axes[0].set_ylabel("µV")
    axes[0].legend(frameon=False, fontsize=8, ncols=1 + len(averages) // 8)
    for ax in axes[: len(averages) + 1]:
        ax.axvline(0, color="0.7", lw=0.8, zorder=0)
        ax.set_xlabel("From the event (s)")
    for ax in axes[len(averages) + 1 :]:
        ax.set_axis_off()
    return figure
