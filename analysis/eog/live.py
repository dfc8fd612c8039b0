"""Forehead EOG as the samples arrive: HEO and VEO, blinks, closures and saccades, and features of drowsiness."""

import json
from collections import deque
from dataclasses import asdict
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from analysis.eog.band import Band
from analysis.eog.blinks import AFTER_S, Blink, Closures, Lids, Step, find_blinks, find_steps, smoothed
from analysis.eog.events import LidEvents, moving_lids, usable_spans
from analysis.eog.live_by_thresholds import ByThresholds, is_slow
from analysis.eog.saccades import Eyes, find_saccades
from analysis.glitches import mend_glitches
from analysis.models import ModelCard, load_arrays, load_card, model_folder
from analysis.signals import CausalFilter, butterworth, notch
from protocols.rig.channels import HEO, VEO
from protocols.rig.streams import DECODED_PREFIX, StreamInfo
from protocols.session.markers import Marker
from protocols.signals.decoders import Output

_SHARP_HZ = 30.0
_CONTEXT_S = 6.0  # more than any event and its wait, so the history that decides an event is always whole
_WAIT_S = 1.3  # by then a blink that a saccade or a step might have been the start of is over
_LOOK_EVERY_S = 0.1
_SLOW_SPEED_SDS = 6.0


class Detector(Protocol):
    features: dict[str, str]

    def __call__(self, eog: np.ndarray, times: np.ndarray) -> tuple[list[tuple[float, dict[str, Any]]], Output]:
        """From unfiltered HEO and VEO: events with their times, and the features of each second that has ended."""


def eog_model(
    band: Band, weights: np.ndarray, method: str, window_s: float, simulated: bool, source: str
) -> tuple[ModelCard, dict[str, Any]]:
    """A card and arrays, with this person's blink size and noise."""
    preprocessing = {"highpass_hz": band.band_hz[0], "mains_hz": band.mains_hz}
    eog = weights @ band.wiring @ band.raw
    found = LidEvents.find(eog[1], band.sfreq, usable_spans(band.edges, band.good, band.sfreq))
    details = {"window_s": window_s, "lids": asdict(found.lids), "eyes": asdict(found.saccades_beside(eog)[1])}
    card = ModelCard("eog", method, band.ch_names, band.sfreq, preprocessing, simulated, [source], details)
    return card, {"weights": weights, "wiring": band.wiring}


