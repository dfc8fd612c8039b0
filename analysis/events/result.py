"""Averages by event. Nothing is written here."""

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
    recording: Recording
    events: pd.DataFrame
    averages: list[Any]
    """An `mne.Evoked` for each event that has any epoch."""
    scores: Scores


def analyse(recording: Recording, settings: AnalysisSettings) -> EventsResult:
    epochs, events = own_epochs(recording)
    averages, scores = [], Scores(recording.participant, "events", "average", recording.simulated)
    if epochs is not None:
        rows = mne.pick_types(epochs.info, eeg=True) if "eeg" in epochs else slice(None)
        calm = np.ptp(epochs.get_data()[:, rows], axis=2).max(axis=1) <= 1e-6 * settings.events.max_range_uv
        events.loc[events.index[events["left_out"] == ""][~calm], "left_out"] = "amplitude"
        for name, code in epochs.event_id.items():
            if len(own := np.flatnonzero(calm & (epochs.events[:, 2] == code))):
                averages.append(epochs[own].average(picks="all"))
                averages[-1].comment = name
    for name, own in events.groupby("condition", sort=False):
        scores.add("average", str(name), "n_epochs", (own["left_out"] == "").sum(), len(own))
    return EventsResult(recording, events, averages, scores)
