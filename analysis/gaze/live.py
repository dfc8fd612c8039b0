"""Gaze position from the EEG as it arrives, as a stream that can stand in for a tracker."""

from pathlib import Path

import numpy as np

from analysis.gaze.model import load_gaze_model
from analysis.gaze.sessions import causal_filter
from protocols.decoders import Output
from protocols.errors import OculabError
from protocols.markers import Marker
from protocols.streams import DECODED_PREFIX, StreamInfo

_RATE_HZ = 25.0


class GazeDecoder:
    needs_markers = False

    def __init__(self, model: Path) -> None:
        self._model, card = load_gaze_model(model)
        if not card.preprocessing["causal"] or card.preprocessing["as_cut"]:
            raise OculabError(
                f"{model} was trained with a filter that looks ahead. Train on grid sessions with `oculab gaze "
                "--causal`."
            )
        self.ch_names, self.sfreq, self._length = card.ch_names, card.sfreq, card.details["n_times"]
        self._filter, self._hop = (
            causal_filter(card.sfreq, card.preprocessing["causal_band_hz"]),
            max(1, round(card.sfreq / _RATE_HZ)),
        )
        self._window, self._seen = np.zeros((self._length, len(self.ch_names)), np.float32), 0
        channels = [{"label": axis, "type": f"Screen{axis.upper()}", "eye": "both", "unit": "mm"} for axis in "xy"]
        errors = {name: f"{card.details[name]:.2f}" for name in ("mean_distance_mm", "mean_distance_deg")}
        notes = {
            "origin": "centre",
            "method": card.method,
            "delay_s": str(card.preprocessing["causal_delay_s"]),
            **errors,
        }
        self.outputs = [StreamInfo(DECODED_PREFIX + "gaze", "Gaze", channels, card.sfreq / self._hop, notes=notes)]
        self._model.predict(self._window[None])  # traces a network

    def see(self, marker: Marker) -> None:
        pass

    def process(self, data: np.ndarray, times: np.ndarray) -> list[Output]:
        recent = np.vstack([self._window, self._filter(1e6 * data).T.astype(np.float32)])
        ends = [
            end
            for end in range((-self._seen - 1) % self._hop, len(times), self._hop)
            if self._seen + end + 1 >= self._length
        ]
        positions = [self._model.predict(recent[None, end + 1 : end + 1 + self._length])[0] for end in ends]
        self._window, self._seen = recent[-self._length :], self._seen + len(times)
        return [(times[ends], np.array(positions).reshape(-1, 2))]
