"""Forehead EOG as the samples arrive: HEO and VEO, blinks, closures and saccades, and features of drowsiness."""

import json
from collections import deque
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from analysis.eog.band import Band
from analysis.eog.closures import Closures, Step, first_sample, is_closing, is_within_closure
from analysis.eog.drowsiness import FEATURE_UNITS, is_slow_eye_movement
from analysis.eog.events import usable_spans
from analysis.eog.hills import AFTER_S, Hill
from analysis.eog.person import Found, Person
from analysis.eog.ramps import Saccade
from analysis.glitches import mend_glitches
from analysis.legacy_0_1.live_by_thresholds import ByThresholds
from analysis.legacy_0_2.eye_rules import ShapeRules
from analysis.models import ModelCard, load_arrays, load_card, model_folder
from analysis.reading.recording import Recording
from analysis.signals import CausalFilter, butterworth, notch
from protocols.rig.channels import HEO, VEO
from protocols.rig.streams import DECODED_PREFIX, StreamInfo
from protocols.session.markers import Marker
from protocols.signals.decoders import Output

_OUTPUT_LOWPASS_HZ = 30.0
# A blink is sent this long after its peak, when all the samples that decide it have come.
_BLINK_WAIT_S = AFTER_S + 0.1
# A saccade or a step may turn out to be the start of a blink. After this long, that blink would be over.
_WAIT_S = 1.3
_SEARCH_EVERY_S = 0.1
# For the rule on slow eye movements, the lowest speed of a saccade is this many SDs of HEO's velocity.
_SACCADE_SPEED_SDS = 6.0
_VOLT_DECIMALS = 10


class Detector(Protocol):
    """Finds eye events and features of drowsiness in a stream of HEO and VEO."""

    features: dict[str, str]
    """The unit of each feature, in the order of the output's columns."""

    def __call__(self, eog: np.ndarray, times: np.ndarray) -> tuple[list[tuple[float, dict[str, Any]]], Output]:
        """Take the next chunk (2, samples) of unfiltered HEO and VEO in volts.

        Return the time and fields of each new event, and the features for each second that has ended.
        """


def eog_model(
    band: Band, weights: np.ndarray, method: str, window_s: float, recording: Recording
) -> tuple[ModelCard, dict[str, Any]]:
    """Return the card and arrays of a live model with these weights (2, 4), and this person's blink size and noise."""
    eog = weights @ band.wiring @ band.raw
    for signal in eog:
        mend_glitches(signal)
    pieces = [eog[:, start:stop] for start, stop in usable_spans(band.edges, band.good, band.sfreq)]
    person = Person.measure(pieces, band.sfreq, recording.highpass_hz).for_another_session()
    card = ModelCard(
        kind="eog",
        method=method,
        ch_names=band.ch_names,
        sfreq=band.sfreq,
        preprocessing={"highpass_hz": band.band_hz[0], "mains_hz": band.mains_hz},
        simulated=recording.simulated,
        trained_on=[recording.identity],
        details={"window_s": window_s, "person": person.for_card()},
    )
    return card, {"weights": weights, "wiring": band.wiring}


class _Event(NamedTuple):
    """An event to be sent. `due` is the sample of the history at which it is sent, and `time` is when it happened."""

    due: int
    time: float
    fields: dict[str, Any]


class _ClosedSpan(NamedTuple):
    """A span with closed eyes, and the sample at which it became known. All count from the start of the stream."""

    known_at: int
    start: int
    stop: int
    blink_duration_s: float | None
    """None for a long closure."""


