"""Judging gaze triggers from the EEG as it arrives, and training for that in a session's break."""

from pathlib import Path

import numpy as np

from analysis.intent.classifier import fit_classifier, load_classifier, save_classifier
from analysis.intent.features import FeatureMaker
from analysis.intent.pipeline import intent_card, labelled_trials
from analysis.intent.trials import find_trials
from analysis.reading.load import load_recording
from analysis.settings import IntentSettings, ReadSettings
from protocols.decoders import INTENT_CHANNELS, INTENT_STREAM, Output
from protocols.errors import OculabError
from protocols.markers import Marker
from protocols.streams import StreamInfo

_KEPT_S = 5.0


class IntentDecoder:
    """One verdict for each trigger marker, as soon as the trigger's own sample has come."""

    needs_markers = True

    def __init__(self, model: Path) -> None:
        self._classifier, card = load_classifier(model)
        if card.preprocessing.get("as_cut"):
            raise OculabError(
                f"{model} was trained on ready-cut epochs, whose filtering cannot be repeated live. Train on a "
                "balls session."
            )
        self._maker, self._delay_s = FeatureMaker(**card.preprocessing), card.details["display_delay_s"]
        self.ch_names, self.sfreq = card.ch_names, card.sfreq
        notes = {"method": card.method, "threshold": str(self._classifier.threshold), "delay_s": f"{self._delay_s:.4f}"}
        self.outputs = [
            StreamInfo(INTENT_STREAM, "Decision", [{"label": n} for n in INTENT_CHANNELS], 0, "double64", notes=notes)
        ]
        self._data, self._times = np.zeros((len(self.ch_names), 0)), np.zeros(0)
        self._waiting: list[Marker] = []
        self._classifier.predict(
            self._maker(np.zeros((len(self.ch_names), self._maker.n_needed)))[None]
        )  # traces a network

    def see(self, marker: Marker) -> None:
        if marker.event == "trigger":
            self._waiting.append(marker)

    def process(self, data: np.ndarray, times: np.ndarray) -> list[Output]:
        self._data, self._times = np.hstack([self._data, data]), np.r_[self._times, times]
        stamps, rows, needed = [], [], self._maker.n_needed
        while self._waiting and len(self._times):
            moment = self._waiting[0].time + self._delay_s
            (later,) = np.nonzero(self._times >= moment - 0.5 / self.sfreq)
            if not len(later):
                break
            trigger, end = self._waiting.pop(0), int(later[0])
            # A window with a hole in it gets no verdict, and the task then falls back on gaze.
            if end >= needed and abs(self._times[end] - self._times[end - needed] - needed / self.sfreq) < 0.06:
                probability = float(self._classifier.predict(self._maker(self._data[:, end - needed : end])[None])[0])
                stamps.append(moment)
                rows.append((trigger.seq, probability, probability > self._classifier.threshold))
        kept = round(_KEPT_S * self.sfreq)
        self._data, self._times = self._data[:, -kept:], self._times[-kept:]
        return [(np.array(stamps), np.array(rows, float).reshape(-1, len(INTENT_CHANNELS)))]


def train_for_closed_loop(session: Path, out: Path) -> str:
    """Fit on every trial of the training blocks, save to `out`, and return a sentence for the experimenter."""
    recording = load_recording(session, ReadSettings())
    protocol = recording.require_task("balls").protocol
    assert protocol.task == "balls"
    settings = IntentSettings(specificity=protocol.closed_loop.specificity)
    trials = find_trials(recording, settings)
    trials.table = trials.table[trials.table["block"] <= protocol.closed_loop.training_blocks]
    data = labelled_trials(trials)
    if shortage := data.shortage(settings.min_epochs):
        raise OculabError(f"Too few trials: {shortage}.")
    classifier = fit_classifier("auto", data.x[:, data.eeg], data.y, data.sfreq, settings, seed=0)
    save_classifier(out, classifier, intent_card(trials, "auto"))
    return f"The classifier is ready: validation AUC {classifier.validation_auc:.2f} on {len(data.x)} epochs."