class ByShape:
    """The detectors of a whole recording, on the last seconds. Each event is sent at one fixed sample, so chunks of
    any size give the same events in the same order."""

    features = ByThresholds.features | {"closed_share": "share"}

    def __init__(self, card: ModelCard) -> None:
        self._sfreq, self._lids, self._eyes = card.sfreq, Lids(**card.details["lids"]), Eyes(**card.details["eyes"])
        self._second, self._window = round(card.sfreq), round(card.details["window_s"])
        self._hop = next(n for n in range(round(_LOOK_EVERY_S * card.sfreq), 0, -1) if not self._second % n)
        self._closures = Closures(self._lids, card.sfreq)
        self._eog, self._times, self._first, self._done = np.zeros((2, 0)), np.zeros(0), 0, 0
        self._closed: deque[tuple[int, int, int, float]] = deque()
        self._slow: deque[bool] = deque(maxlen=self._window)
        self._closed_at: dict[int, float] = {}

    def __call__(self, eog: np.ndarray, times: np.ndarray) -> tuple[list[tuple[float, dict[str, Any]]], Output]:
        self._eog, self._times = np.hstack([self._eog, eog]), np.r_[self._times, times]
        first, old, now = self._first, self._done, (self._first + len(self._times)) // self._hop * self._hop
        if now == old:
            return [], (np.zeros(0), np.zeros((0, len(self.features))))
        mended = self._eog[:, : now - first].copy()
        for row in mended:
            mend_glitches(row)
        smooth = smoothed(mended, self._sfreq)
        events = sorted(self._events(mended, smooth[1], range(old - first, now - first)), key=lambda each: each[:2])
        ends = range((old // self._second + 1) * self._second, now + 1, self._second)
        rows = [self._features(end, smooth[0]) for end in ends]
        output = self._times[[end - 1 - first for end in ends]], np.array(rows).reshape(-1, len(self.features))
        self._done, self._first = now, max(first, now - round(_CONTEXT_S * self._sfreq))
        self._eog, self._times = self._eog[:, self._first - first :], self._times[self._first - first :]
        return [event[1:] for event in events], output

    def _events(self, eog: np.ndarray, veo: np.ndarray, due: range) -> list[tuple[int, float, dict[str, Any]]]:
        sfreq, first, times = self._sfreq, self._first, self._times
        soon, late = round((AFTER_S + 0.1) * sfreq), round(_WAIT_S * sfreq)
        blinks, events = find_blinks(veo, sfreq, self._lids), list[tuple[int, float, dict[str, Any]]]()
        steps = find_steps(veo, sfreq, self._lids, blinks)
        for blink in (blink for blink in blinks if blink.peak + soon in due):
            duration = (blink.stop - blink.start) / sfreq
            fields = {"event": "blink", "amplitude_v": round(blink.amplitude, 10), "duration_s": duration}
            events.append((blink.peak + soon, times[blink.peak], fields))
            self._closed.append((first + blink.peak + soon, first + blink.closed[0], first + blink.closed[1], duration))
        lids: list[Blink | Step] = [*blinks, *steps]
        for event in sorted((event for event in lids if event[0] + late in due), key=lambda event: event[0]):
            sample = first + event[0]
            pair = self._closures.see(event._replace(sample=sample) if isinstance(event, Step) else event)
            if pair:
                fields = {"event": "closure", "duration_s": (sample - pair[0].sample) / sfreq}
                events.append((event[0] + late, self._closed_at[pair[0].sample], fields))
                self._closed.append((sample + late, pair[0].sample, sample, np.nan))
            self._closed_at = {sample: times[event[0]]}
        spans = moving_lids(blinks, [(step, step) for step in steps if self._lids.closes(step)], sfreq)
        for saccade in find_saccades(eog, sfreq, self._eyes, spans):
            if saccade.stop + late in due:
                fields = {"event": "saccade", "heo_v": round(saccade.heo, 10), "veo_v": round(saccade.veo, 10)}
                fields["duration_s"] = (saccade.stop - saccade.start) / sfreq
                events.append((saccade.stop + late, times[saccade.start], fields))
        return events

    def _features(self, end: int, heo: np.ndarray) -> tuple[float, ...]:
        last = max(1, end - self._first - self._hop)  # smoothing looks a little ahead
        speed = _SLOW_SPEED_SDS * self._eyes.noise[1][0]
        self._slow.append(last >= self._second and is_slow(heo[last - self._second : last], speed))
        start = end - len(self._slow) * self._second
        self._closed = deque(each for each in self._closed if each[0] >= start)
        known = [each for each in self._closed if each[0] < end]
        durations = [each[3] for each in known if np.isfinite(each[3])]
        closed = sum(max(0, stop - max(start, onset)) for _, onset, stop, _ in known) / (end - start)
        rate = 60 * len(durations) / len(self._slow)
        return rate, float(np.mean(durations)) if durations else np.nan, float(np.mean(self._slow)), closed


class EogDecoder:
    needs_markers = False

    def __init__(self, card: ModelCard, arrays: dict[str, np.ndarray]) -> None:
        self.ch_names, self.sfreq, self._weights = card.ch_names, card.sfreq, arrays["weights"] @ arrays["wiring"]
        band = butterworth(self.sfreq, card.preprocessing["highpass_hz"], _SHARP_HZ)
        self._sharp = CausalFilter(np.vstack([band, notch(self.sfreq, card.preprocessing["mains_hz"])]))
        self._detector: Detector = ByShape(card) if "lids" in card.details else ByThresholds(card)
        eog = [{"label": name, "unit": "volts", "type": "EOG"} for name in (HEO, VEO)]
        features = [{"label": name, "unit": unit} for name, unit in self._detector.features.items()]
        caveat = {"window_s": str(card.details["window_s"]), "note": "Features, not a validated measure of vigilance."}
        self.outputs = [
            StreamInfo(DECODED_PREFIX + "eog", "EOG", eog, self.sfreq, notes={"method": card.method}),
            StreamInfo(DECODED_PREFIX + "eye-events", "Markers", [{"label": "event"}], format="string"),
            StreamInfo(
                DECODED_PREFIX + "drowsiness", "Features", features, self.sfreq / round(self.sfreq), notes=caveat
            ),
        ]

    @classmethod
    def load(cls, model: Path) -> "EogDecoder":
        return cls(load_card(model, "eog"), load_arrays(model_folder(model) / "arrays.npz"))

    def see(self, marker: Marker) -> None:
        pass

    def process(self, data: np.ndarray, times: np.ndarray) -> list[Output]:
        eog = (self._weights[:, :, None] * data).sum(axis=1)  # a matrix product's rounding depends on its size
        events, features = self._detector(eog, times)
        texts = np.array([json.dumps(fields) for _, fields in events], object).reshape(-1, 1)
        return [(times, self._sharp(eog).T), (np.array([time for time, _ in events], float), texts), features]
