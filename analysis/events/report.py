"""Write the report on a lab's own task, and that task's section of a study. The sentences are in `report.j2`."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from analysis.events.epochs import LOWPASS_HZ
from analysis.events.figures import averages_figure, shared_good_channels
from analysis.events.result import EventsResult
from analysis.reporting.prose import prose
from analysis.reporting.quality import add_quality, session_title
from analysis.reporting.report import AnalysisResult, Report
from analysis.settings import AnalysisSettings
from analysis.study.group import Group
from protocols.tasks.own import OwnProtocol

AVERAGES = "events-ave.fif"
_TEXT = prose(__file__)


def write_report(result: EventsResult, out: Path, settings: AnalysisSettings) -> AnalysisResult:
    """Write a session's report, its table of events and its averages into the folder `out`."""
    recording = result.recording
    protocol = recording.require_task(OwnProtocol)
    report = Report(out, session_title(protocol.task, recording), recording.simulated)
    add_quality(report, recording)

    report.heading("Events")
    report.save_table(result.events, "events")
    counts = _count_outcomes(result.events, protocol)
    report.table(counts.rename(columns=str.capitalize).rename_axis("Event").reset_index(), _TEXT.counts())
    n_averaged = counts["averaged"]
    mostly_left_out = counts.index[n_averaged < counts.sum(axis=1) / 2].tolist()
    if mostly_left_out:
        report.warnings.append(_TEXT.mostly_left_out(mostly_left_out))
    if result.averages:
        _add_averages(report, result.averages, settings.events.channel)

    verdict = _TEXT.verdict(int(n_averaged.sum()), len(result.events), n_averaged.to_dict())
    methods = _TEXT.methods(protocol, LOWPASS_HZ, settings.events.max_range_uv)
    return report.finish(verdict, methods, result.scores.table, settings, ["events"])


def _count_outcomes(events: pd.DataFrame, protocol: OwnProtocol) -> pd.DataFrame:
    """Count each of the protocol's events, in a column "averaged" and a column for each reason for leaving one out."""
    outcomes = events["left_out"].replace("", "averaged")
    counts = pd.crosstab(events["condition"], outcomes).reindex(protocol.events, fill_value=0)
    reasons = [column for column in counts.columns if column != "averaged"]
    return counts.reindex(columns=["averaged", *reasons], fill_value=0)


def _add_averages(report: Report, averages: list[Any], channel: str) -> None:
    """Save and plot the averages, and warn of bad channels."""
    mne.write_evokeds(report.file(AVERAGES), averages, overwrite=True, verbose="error")
    bad_channels = averages[0].info["bads"]
    if bad_channels:
        report.warnings.append(_TEXT.bad_channels(bad_channels))
    report.heading("Averages")
    report.figure(averages_figure(averages, channel), "averages", _TEXT.averages())


def add_group(group: Group) -> str:
    """Add the counts of epochs and the grand averages to a study's report, and return a sentence for its verdict."""
    task = group.sessions[0].header.protocol.task
    counts = group.wide("average", "n_epochs").fillna(0).astype(int)
    group.report.table(counts.rename_axis("Participant").reset_index(), _TEXT.group_counts())
    grand_averages = []
    for name, by_participant in _read_averages(group).items():
        grand_average = _grand_average(name, by_participant)
        if grand_average is None:
            group.report.warnings.append(_TEXT.no_group_average(name))
        else:
            grand_averages.append(grand_average)
    if grand_averages:
        figure = averages_figure(grand_averages, group.settings.events.channel)
        group.report.figure(figure, task, _TEXT.group_averages())
    return _TEXT.group_verdict(task, int((counts.sum(axis=1) > 0).sum()))


def _read_averages(group: Group) -> dict[str, dict[str, list[Any]]]:
    """Read every session's `mne.Evoked`, and return them by event and then by participant."""
    by_event: dict[str, dict[str, list[Any]]] = {}
    for session, path in group.files(AVERAGES):
        for evoked in mne.read_evokeds(path, verbose="error"):
            by_participant = by_event.setdefault(evoked.comment, {})
            by_participant.setdefault(session.participant, []).append(evoked)
    return by_event


def _grand_average(name: str, by_participant: dict[str, list[Any]]) -> Any:
    """Average one event across participants. Return None if the sessions' times differ, or they share no channel.

    Each participant counts equally. A participant's own sessions are weighted by their numbers of epochs.
    """
    all_averages = [evoked for sessions in by_participant.values() for evoked in sessions]
    channels = shared_good_channels(all_averages)
    time_axes = {(evoked.info["sfreq"], len(evoked.times), round(evoked.tmin, 4)) for evoked in all_averages}
    if not channels or len(time_axes) > 1:
        return None
    means = []
    for sessions in by_participant.values():
        data = [evoked.get_data(channels) for evoked in sessions]
        means.append(np.average(data, axis=0, weights=[evoked.nave for evoked in sessions]))
    first = all_averages[0]
    info = first.copy().pick(channels).info
    return mne.EvokedArray(np.mean(means, axis=0), info, first.tmin, comment=name, nave=len(means), verbose="error")
