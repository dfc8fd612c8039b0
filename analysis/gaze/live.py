"""Gaze position from the EEG as it arrives, as a stream that can stand in for a tracker."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from analysis.gaze.continuous import RATE_HZ, Continuous, Follower, Frames
from analysis.gaze.course import Targets
from analysis.gaze.model import GazeModel, load_gaze_model
from analysis.gaze.sessions import causal_filter
from analysis.models import ModelCard
from protocols.decoders import GAZE_STREAM, LiveDecoder, Output
from protocols.errors import OculabError
from protocols.markers import Marker
from protocols.streams import StreamInfo

_BREAK_S = 0.5


def gaze_decoder(path: Path) -> LiveDecoder:
    model, card = load_gaze_model(path)
    if model.continuous:
        return ContinuousDecoder(model.continuous, card)
    if not card.preprocessing["causal"] or card.preprocessing["as_cut"]:
        raise OculabError(
            f"{path} was trained with a filter that looks ahead. Train on grid sessions with `oculab gaze --model "
            "continuous`, or with --causal."
        )
    return WindowDecoder(model, card)


def _stream(card: ModelCard, rate: float, delay_s: float) -> StreamInfo:
    channels = [{"label": axis, "type": f"Screen{axis.upper()}", "eye": "both", "unit": "mm"} for axis in "xy"]
    notes = {"origin": "centre", "method": card.method, "delay_s": f"{delay_s:g}"}
    notes |= {name: f"{card.details[name]:.2f}" for name in ("mean_distance_mm", "mean_distance_deg")}
    notes["measured_on"] = card.details.get("measured_on", "fixations of grid dots; it is larger in free viewing")
    return StreamInfo(GAZE_STREAM, "Gaze", channels, rate, notes=notes)


class ContinuousDecoder:
    """Markers are optional. With them it re-anchors at each dot and each selected ball."""

    needs_markers = True

    def __init__(self, model: Continuous, card: ModelCard) -> None:
        self.ch_names, self.sfreq, self._model, self._mains_hz = (
            card.ch_names,
            card.sfreq,
            model,
            card.preprocessing["mains_hz"],
        )
        self._targets, self._last_time = Targets(card.preprocessing["mm_per_px"]), np.nan
        self._start()
        self.outputs = [_stream(card, float(model.rate), self._frames.delay_s)]

    def _start(self) -> None:
        self._frames, self._follower = Frames(self.sfreq, self._mains_hz), Follower(self._model)

    def see(self, marker: Marker) -> None:
        self._targets.see(marker)

    def anchor(self, time: float, x_mm: float, y_mm: float) -> None:
        """Say where the eyes rest for the 0.15 s from `time` on, before those samples are processed."""
        self._targets.add(time, np.array([x_mm, y_mm]))

    def process(self, data: np.ndarray, times: np.ndarray) -> list[Output]:
        breaks = np.flatnonzero(np.diff(times, prepend=self._last_time) > _BREAK_S).tolist()
        stamps, positions = [], []
        for number, (start, stop) in enumerate(pairwise([0, *breaks, len(times)])):
            if number:  # an amplifier that comes back has other offsets
                self._start()
            frames, ends = self._frames(data[:, start:stop])
            stamps.append(times[start + ends])
            positions.append(self._follower(frames, self._targets.at(stamps[-1])))
        self._last_time = times[-1] if len(times) else self._last_time
        return [(np.concatenate(stamps), np.vstack(positions))]


class WindowDecoder:
    needs_markers = False

    def __init__(self, model: GazeModel, card: ModelCard) -> None:
        self._model = model
        self.ch_names, self.sfreq, self._length = card.ch_names, card.sfreq, card.details["n_times"]
        self._filter, self._hop = (
            causal_filter(card.sfreq, card.preprocessing["causal_band_hz"]),
            max(1, round(card.sfreq / RATE_HZ)),
        )
        self._window, self._seen = np.zeros((self._length, len(self.ch_names)), np.float32), 0
        self.outputs = [_stream(card, card.sfreq / self._hop, card.preprocessing["causal_delay_s"])]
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
