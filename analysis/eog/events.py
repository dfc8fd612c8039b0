"""Find the blinks, long closures and saccades of a whole recording, and give them as tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from analysis.eog.blinks import Blink, Closures, Lids, Step, find_blinks, find_steps, first_sample, smoothed
from analysis.eog.saccades import Eyes, find_saccades
from analysis.signals import stretches

Spans = Sequence[tuple[int, int]]
"""The start and stop of each span, in samples."""

_MIN_SPAN_S = 0.5
# The lid counts as moving for this long before a closing and after a reopening.
_CLOSURE_MARGIN_S = 0.15


def usable_spans(edges: Sequence[int], good: np.ndarray, sfreq: float) -> list[tuple[int, int]]:
    """Return the spans of `good` samples that cross none of the `edges` and are long enough to search."""
    spans = []
    for first, last in pairwise(edges):
        for start, stop in stretches(good[first:last]):
            if stop - start >= _MIN_SPAN_S * sfreq:
                spans.append((first + start, first + stop))
    return spans


def moving_lids(blinks: Sequence[Blink], closures: Sequence[tuple[Step, Step]], sfreq: float) -> list[tuple[int, int]]:
    """Return the spans in which the lid moves or is closed. No saccades are sought in them."""
    margin = round(_CLOSURE_MARGIN_S * sfreq)
    blink_spans = [(blink.start, blink.stop) for blink in blinks]
    closure_spans = [(closing.sample - margin, opening.sample + margin) for closing, opening in closures]
    return blink_spans + closure_spans


def _find_closures(smooth: np.ndarray, sfreq: float, lids: Lids, blinks: Sequence[Blink]) -> list[tuple[Step, Step]]:
    """Return the closing and the reopening of each long closure in one unbroken piece of smoothed VEO."""
    events: list[Step | Blink] = [*find_steps(smooth, sfreq, lids, blinks), *blinks]
    pairing = Closures(lids, sfreq)
    closures = []
    for event in sorted(events, key=first_sample):
        closure = pairing.see(event)
        if closure:
            closures.append(closure)
    return closures


@dataclass(frozen=True)
class LidEvents:
    """A recording's blinks and long closures. Each span has its own list, with samples counted from its start."""

    sfreq: float
    spans: Spans
    lids: Lids
    blinks: list[list[Blink]]
    closures: list[list[tuple[Step, Step]]]

    @classmethod
    def find(cls, veo: np.ndarray, sfreq: float, spans: Spans, either_way: bool = False) -> "LidEvents":
        """Search the `spans` of VEO, which is in volts and needs no filtering. With `either_way` it may be inverted."""
        pieces = [smoothed(veo[start:stop], sfreq) for start, stop in spans]
        lids = Lids.measure(pieces, sfreq, either_way)
        blinks = [find_blinks(piece, sfreq, lids) for piece in pieces]
        closures = [_find_closures(piece, sfreq, lids, own) for piece, own in zip(pieces, blinks, strict=True)]
        return cls(sfreq, spans, lids, blinks, closures)

    def blink_table(self) -> pd.DataFrame:
        """Return a row for each blink. `time_s` is its peak, counted from the recording's first sample."""
        rows = []
        for (first, _), blinks in zip(self.spans, self.blinks, strict=True):
            for blink in blinks:
                time_s = (first + blink.peak) / self.sfreq
                duration_s = (blink.stop - blink.start) / self.sfreq
                rows.append((time_s, blink.amplitude, blink.closing_speed, blink.reopening_speed, duration_s))
        columns = ["time_s", "amplitude_v", "closing_speed_v_s", "reopening_speed_v_s", "duration_s"]
        return pd.DataFrame(rows, columns=columns, dtype=float)

    def closure_table(self) -> pd.DataFrame:
        """Return a row for each long closure. `time_s` is its closing, counted from the recording's first sample."""
        rows = []
        for (first, _), closures in zip(self.spans, self.closures, strict=True):
            for closing, opening in closures:
                time_s = (first + closing.sample) / self.sfreq
                duration_s = (opening.sample - closing.sample) / self.sfreq
                rows.append((time_s, duration_s, closing.size))
        return pd.DataFrame(rows, columns=["time_s", "duration_s", "amplitude_v"], dtype=float)

    def saccades_beside(self, eog: np.ndarray) -> tuple[pd.DataFrame, Eyes]:
        """Find the saccades in HEO and VEO (2, samples), outside these blinks and closures.

        Return a table with a row for each, in which `time_s` is the onset, and what was measured of this person's eyes.
        """
        sfreq = self.sfreq
        pieces = [eog[:, start:stop] for start, stop in self.spans]
        lid_spans = [
            moving_lids(blinks, closures, sfreq) for blinks, closures in zip(self.blinks, self.closures, strict=True)
        ]
        eyes = Eyes.measure(pieces, sfreq, lid_spans)
        rows = []
        for (first, _), piece, own_lid_spans in zip(self.spans, pieces, lid_spans, strict=True):
            for saccade in find_saccades(piece, sfreq, eyes, own_lid_spans):
                time_s = (first + saccade.start) / sfreq
                duration_s = (saccade.stop - saccade.start) / sfreq
                rows.append((time_s, duration_s, saccade.heo, saccade.veo, saccade.peak_speed))
        columns = ["time_s", "duration_s", "heo_v", "veo_v", "peak_speed_v_s"]
        return pd.DataFrame(rows, columns=columns, dtype=float), eyes
