"""Judging gaze triggers from the EEG as it arrives, and training for that in a session's break."""

from pathlib import Path

import numpy as np

from analysis.intent.classifier import load_classifier
from analysis.intent.features import FeatureMaker
from analysis.signals import History
from protocols.errors import OculabError
from protocols.rig.streams import StreamInfo
from protocols.session.markers import Marker
from protocols.signals.decoders import INTENT_CHANNELS, INTENT_STREAM, Output

_KEPT_S = 5.0
_HOLE_S = 0.06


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
        self._history = History(len(self.ch_names), self._maker.n_wanted + round(_KEPT_S * self.sfreq))
        self._asked = 0
        self._waiting: list[Marker] = []
        self._classifier.predict(
            self._maker(np.zeros((len(self.ch_names), self._maker.n_needed)))[None]
        )  # traces a network

    def see(self, marker: Marker) -> None:
        if marker.event == "trigger":
            self._waiting.append(marker)

    def trigger(self, time: float) -> int:
        """Ask for a verdict on the EEG up to this time. Returns the number that its row will begin with."""
        self._asked += 1
        self.see(Marker("trigger", self._asked, time=time))
        return self._asked

    def process(self, data: np.ndarray, times: np.ndarray) -> list[Output]:
        self._history.append(data, times)
        stamps, rows, needed = [], [], self._maker.n_needed
        while self._waiting and len(self._history.times):
            moment = self._waiting[0].time + self._delay_s
            (later,) = np.nonzero(self._history.times >= moment - 0.5 / self.sfreq)
            if not len(later):
                break
            trigger, end = self._waiting.pop(0), int(later[0])
            # A window with a hole in it gets no verdict, and the task then falls back on gaze.
            if (
                end >= needed
                and abs(self._history.times[end] - self._history.times[end - needed] - needed / self.sfreq) < _HOLE_S
            ):
                features = self._maker(self._history.data[:, self._unbroken_from(end) : end])
                probability = float(self._classifier.predict(features[None])[0])
                stamps.append(moment)
                rows.append((trigger.seq, probability, probability > self._classifier.threshold))
        return [(np.array(stamps), np.array(rows, float).reshape(-1, len(INTENT_CHANNELS)))]

    def _unbroken_from(self, end: int) -> int:
        first = max(0, end - self._maker.n_wanted)
        steps = np.diff(self._history.times[first : end - self._maker.n_needed + 1])
        (holes,) = np.nonzero(np.abs(steps - 1 / self.sfreq) > _HOLE_S)
        return first + (int(holes[-1]) + 1 if len(holes) else 0)
