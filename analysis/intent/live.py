"""Classify each gaze trigger from the EEG as it arrives."""

from pathlib import Path

import numpy as np

from analysis.intent.classifier import load_classifier
from analysis.intent.features import FeatureMaker
from analysis.signals import History
from protocols.errors import OculabError
from protocols.rig.streams import StreamInfo
from protocols.session.markers import Marker
from protocols.signals.decoders import INTENT_CHANNELS, INTENT_STREAM, Output

# This much EEG is kept beyond what the features use, so that a marker which comes late can still be answered.
_SPARE_HISTORY_S = 5.0
# Time stamps that are off by more than this mean that samples were lost.
_MAX_GAP_S = 0.06


class IntentDecoder:
    """The `LiveDecoder` of an intent model. It answers each trigger as soon as the trigger's own sample has come."""

    needs_markers = True

    def __init__(self, model: Path) -> None:
        self._classifier, card = load_classifier(model)
        if card.preprocessing.get("as_cut"):
            raise OculabError(
                f"{model} was trained on ready-cut epochs, whose filtering cannot be repeated live. Train on a "
                "balls session."
            )
        self.ch_names = card.ch_names
        self.sfreq = card.sfreq
        self._maker = FeatureMaker(**card.preprocessing)
        self._delay_s = card.details["display_delay_s"]
        self._history = History(len(self.ch_names), self._maker.n_wanted + round(_SPARE_HISTORY_S * self.sfreq))
        self._n_asked = 0
        self._waiting: list[Marker] = []

        channels = [{"label": name} for name in INTENT_CHANNELS]
        notes = {"method": card.method, "threshold": str(self._classifier.threshold), "delay_s": f"{self._delay_s:.4f}"}
        self.outputs = [StreamInfo(INTENT_STREAM, "Decision", channels, 0, "double64", notes=notes)]
        # A network's first prediction is slow, because TensorFlow traces it. So make one now.
        self._probability(np.zeros((len(self.ch_names), self._maker.n_needed)))

    def see(self, marker: Marker) -> None:
        """Note a trigger marker, which `process` will answer. Other markers are ignored."""
        if marker.event == "trigger":
            self._waiting.append(marker)

    def trigger(self, time: float) -> int:
        """Ask for a verdict on the EEG up to this time. Return the number that its row will begin with."""
        self._n_asked += 1
        self.see(Marker("trigger", self._n_asked, time=time))
        return self._n_asked

    def process(self, data: np.ndarray, times: np.ndarray) -> list[Output]:
        """Take the next chunk (`ch_names`, samples) in volts, and answer the triggers that it reaches.

        Each row holds the trigger's number, the probability that it was intentional, and 1 to accept or 0 to refuse.
        """
        self._history.append(data, times)
        stamps = []
        rows = []
        while self._waiting:
            moment = self._waiting[0].time + self._delay_s
            from_trigger_on = np.flatnonzero(self._history.times >= moment - 0.5 / self.sfreq)
            if not len(from_trigger_on):
                break
            trigger = self._waiting.pop(0)
            end = int(from_trigger_on[0])
            # A window with a gap in it gets no verdict, and the task then falls back on gaze.
            if self._has_whole_window(end):
                probability = self._probability(self._history.data[:, self._start_after_gaps(end) : end])
                stamps.append(moment)
                rows.append((trigger.seq, probability, probability > self._classifier.threshold))
        return [(np.array(stamps), np.array(rows, float).reshape(-1, len(INTENT_CHANNELS)))]

    def _probability(self, samples: np.ndarray) -> float:
        features = self._maker(samples)
        return float(self._classifier.predict(features[None])[0])

    def _has_whole_window(self, end: int) -> bool:
        """Tell whether the history has, without a gap, the samples that the features need before sample `end`."""
        n_needed = self._maker.n_needed
        if end < n_needed:
            return False
        duration_s = self._history.times[end] - self._history.times[end - n_needed]
        return abs(duration_s - n_needed / self.sfreq) < _MAX_GAP_S

    def _start_after_gaps(self, end: int) -> int:
        """Return the first sample to use for the drift: as early as wanted, but after the last gap."""
        first = max(0, end - self._maker.n_wanted)
        intervals_s = np.diff(self._history.times[first : end - self._maker.n_needed + 1])
        gaps = np.flatnonzero(np.abs(intervals_s - 1 / self.sfreq) > _MAX_GAP_S)
        if len(gaps):
            return first + int(gaps[-1]) + 1
        return first
