"""Forehead EOG as the samples arrive: HEO and VEO, blinks and saccades, and features of drowsiness."""

import json
from collections import deque
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from analysis.eog.band import Band
from analysis.eog.blinks import LOWPASS_HZ, BlinkThresholds, find_blinks
from analysis.eog.saccades import SaccadeThresholds, find_saccades
from analysis.models import ModelCard, load_arrays, load_card, model_folder
from analysis.signals import CausalFilter, butterworth, notch
from protocols.channels import HEO, VEO
from protocols.decoders import Output
from protocols.markers import Marker
from protocols.streams import DECODED_PREFIX, StreamInfo

FEATURES = {"blink_rate": "1/min", "blink_duration": "seconds", "slow_eye_movement_share": "share"}
_SHARP_HZ = 30.0
_CONTEXT_S = 5.0  # more than any event and its wait, so the history that decides an event is always whole
_SACCADE_WAIT_S = 1.3  # by then a blink that it might have been the start of is over
_SLOW_TRAVEL_S = 0.12  # seconds at the saccade threshold's speed: a slow movement covers at least this much in a second


class _Chain:
    def __init__(self, card: ModelCard, arrays: dict[str, np.ndarray]) -> None:
        sfreq, low_hz = card.sfreq, card.preprocessing["highpass_hz"]
        self._weights = arrays["weights"] @ arrays["wiring"]
        self._sharp = CausalFilter(
            np.vstack([butterworth(sfreq, low_hz, _SHARP_HZ), notch(sfreq, card.preprocessing["mains_hz"])])
        )
        # No high-pass for events: its decay after a saccade would look like a slow movement.
        self._smooth = CausalFilter(butterworth(sfreq, None, LOWPASS_HZ))

    def __call__(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mixed = (self._weights[:, :, None] * data).sum(
            axis=1
        )  # not a matrix product, whose rounding depends on the size
        return self._sharp(mixed), self._smooth(mixed)


def eog_model(
    band: Band, weights: np.ndarray, method: str, window_s: float, simulated: bool, source: str
) -> tuple[ModelCard, dict[str, Any]]:
    """A card and arrays, with the event thresholds measured on this recording through the causal filters."""
    preprocessing = {"highpass_hz": band.band_hz[0], "mains_hz": band.mains_hz}
    card = ModelCard(
        "eog", method, band.ch_names, band.sfreq, preprocessing, simulated, [source], {"window_s": window_s}
    )
    arrays = {"weights": weights, "wiring": band.wiring}
    smooth = band.in_trials(_Chain(card, arrays)(band.raw)[1])
    card.details["blinks"] = asdict(BlinkThresholds.relative_to(smooth[1], band.sfreq))
    card.details["saccades"] = asdict(SaccadeThresholds.relative_to(smooth, band.sfreq))
    return card, arrays


class EogDecoder:
    needs_markers = False

    def __init__(self, card: ModelCard, arrays: dict[str, np.ndarray]) -> None:
        self.ch_names, self.sfreq, self._chain = card.ch_names, card.sfreq, _Chain(card, arrays)
        self._blinks, self._saccades = (
            BlinkThresholds(**card.details["blinks"]),
            SaccadeThresholds(**card.details["saccades"]),
        )
        self._second, self._wait = round(self.sfreq), round(_SACCADE_WAIT_S * self.sfreq)
        self._smooth, self._times, self._seen = np.zeros((2, 0)), np.zeros(0), 0
        self._seconds: deque[tuple[list[float], bool]] = deque(maxlen=round(card.details["window_s"]))
        eog = [{"label": name, "unit": "volts", "type": "EOG"} for name in (HEO, VEO)]
        features = [{"label": name, "unit": unit} for name, unit in FEATURES.items()]
        caveat = {"window_s": str(card.details["window_s"]), "note": "Features, not a validated measure of vigilance."}
        self.outputs = [
            StreamInfo(DECODED_PREFIX + "eog", "EOG", eog, self.sfreq, notes={"method": card.method}),
            StreamInfo(DECODED_PREFIX + "eye-events", "Markers", [{"label": "event"}], format="string"),
            StreamInfo(DECODED_PREFIX + "drowsiness", "Features", features, self.sfreq / self._second, notes=caveat),
        ]

    @classmethod
    def load(cls, model: Path) -> "EogDecoder":
        return cls(load_card(model, "eog"), load_arrays(model_folder(model) / "arrays.npz"))

    def see(self, marker: Marker) -> None:
        pass

    def process(self, data: np.ndarray, times: np.ndarray) -> list[Output]:
        sharp, smooth = self._chain(data)
        self._smooth, self._times = np.hstack([self._smooth, smooth]), np.r_[self._times, times]
        old, size = len(self._times) - len(times), len(self._times)
        blinks = find_blinks(self._smooth[1], self.sfreq, self._blinks)
        saccades = find_saccades(self._smooth, self.sfreq, self._saccades, blinks)
        # Each event is sent at one fixed sample, so chunks of any size give the same events in the same order.
        due: list[tuple[int, int, dict[str, Any]]] = [
            (
                b.stop,
                b.peak,
                {"event": "blink", "amplitude_v": b.amplitude, "duration_s": (b.stop - b.start) / self.sfreq},
            )
            for b in blinks
        ]
        due += [(s.stop + self._wait, s.start, {"event": "saccade", "heo_v": s.heo, "veo_v": s.veo}) for s in saccades]
        events = sorted((event for event in due if old <= event[0] < size), key=lambda event: event[:2])

        ends = list(range(old + (-self._seen - 1) % self._second, size, self._second))
        blink_stops = np.array([blink.stop for blink in blinks])
        features = []
        for end in ends:
            first, last = blink_stops.searchsorted([end - self._second, end], side="right")
            self._seconds.append(([(b.stop - b.start) / self.sfreq for b in blinks[first:last]], self._is_slow(end)))
            durations = [duration for each, _ in self._seconds for duration in each]
            slow = np.mean([is_slow for _, is_slow in self._seconds])
            features.append(
                (60 * len(durations) / len(self._seconds), np.mean(durations) if durations else np.nan, slow)
            )
        outputs: list[Output] = [
            (times, sharp.T),
            (
                self._times[[event[1] for event in events]],
                np.array([json.dumps(event[2]) for event in events], object).reshape(-1, 1),
            ),
            (self._times[ends], np.array(features).reshape(-1, len(FEATURES))),
        ]
        kept = round(_CONTEXT_S * self.sfreq)
        self._smooth, self._times, self._seen = self._smooth[:, -kept:], self._times[-kept:], self._seen + len(times)
        return outputs

    def _is_slow(self, end: int) -> bool:
        """Whether the eyes travelled sideways in this second, and no quarter of it held most of the way."""
        heo = self._smooth[0, end - self._second + 1 : end + 1]
        quarter = max(1, self._second // 4)
        return bool(
            np.ptp(heo) > max(_SLOW_TRAVEL_S * self._saccades.heo, np.abs(heo[quarter:] - heo[:-quarter]).max() / 0.75)
        )
