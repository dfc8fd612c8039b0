"""The contents of a recording file, in the same terms for every format and before any check."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from protocols.errors import OculabError
from protocols.rig.streams import StreamInfo
from protocols.xdf.timing import Gap

GAP_LABEL = "BAD_gap"
"""The annotation with which oculab marks a gap. It covers one sample on either side of the gap."""


class NoSamples(OculabError):
    """The file holds no signal, or ends before its first sample."""


class HoldsEpochs(OculabError):
    """A file of epochs was given where a continuous recording is needed."""

    def __init__(self, path: Path) -> None:
        super().__init__(
            f"{path} holds epochs, not a continuous recording. `oculab intent` classifies epochs of two classes; "
            "for anything else, give the recording that they were cut from."
        )


@dataclass(frozen=True)
class Event:
    """One of the file's own annotations, markers or trigger codes."""

    label: str
    sample: float
    """The onset, which may lie between two samples."""
    length: float = 0.0
    """The duration, in samples."""
    channels: tuple[str, ...] = ()
    """The channels that the event concerns. If this is empty, it concerns all of them."""
    source: str = ""
    """The trigger channel that it was read from, if any."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """Further columns of a BIDS table of events."""

    @property
    def marks_bad(self) -> bool:
        """Whether the event marks bad data. By MNE's convention, its label then starts with "bad"."""
        return self.label.lower().startswith("bad")

    @property
    def span(self) -> slice:
        """The samples that the event covers."""
        return slice(max(0, round(self.sample)), round(self.sample + self.length))

    def concerns(self, names: set[str]) -> bool:
        """Tell whether the event applies to any of these channels."""
        return not self.channels or not names.isdisjoint(self.channels)


@dataclass
class Description:
    """What a format's reader found in a file. `to_recording` checks it and turns it into a `Recording`."""

    path: Path
    format: str
    info: StreamInfo
    """The sampling rate, and each channel's label, type and unit as the file states them."""
    samples: np.ndarray
    """The values, of shape (samples, channels)."""
    may_overwrite: bool = False
    """Whether `to_recording` may use up `samples`, so that a long recording is not in memory twice."""
    applied: Sequence[float] | None = None
    """For each channel, the factor by which a library has already multiplied the file's values."""
    times: np.ndarray | None = None
    """Each sample's time in seconds, if the file has time stamps."""
    true_sfreq: float | None = None
    """The sampling rate that the time stamps give."""
    gaps: list[Gap] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    lists_triggers: bool = False
    """Whether `events` already has what the trigger channels hold."""
    guesses_types: bool = False
    """Whether the file states no types of channels, so that those in `info` were guessed from the labels."""
    may_lack_reference: bool = False
    """Whether the header names electrodes that are recorded without a reference. One may have been subtracted since."""
    bads: list[str] = field(default_factory=list)
    """The labels of the channels that the file marks as bad."""
    positions: dict[str, np.ndarray] = field(default_factory=dict)
    """Electrode positions by label, in metres in MNE's head frame."""
    date: datetime | None = None
    highpass_hz: float = 0.0
    """The high-pass that the header states, or 0."""
    simulated: bool = False
    mne_info: Any = None
    """The `mne.Info` that MNE's reader gave, with the channels in the file's order."""
    first_samp: int = 0
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unit_hint: str = ""
    """Advice for the error about an implausible amplitude: what else may cause one in this format."""

    def warn_of_partial_load(self, expected_samples: int) -> None:
        """Add a warning that the file ends earlier than its header says."""
        expected_s = expected_samples / self.info.sfreq
        found_s = len(self.samples) / self.info.sfreq
        self.warnings.append(
            f"Partial load: {self.path.name} should hold {expected_s:.1f} s, and ends after "
            f"{found_s:.1f} s. If it was copied, copy it again."
        )
