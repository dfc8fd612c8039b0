"""A whole recording's blinks, long closures and saccades, as tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from analysis.eog.blinks import Blink, Closures, Lids, Step, find_blinks, find_steps, smoothed
from analysis.eog.saccades import Eyes, find_saccades
from analysis.signals import stretches

Spans = Sequence[tuple[int, int]]
_SHORTEST_S = 0.5
_STEP_REACH_S = 0.15


def usable_spans(edges: Sequence[int], good: np.ndarray, sfreq: float) -> list[tuple[int, int]]:
    spans = [(first + a, first + b) for first, last in pairwise(edges) for a, b in stretches(good[first:last])]
    return [(start, stop) for start, stop in spans if stop - start >= _SHORTEST_S * sfreq]


def moving_lids(blinks: Sequence[Blink], closures: Sequence[tuple[Step, Step]], sfreq: float) -> list[tuple[int, int]]:
    reach = round(_STEP_REACH_S * sfreq)
    return [(b.start, b.stop) for b in blinks] + [(a.sample - reach, b.sample + reach) for a, b in closures]


@dataclass(frozen=True)
class LidEvents:
    sfreq: float
    spans: Spans
    lids: Lids
    blinks: list[list[Blink]]
    """For each span, counted from its start."""
    closures: list[list[tuple[Step, Step]]]

    @classmethod
    def find(cls, veo: np.ndarray, sfreq: float, spans: Spans, either_way: bool = False) -> "LidEvents":
        pieces = [smoothed(veo[start:stop], sfreq) for start, stop in spans]
        lids = Lids.measure(pieces, sfreq, either_way)
        blinks, closures = [find_blinks(piece, sfreq, lids) for piece in pieces], []
        for piece, own in zip(pieces, blinks, strict=True):
            events: list[Step | Blink] = [*find_steps(piece, sfreq, lids, own), *own]
            closures.append([*filter(None, map(Closures(lids, sfreq).see, sorted(events, key=lambda e: e[0])))])
        return cls(sfreq, spans, lids, blinks, closures)

    def blink_table(self) -> pd.DataFrame:
        rows = [
            (
                (first + b.peak) / self.sfreq,
                b.amplitude,
                b.closing_speed,
                b.reopening_speed,
                (b.stop - b.start) / self.sfreq,
            )
            for (first, _), blinks in zip(self.spans, self.blinks, strict=True)
            for b in blinks
        ]
        columns = ["time_s", "amplitude_v", "closing_speed_v_s", "reopening_speed_v_s", "duration_s"]
        return pd.DataFrame(rows, columns=columns, dtype=float)

    def closure_table(self) -> pd.DataFrame:
        rows = [
            ((first + closing.sample) / self.sfreq, (opening.sample - closing.sample) / self.sfreq, closing.size)
            for (first, _), closures in zip(self.spans, self.closures, strict=True)
            for closing, opening in closures
        ]
        return pd.DataFrame(rows, columns=["time_s", "duration_s", "amplitude_v"], dtype=float)

    def saccades_beside(self, eog: np.ndarray) -> tuple[pd.DataFrame, Eyes]:
        sfreq, pieces = self.sfreq, [eog[:, start:stop] for start, stop in self.spans]
        lids = [moving_lids(*each, sfreq) for each in zip(self.blinks, self.closures, strict=True)]
        eyes = Eyes.measure(pieces, sfreq, lids)
        rows = [
            ((first + s.start) / sfreq, (s.stop - s.start) / sfreq, s.heo, s.veo, s.peak_speed)
            for (first, _), piece, spans in zip(self.spans, pieces, lids, strict=True)
            for s in find_saccades(piece, sfreq, eyes, spans)
        ]
        columns = ["time_s", "duration_s", "heo_v", "veo_v", "peak_speed_v_s"]
        return pd.DataFrame(rows, columns=columns, dtype=float), eyes
