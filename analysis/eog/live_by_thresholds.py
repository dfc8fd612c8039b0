"""Live events by fixed velocity thresholds, for models saved by 0.1.0, which must keep their outputs."""

from collections import deque
from typing import Any

import numpy as np

from analysis.eog.jammes import LOWPASS_HZ, BlinkThresholds, find_blinks
from analysis.eog.threshold_saccades import SaccadeThresholds, find_saccades
from analysis.models import ModelCard
from analysis.signals import CausalFilter, butterworth
from protocols.signals.decoders import Output

_CONTEXT_S = 5.0
_SACCADE_WAIT_S = 1.3
_SLOW_TRAVEL_S = 0.12  # a slow movement covers in a second at least what a saccade's least speed does in this time
_FEATURES = {"blink_rate": "1/min", "blink_duration": "seconds", "slow_eye_movement_share": "share"}


def is_slow(heo: np.ndarray, saccade_speed: float) -> bool:
    """Whether the eyes travelled sideways in this second, and no quarter of it held most of the way."""
    quarter = max(1, len(heo) // 4)
    return bool(np.ptp(heo) > max(_SLOW_TRAVEL_S * saccade_speed, np.abs(heo[quarter:] - heo[:-quarter]).max() / 0.75))


class ByThresholds:
    features = _FEATURES

    def __init__(self, card: ModelCard) -> None:
        self._sfreq, self._filter = card.sfreq, CausalFilter(butterworth(card.sfreq, None, LOWPASS_HZ))
        self._blinks = BlinkThresholds(**card.details["blinks"])
        self._saccades = SaccadeThresholds(**card.details["saccades"])
        self._second, self._wait = round(card.sfreq), round(_SACCADE_WAIT_S * card.sfreq)
        self._smooth, self._times, self._seen = np.zeros((2, 0)), np.zeros(0), 0
        self._seconds: deque[tuple[list[float], bool]] = deque(maxlen=round(card.details["window_s"]))

    def __call__(self, eog: np.ndarray, times: np.ndarray) -> tuple[list[tuple[float, dict[str, Any]]], Output]:
        self._smooth, self._times = np.hstack([self._smooth, self._filter(eog)]), np.r_[self._times, times]
        sfreq, old, size = self._sfreq, len(self._times) - len(times), len(self._times)
        blinks = find_blinks(self._smooth[1], sfreq, self._blinks)
        saccades = find_saccades(self._smooth, sfreq, self._saccades, blinks)
        due: list[tuple[int, int, dict[str, Any]]] = [
            (b.stop, b.peak, {"event": "blink", "amplitude_v": b.amplitude, "duration_s": (b.stop - b.start) / sfreq})
            for b in blinks
        ]
        due += [(s.stop + self._wait, s.start, {"event": "saccade", "heo_v": s.heo, "veo_v": s.veo}) for s in saccades]
        due = sorted((event for event in due if old <= event[0] < size), key=lambda event: event[:2])
        ends = list(range(old + (-self._seen - 1) % self._second, size, self._second))
        blink_stops, features = np.array([blink.stop for blink in blinks]), []
        for end in ends:
            first, last = blink_stops.searchsorted([end - self._second, end], side="right")
            slow = is_slow(self._smooth[0, end - self._second + 1 : end + 1], self._saccades.heo)
            self._seconds.append(([(b.stop - b.start) / sfreq for b in blinks[first:last]], slow))
            durations = [duration for each, _ in self._seconds for duration in each]
            rate, share = 60 * len(durations) / len(self._seconds), np.mean([each for _, each in self._seconds])
            features.append((rate, np.mean(durations) if durations else np.nan, share))
        events = [(self._times[event[1]], event[2]) for event in due]
        output = self._times[ends], np.array(features).reshape(-1, len(self.features))
        kept = round(_CONTEXT_S * sfreq)
        self._smooth, self._times, self._seen = self._smooth[:, -kept:], self._times[-kept:], self._seen + len(times)
        return events, output
