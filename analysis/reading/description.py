"""What a file holds, in the same plain terms whatever its format."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np

from protocols.errors import OculabError
from protocols.streams import StreamInfo
from protocols.xdf.timing import Gap


class NoSamples(OculabError):
    """The file holds no signal, or ends before any."""


class HoldsEpochs(OculabError):
    def __init__(self, path: Path) -> None:
        super().__init__(
            f"{path} holds epochs, not a continuous recording. `oculab intent` classifies epochs of two classes; "
            "for anything else, give the recording that they were cut from."
        )


@dataclass(frozen=True)
class Event:
    """One of the file's own annotations, markers or trigger codes. Its place may lie between two samples."""

    label: str
    sample: float
    length: float = 0.0
    channels: tuple[str, ...] = ()
    """Empty where it concerns them all."""

    @property
    def marks_bad(self) -> bool:
        """By MNE's convention."""
        return self.label.lower().startswith("bad")

    @property
    def span(self) -> slice:
        return slice(max(0, round(self.sample)), round(self.sample + self.length))


@dataclass
class Description:
    path: Path
    format: str
    info: StreamInfo
    """Each channel's label, type and unit as the file states them, and the rate."""
    samples: np.ndarray
    """(samples, channels)"""
    applied: Sequence[float] | None = None
    """For each channel, the factor by which a library has already multiplied the file's values."""
    times: np.ndarray | None = None
    """Where the file has a clock of its own."""
    true_sfreq: float | None = None
    gaps: list[Gap] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    bads: list[str] = field(default_factory=list)
    positions: dict[str, np.ndarray] = field(default_factory=dict)
    """By label, in metres in MNE's head frame."""
    date: datetime | None = None
    simulated: bool = False
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unit_hint: str = ""
    """What else an implausible amplitude may mean in this format."""

    def partial(self, expected: int) -> None:
        found, sfreq = len(self.samples), self.info.sfreq
        self.warnings.append(
            f"Partial load: {self.path.name} should hold {expected / sfreq:.1f} s, and ends after "
            f"{found / sfreq:.1f} s. If it was copied, copy it again."
        )