class ByShape:
    """A `Detector` that runs the offline detectors of blinks and saccades on the last few seconds.

    Each event is sent at one fixed sample, so chunks of any size give the same events in the same order.
    """

    features = FEATURE_UNITS

    def __init__(self, card: ModelCard) -> None:
        self._sfreq = card.sfreq
        self._rules: Person | ShapeRules
        if "person" in card.details:
            self._rules = Person.from_card(card.details["person"])
        else:
            self._rules = ShapeRules(card.details, card.sfreq)
        self._closures = Closures(self._rules.lids, card.sfreq)
        self._samples_per_second = round(card.sfreq)
        self._wait = round(_WAIT_S * card.sfreq)
        # A search is made every `_hop` samples. It divides a second, so that every second ends at a search.
        longest_hop = round(_SEARCH_EVERY_S * card.sfreq)
        self._hop = next(hop for hop in range(longest_hop, 0, -1) if self._samples_per_second % hop == 0)

        # The history, and the number in the stream of its first sample.
        self._eog = np.zeros((2, 0))
        self._times = np.zeros(0)
        self._history_start = 0
        self._n_searched = 0
        # The time of the last step or blink. If that was a closing, it may have left the history by the reopening.
        self._last_lid_time = np.nan

        # What the features' sliding window holds.
        self._closed_spans: list[_ClosedSpan] = []
        self._slow_seconds: deque[bool] = deque(maxlen=round(card.details["window_s"]))

    def __call__(self, eog: np.ndarray, times: np.ndarray) -> tuple[list[tuple[float, dict[str, Any]]], Output]:
        self._eog = np.hstack([self._eog, eog])
        self._times = np.r_[self._times, times]
        n_received = self._history_start + len(self._times)
        search_to = n_received // self._hop * self._hop
        if search_to == self._n_searched:
            return [], (np.zeros(0), np.zeros((0, len(self.features))))

        new_samples = range(self._n_searched - self._history_start, search_to - self._history_start)
        mended = self._eog[:, : new_samples.stop].copy()
        for signal in mended:
            mend_glitches(signal)
        found = self._rules.search(mended)
        events = self._events_due(found, new_samples)

        second = self._samples_per_second
        second_ends = range((self._n_searched // second + 1) * second, search_to + 1, second)
        rows = [self._add_second(end, found.smooth_heo) for end in second_ends]
        stamps = self._times[[end - 1 - self._history_start for end in second_ends]]

        self._n_searched = search_to
        self._forget_before(search_to - round(self._rules.history_s * self._sfreq))
        features = np.array(rows).reshape(-1, len(self.features))
        return [(event.time, event.fields) for event in events], (stamps, features)

    def _forget_before(self, sample: int) -> None:
        """Drop the history before this sample of the stream."""
        n_dropped = max(0, sample - self._history_start)
        self._eog = self._eog[:, n_dropped:]
        self._times = self._times[n_dropped:]
        self._history_start += n_dropped

    def _events_due(self, found: Found, new_samples: range) -> list[_Event]:
        """Return in order the events of the history that are due at one of its `new_samples`."""
        looks = found.saccades if isinstance(self._rules, Person) else []
        events = self._blinks_due(found.blinks, new_samples)
        events += self._closures_due([*found.blinks, *found.steps, *looks], new_samples)
        events += self._saccades_due(self._outside_closings(found), new_samples)
        return sorted(events, key=lambda event: (event.due, event.time))

    def _outside_closings(self, found: Found) -> list[Saccade]:
        """The reopening may not have come yet, so only the time around each closing is kept free of saccades."""
        if isinstance(self._rules, ShapeRules):  # These have not searched there.
            return found.saccades
        closings = [(step, step) for step in found.steps if is_closing(step, self._rules.lids)]
        return [
            each for each in found.saccades if not any(is_within_closure(each, pair, self._sfreq) for pair in closings)
        ]

    def _blinks_due(self, blinks: list[Hill], new_samples: range) -> list[_Event]:
        """Return the blinks that are due, and note them for the features."""
        offset = self._history_start
        wait = round(_BLINK_WAIT_S * self._sfreq)
        events = []
        for blink in blinks:
            due = blink.peak + wait
            if due not in new_samples:
                continue
            duration_s = (blink.stop - blink.start) / self._sfreq
            fields = {"event": "blink", "amplitude_v": round(blink.amplitude, _VOLT_DECIMALS), "duration_s": duration_s}
            events.append(_Event(due, self._times[blink.peak], fields))
            start, stop = blink.closed
            self._closed_spans.append(_ClosedSpan(offset + due, offset + start, offset + stop, duration_s))
        return events

    def _closures_due(self, lid_events: list[Hill | Step | Saccade], new_samples: range) -> list[_Event]:
        """Return the long closures that are due, and note them for the features."""
        events = []
        for event in sorted(lid_events, key=first_sample):
            in_history = first_sample(event)
            due = in_history + self._wait
            if due not in new_samples:
                continue
            # A closure can outlast the history, so steps are paired by their samples in the stream.
            in_stream = self._history_start + in_history
            closure = self._closures.see(event._replace(sample=in_stream) if isinstance(event, Step) else event)
            if closure:
                closing, _ = closure
                fields = {"event": "closure", "duration_s": (in_stream - closing.sample) / self._sfreq}
                events.append(_Event(due, self._last_lid_time, fields))
                self._closed_spans.append(_ClosedSpan(in_stream + self._wait, closing.sample, in_stream, None))
            if not isinstance(event, Saccade):
                self._last_lid_time = self._times[in_history]
        return events

    def _saccades_due(self, saccades: list[Saccade], new_samples: range) -> list[_Event]:
        events = []
        for saccade in saccades:
            due = saccade.stop + self._wait
            if due not in new_samples:
                continue
            fields: dict[str, Any] = {"event": "saccade"}
            for name, volts in (("heo_v", saccade.heo), ("veo_v", saccade.veo)):
                fields[name] = None if np.isnan(volts) else round(volts, _VOLT_DECIMALS)
            fields["duration_s"] = (saccade.stop - saccade.start) / self._sfreq
            if saccade.during_blink:
                fields["during_blink"] = True
            events.append(_Event(due, self._times[saccade.start], fields))
        return events

    def _add_second(self, end: int, smooth_heo: np.ndarray) -> tuple[float, float, float, float]:
        """Move the window on by the second that ends at sample `end` of the stream, and return its features."""
        second = self._samples_per_second
        # Smoothing looks a little ahead, so the last hop of HEO is not yet final.
        stop = max(1, end - self._history_start - self._hop)
        heo_noise, _ = self._rules.eyes.noise[1]  # At the middle width of smoothing.
        saccade_speed = _SACCADE_SPEED_SDS * heo_noise
        is_slow = stop >= second and is_slow_eye_movement(smooth_heo[stop - second : stop], saccade_speed)
        self._slow_seconds.append(is_slow)

        window_s = len(self._slow_seconds)
        window_start = end - window_s * second
        self._closed_spans = [span for span in self._closed_spans if span.known_at >= window_start]
        known = [span for span in self._closed_spans if span.known_at < end]
        durations = [span.blink_duration_s for span in known if span.blink_duration_s is not None]
        n_closed = sum(max(0, span.stop - max(window_start, span.start)) for span in known)

        blinks_per_minute = 60 * len(durations) / window_s
        mean_duration_s = float(np.mean(durations)) if durations else np.nan
        slow_share = float(np.mean(self._slow_seconds))
        closed_share = n_closed / (end - window_start)
        return blinks_per_minute, mean_duration_s, slow_share, closed_share


class EogDecoder:
    """The `LiveDecoder` of an EOG model. Its three outputs are HEO and VEO, eye events, and features of drowsiness."""

    needs_markers = False

    def __init__(self, card: ModelCard, arrays: dict[str, np.ndarray]) -> None:
        self.ch_names = card.ch_names
        self.sfreq = card.sfreq
        self._weights = arrays["weights"] @ arrays["wiring"]
        bandpass = butterworth(self.sfreq, card.preprocessing["highpass_hz"], _OUTPUT_LOWPASS_HZ)
        self._output_filter = CausalFilter(np.vstack([bandpass, notch(self.sfreq, card.preprocessing["mains_hz"])]))
        # Models stored by release 0.1.0 have velocity thresholds in place of a person's measures.
        has_measures = "person" in card.details or "lids" in card.details
        self._detector: Detector = ByShape(card) if has_measures else ByThresholds(card)

        eog_channels = [{"label": name, "unit": "volts", "type": "EOG"} for name in (HEO, VEO)]
        feature_channels = [{"label": name, "unit": unit} for name, unit in self._detector.features.items()]
        feature_rate_hz = self.sfreq / round(self.sfreq)
        notes = {"window_s": str(card.details["window_s"]), "note": "Features, not a validated measure of vigilance."}
        self.outputs = [
            StreamInfo(DECODED_PREFIX + "eog", "EOG", eog_channels, self.sfreq, notes={"method": card.method}),
            StreamInfo(DECODED_PREFIX + "eye-events", "Markers", [{"label": "event"}], format="string"),
            StreamInfo(DECODED_PREFIX + "drowsiness", "Features", feature_channels, feature_rate_hz, notes=notes),
        ]

    @classmethod
    def load(cls, model: Path) -> "EogDecoder":
        """Load the decoder from a model's folder."""
        return cls(load_card(model, "eog"), load_arrays(model_folder(model) / "arrays.npz"))

    def see(self, marker: Marker) -> None:
        """Ignore the marker, since this decoder needs none."""

    def process(self, data: np.ndarray, times: np.ndarray) -> list[Output]:
        """Take the next chunk (`ch_names`, samples) in volts, and return stamps and values for each of `outputs`."""
        # This is not a matrix product, whose rounding would depend on the size of the chunk.
        eog = (self._weights[:, :, None] * data).sum(axis=1)
        events, features = self._detector(eog, times)
        event_times = np.array([time for time, _ in events], float)
        event_texts = np.array([json.dumps(fields) for _, fields in events], object).reshape(-1, 1)
        return [(times, self._output_filter(eog).T), (event_times, event_texts), features]
