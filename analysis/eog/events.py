"""The blinks, long closures and saccades of a whole recording, as tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from analysis.eog.closures import Closures, Step, first_sample, is_within_closure
from analysis.eog.hills import Hill
from analysis.eog.person import Found, Person
from analysis.eog.ramps import Saccade
from analysis.signals import Spans, unbroken_stretches

_MIN_SPAN_S = 0.5


def usable_spans(edges: Sequence[int], good: np.ndarray, sfreq: float) -> list[tuple[int, int]]:
    """Return the spans of `good` samples that cross none of the `edges` and are long enough to search."""
    return [(start, stop) for start, stop in unbroken_stretches(good, edges) if stop - start >= _MIN_SPAN_S * sfreq]


@dataclass(frozen=True)
class EyeEvents:
    """A recording's events. Each span has its own, with samples counted from its start.

    In the tables, `time_s` counts from the recording's first sample.
    """

    person: Person
    spans: Spans
    found: list[Found]

    @classmethod
    def find(
        cls, eog: np.ndarray, sfreq: float, spans: Spans, stated_highpass_hz: float = 0.0, either_way: bool = False
    ) -> "EyeEvents":
        """Search the `spans` of HEO and VEO (2, samples), which are in volts and need no filtering."""
        pieces = [eog[:, start:stop] for start, stop in spans]
        person = Person.measure(pieces, sfreq, stated_highpass_hz, either_way)
        return cls(person, spans, [person.search(piece) for piece in pieces])

    def blink_table(self) -> pd.DataFrame:
        """A row for each blink. `time_s` is its peak."""
        sfreq = self.person.sfreq
        rows = []
        for (first, _), found in zip(self.spans, self.found, strict=True):
            for blink in found.blinks:
                time_s = (first + blink.peak) / sfreq
                duration_s = (blink.stop - blink.start) / sfreq
                rows.append((time_s, blink.amplitude, blink.closing_speed, blink.reopening_speed, duration_s))
        columns = ["time_s", "amplitude_v", "closing_speed_v_s", "reopening_speed_v_s", "duration_s"]
        return pd.DataFrame(rows, columns=columns, dtype=float)

    def closure_table(self) -> pd.DataFrame:
        """A row for each long closure. `time_s` is its closing."""
        sfreq = self.person.sfreq
        rows = []
        for (first, _), found in zip(self.spans, self.found, strict=True):
            for closing, opening in self._closures(found):
                rows.append(((first + closing.sample) / sfreq, (opening.sample - closing.sample) / sfreq, closing.size))
        return pd.DataFrame(rows, columns=["time_s", "duration_s", "amplitude_v"], dtype=float)

    def saccade_table(self) -> pd.DataFrame:
        """A row for each saccade outside the long closures. `time_s` is its onset."""
        sfreq = self.person.sfreq
        rows = []
        for (first, _), found in zip(self.spans, self.found, strict=True):
            closures = self._closures(found)
            for saccade in found.saccades:
                if not any(is_within_closure(saccade, closure, sfreq) for closure in closures):
                    time_s = (first + saccade.start) / sfreq
                    duration_s = (saccade.stop - saccade.start) / sfreq
                    rows.append(
                        (time_s, duration_s, saccade.heo, saccade.veo, saccade.peak_speed, saccade.during_blink)
                    )
        columns = ["time_s", "duration_s", "heo_v", "veo_v", "peak_speed_v_s", "during_blink"]
        return pd.DataFrame(rows, columns=columns, dtype=float).astype({"during_blink": bool})

    def _closures(self, found: Found) -> list[tuple[Step, Step]]:
        events: list[Step | Hill | Saccade] = [*found.steps, *found.blinks, *found.saccades]
        pairing = Closures(self.person.lids, self.person.sfreq)
        ended = [pairing.see(event) for event in sorted(events, key=first_sample)]
        return [closure for closure in ended if closure]
