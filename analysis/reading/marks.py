"""A file's events as pulses that may be triggers. Nothing is assumed about how they store a code."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.reading.description import Event

_LAST_NUMBER = re.compile(r"(.*?)\s*(?<!\d)(\d{1,9})(?:\.0+)?(\D*)", re.DOTALL)
_TOGETHER_S = 0.0045  # Events this close together are one pulse. At 250 Hz, that is neighbouring samples.


@dataclass(frozen=True)
class Mark:
    """One event. "Stimulus/S 31_on" is of the kind "Stimulus/S#_on", and has the number 31."""

    label: str
    kind: str
    number: int | None

    @classmethod
    def of(cls, event: Event) -> "Mark":
        if event.label == event.source:  # The channel is one line, so a number in its name is no code.
            return cls(event.label, event.label, None)
        source = f"{event.source} " if event.source else ""
        match = _LAST_NUMBER.fullmatch(event.label.removeprefix(source))
        if not match:
            return cls(event.label, source + event.label, None)
        return cls(event.label, f"{source}{match[1]}#{match[3]}", int(match[2]))


@dataclass(frozen=True)
class SeenPulses:
    """The moments at which a file has events, and the events of each."""

    times: np.ndarray
    marks: list[list[Mark]]

    @classmethod
    def among(cls, events: Sequence[Event], sample_times: np.ndarray, sfreq: float) -> "SeenPulses":
        times: list[float] = []
        marks: list[list[Mark]] = []
        for event in sorted(events, key=lambda event: event.sample):
            if event.marks_bad:
                continue
            # On average, a pulse began half a sample before the first sample that shows it.
            time = sample_times[min(max(0, round(event.sample)), len(sample_times) - 1)] - 0.5 / sfreq
            if not times or time - times[-1] > _TOGETHER_S:
                times.append(time)
                marks.append([])
            marks[-1].append(Mark.of(event))
        return cls(np.array(times), marks)

    def __len__(self) -> int:
        return len(self.times)

    def between(self, start: float, stop: float) -> "SeenPulses":
        first, last = self.times.searchsorted([start, stop])
        return SeenPulses(self.times[first:last], self.marks[first:last])

    def labels(self) -> list[str]:
        """Return each pulse's events as one text, such as "S 15 + R  1"."""
        return [" + ".join(mark.label for mark in marks) for marks in self.marks]
