"""Live blinks and saccades by fixed velocity thresholds, for models stored by release 0.1.0."""

from collections import deque
from typing import Any

import numpy as np

from analysis.eog.drowsiness import FEATURE_UNITS, is_slow_eye_movement
from analysis.eog.jammes import LOWPASS_HZ, Blink, BlinkThresholds, find_blinks
from analysis.legacy_0_1.threshold_saccades import SaccadeThresholds, find_saccades
from analysis.models import ModelCard
from analysis.signals import CausalFilter, butterworth
from protocols.signals.decoders import Output

_HISTORY_S = 5.0
# A saccade is reported only this long after its end, since it may turn out to be the start of a blink.
_SACCADE_WAIT_S = 1.3


class ByThresholds:
    """An `analysis.eog.live.Detector` that uses the thresholds in a model's card. It finds no long closures."""

    features = {name: FEATURE_UNITS[name] for name in ("blink_rate", "blink_duration", "slow_eye_movement_share")}

    def __init__(self, card: ModelCard) -> None:
        self._sfreq = card.sfreq
        self._samples_per_second = round(card.sfreq)
        self._lowpass = CausalFilter(butterworth(card.sfreq, None, LOWPASS_HZ))
        self._blink_thresholds = BlinkThresholds(**card.details["blinks"])
        self._saccade_thresholds = SaccadeThresholds(**card.details["saccades"])
        # The history: low-passed HEO and VEO, and the time of each sample.
        self._smooth = np.zeros((2, 0))
        self._times = np.zeros(0)
        self._n_seen = 0
        # These two have one entry for each second of the sliding window.
        window_s = round(card.details["window_s"])
        self._blink_durations: deque[list[float]] = deque(maxlen=window_s)
        self._slow_seconds: deque[bool] = deque(maxlen=window_s)

    def __call__(self, eog: np.ndarray, times: np.ndarray) -> tuple[list[tuple[float, dict[str, Any]]], Output]:
        """Take the next chunk of HEO and VEO, and return the events and the features that it completes."""
        first_new = len(self._times)
        self._smooth = np.hstack([self._smooth, self._lowpass(eog)])
        self._times = np.r_[self._times, times]

        blinks = find_blinks(self._smooth[1], self._sfreq, self._blink_thresholds)
        events = self._events_due(blinks, first_new)

        first_end = first_new + (-self._n_seen - 1) % self._samples_per_second
        second_ends = list(range(first_end, len(self._times), self._samples_per_second))
        rows = [self._add_second(end, blinks) for end in second_ends]
        features = self._times[second_ends], np.array(rows).reshape(-1, len(self.features))

        n_kept = round(_HISTORY_S * self._sfreq)
        self._smooth = self._smooth[:, -n_kept:]
        self._times = self._times[-n_kept:]
        self._n_seen += len(times)
        return events, features

    def _events_due(self, blinks: list[Blink], first_new: int) -> list[tuple[float, dict[str, Any]]]:
        """Return the time and the fields of each event that is due at one of the new samples."""
        # Each entry holds the sample at which the event is due, the sample at which it happened, and its fields.
        found: list[tuple[int, int, dict[str, Any]]] = []
        for blink in blinks:
            fields = {"event": "blink", "amplitude_v": blink.amplitude, "duration_s": self._duration_s(blink)}
            found.append((blink.stop, blink.peak, fields))
        wait = round(_SACCADE_WAIT_S * self._sfreq)
        for saccade in find_saccades(self._smooth, self._sfreq, self._saccade_thresholds, blinks):
            fields = {"event": "saccade", "heo_v": saccade.heo, "veo_v": saccade.veo}
            found.append((saccade.stop + wait, saccade.start, fields))
        found.sort(key=lambda event: event[:2])
        return [(self._times[sample], fields) for due, sample, fields in found if first_new <= due < len(self._times)]

    def _add_second(self, end: int, blinks: list[Blink]) -> tuple[float, float, float]:
        """Move the window on by the second whose last sample is `end`, and return the window's features."""
        before = end - self._samples_per_second
        self._blink_durations.append([self._duration_s(blink) for blink in blinks if before < blink.stop <= end])
        heo = self._smooth[0, before + 1 : end + 1]
        self._slow_seconds.append(is_slow_eye_movement(heo, self._saccade_thresholds.heo))

        durations = [duration for second in self._blink_durations for duration in second]
        blinks_per_minute = 60 * len(durations) / len(self._blink_durations)
        mean_duration_s = float(np.mean(durations)) if durations else np.nan
        return blinks_per_minute, mean_duration_s, float(np.mean(self._slow_seconds))

    def _duration_s(self, blink: Blink) -> float:
        return (blink.stop - blink.start) / self._sfreq
