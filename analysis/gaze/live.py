"""Decode gaze from the EEG as it arrives, into a stream that can stand in for an eye tracker."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from analysis import legacy_0_1
from analysis.gaze.course import Targets
from analysis.gaze.follower import Continuous, Follower
from analysis.gaze.frames import RATE_HZ, Frames
from analysis.gaze.model import GazeModel, load_gaze_model
from analysis.gaze.sessions import causal_filter
from analysis.models import ModelCard
from protocols.errors import OculabError
from protocols.rig.streams import StreamInfo
from protocols.session.markers import Marker
from protocols.signals.decoders import GAZE_STREAM, LiveDecoder, Output

_RESTART_GAP_S = 0.5  # After a longer gap the decoder starts afresh: an amplifier that reconnects has new offsets.


def gaze_decoder(path: Path) -> LiveDecoder:
    """Load a saved gaze model as a live decoder. It must be continuous, or have been trained with a causal filter."""
    model, card = load_gaze_model(path)
    if model.continuous:
        return ContinuousDecoder(model.continuous, card)
    if not card.preprocessing["causal"] or card.preprocessing["as_cut"]:
        raise OculabError(
            f"{path} was trained with a filter that looks ahead. Train on grid sessions with `oculab gaze --model "
            "continuous`, or with --causal."
        )
    return WindowDecoder(model, card)


def _stream_info(card: ModelCard, rate: float, delay_s: float) -> StreamInfo:
    """Describe the output stream. Its notes state the delay, and the error that the model had in its test."""
    channels = [{"label": axis, "type": f"Screen{axis.upper()}", "eye": "both", "unit": "mm"} for axis in "xy"]
    notes = {
        "origin": "centre",
        "method": card.method,
        "delay_s": f"{delay_s:g}",
        "mean_distance_mm": f"{card.details['mean_distance_mm']:.2f}",
        "mean_distance_deg": f"{card.details['mean_distance_deg']:.2f}",
        "measured_on": card.details.get("measured_on", legacy_0_1.GAZE_MEASURED_ON),
    }
    return StreamInfo(GAZE_STREAM, "Gaze", channels, rate, notes=notes)


class ContinuousDecoder:
    """Runs a continuous model live. It works without markers; with them, it corrects its drift at each known target."""

    needs_markers = True

    def __init__(self, model: Continuous, card: ModelCard) -> None:
        self.ch_names = card.ch_names
        self.sfreq = card.sfreq
        self._model = model
        self._mains_hz = card.preprocessing["mains_hz"]
        self._targets = Targets(card.preprocessing["mm_per_px"])
        self._last_time = np.nan
        self._restart()
        self.outputs = [_stream_info(card, float(model.rate), self._framer.delay_s)]

    def _restart(self) -> None:
        self._framer = Frames(self.sfreq, self._mains_hz)
        self._follower = Follower(self._model)

    def see(self, marker: Marker) -> None:
        """Take a marker of the task. Dots and selected balls are known targets."""
        self._targets.see(marker)

    def anchor(self, time: float, x_mm: float, y_mm: float) -> None:
        """State where the eyes rest for the 0.15 s from `time` on. Call this before those samples are processed."""
        self._targets.add(time, np.array([x_mm, y_mm]))

    def process(self, data: np.ndarray, times: np.ndarray) -> list[Output]:
        """Decode a chunk of (channels, samples) in volts. Return the time stamps, and gaze as (frames, 2) in mm."""
        intervals_s = np.diff(times, prepend=self._last_time)
        gaps = np.flatnonzero(intervals_s > _RESTART_GAP_S).tolist()
        stamps = []
        positions = []
        for index, (start, stop) in enumerate(pairwise([0, *gaps, len(times)])):
            if index > 0:
                self._restart()
            frames, ends = self._framer(data[:, start:stop])
            frame_times = times[start + ends]
            stamps.append(frame_times)
            positions.append(self._follower(frames, self._targets.at(frame_times)))
        if len(times):
            self._last_time = times[-1]
        return [(np.concatenate(stamps), np.vstack(positions))]


class WindowDecoder:
    """Runs a model of windows live, by applying it to the latest window about 25 times a second."""

    needs_markers = False

    def __init__(self, model: GazeModel, card: ModelCard) -> None:
        self.ch_names = card.ch_names
        self.sfreq = card.sfreq
        self._model = model
        self._filter = causal_filter(card.sfreq, card.preprocessing["causal_band_hz"])
        self._window_samples = card.details["n_times"]
        self._hop_samples = max(1, round(card.sfreq / RATE_HZ))
        self._window = np.zeros((self._window_samples, len(self.ch_names)), np.float32)
        self._n_seen = 0
        self.outputs = [_stream_info(card, card.sfreq / self._hop_samples, card.preprocessing["causal_delay_s"])]
        # A network is compiled at its first call, which is slow. That must not happen while the stream is running.
        self._model.predict(self._window[None])

    def see(self, marker: Marker) -> None:
        """Ignore the marker."""

    def process(self, data: np.ndarray, times: np.ndarray) -> list[Output]:
        """Decode a chunk of (channels, samples) in volts. Return the time stamps, and gaze as (windows, 2) in mm."""
        filtered = self._filter(1e6 * data).T.astype(np.float32)
        recent = np.vstack([self._window, filtered])
        # A window ends at every hop, counted from the start of the stream, once enough samples have come to fill it.
        first_end = (-self._n_seen - 1) % self._hop_samples
        hop_ends = range(first_end, len(times), self._hop_samples)
        ends = [end for end in hop_ends if self._n_seen + end + 1 >= self._window_samples]
        positions = []
        for end in ends:
            window = recent[end + 1 : end + 1 + self._window_samples]
            positions.append(self._model.predict(window[None])[0])
        self._window = recent[-self._window_samples :]
        self._n_seen += len(times)
        return [(times[ends], np.array(positions).reshape(-1, 2))]
