"""Average the epochs of a lab's own task by event. Nothing is written to disk here."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import pandas as pd

from analysis.events.epochs import own_epochs
from analysis.reading.recording import Recording
from analysis.reporting.tables import Scores
from analysis.settings import AnalysisSettings


@dataclass(frozen=True)
class EventsResult:
    """All that the report on a lab's own task is written from."""

    recording: Recording
    events: pd.DataFrame
    """A row for every event. `left_out` says why it was not averaged, and is empty if it was."""
    averages: list[Any]
    """An `mne.Evoked` for each kind of event that has any epoch."""
    scores: Scores


def analyse(recording: Recording, settings: AnalysisSettings) -> EventsResult:
    """Cut the epochs, reject those with too large a range, and average the rest by event."""
    epochs, events = own_epochs(recording)
    averages = []
    if epochs is not None:
        is_clean = _within_range(epochs, settings.events.max_range_uv)
        events_with_epoch = events.index[events["left_out"] == ""]
        events.loc[events_with_epoch[~is_clean], "left_out"] = "amplitude"
        averages = _average_by_event(epochs, is_clean)

    scores = Scores(recording.participant, "events", "average", recording.simulated)
    for name, rows in events.groupby("condition", sort=False):
        n_averaged = (rows["left_out"] == "").sum()
        scores.add("average", str(name), "n_epochs", n_averaged, len(rows))
    return EventsResult(recording, events, averages, scores)


def _within_range(epochs: Any, max_range_uv: float) -> np.ndarray:
    """Tell for each epoch whether all good EEG channels stay within the range. Without EEG, all channels count."""
    rows = mne.pick_types(epochs.info, eeg=True) if "eeg" in epochs else slice(None)
    ranges_v = np.ptp(epochs.get_data()[:, rows], axis=2)
    return ranges_v.max(axis=1) <= 1e-6 * max_range_uv


def _average_by_event(epochs: Any, is_clean: np.ndarray) -> list[Any]:
    """Return an `mne.Evoked`, with the event's name as its comment, for each event that has a clean epoch."""
    averages = []
    for name, code in epochs.event_id.items():
        chosen = np.flatnonzero(is_clean & (epochs.events[:, 2] == code))
        if len(chosen):
            evoked = epochs[chosen].average(picks="all")
            evoked.comment = name
            averages.append(evoked)
    return averages
