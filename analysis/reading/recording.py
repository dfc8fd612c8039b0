"""A recording as every analysis sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import mne
import numpy as np

from analysis.montage import make_info
from analysis.reading.description import Event
from analysis.reading.track import Track
from protocols.channels import find_channel
from protocols.eeg_format import EegFormat
from protocols.errors import OculabError
from protocols.markers import Marker
from protocols.procedure import BaseProtocol
from protocols.rig import Rig
from protocols.runs import Attempt, attempts
from protocols.session import SessionHeader

_P = TypeVar("_P", bound=BaseProtocol)


@dataclass
class Fault:
    """Samples from `start` up to `stop` in which a channel, the gaze or the display was bad."""

    channel: str
    kind: str
    start: int
    stop: int
    remedy: str = ""
    """What was done about it, if anything."""


@dataclass
class Quality:
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    gaps_s: list[float] = field(default_factory=list)
    missing_markers: int = 0
    delays_s: list[float] = field(default_factory=list)
    """From each flip to its light."""
    aligned: str = ""
    """What ties a vendor's file to the markers. A fit to the light takes up the constant part of its delay."""
    triggers: tuple[int, int, int] | None = None
    """How many were sent while the vendor's file was recorded, how many it lacks, and how many more it has."""
    noise_v: dict[str, np.ndarray] = field(default_factory=dict)
    """Each electrode's, in each quarter second."""
    true_sfreq: float = 0.0


@dataclass
class Recording:
    """Signals in volts, markers, gaze and scene on one clock. The files of a resumed session follow each other."""

    source: Path
    data: np.ndarray
    ch_names: list[str]
    kinds: list[str]
    sfreq: float
    times: np.ndarray
    edges: list[int]
    """0, the first sample after each gap, and the number of samples."""
    rig: Rig
    header: SessionHeader | None = None
    simulated: bool = False
    markers: list[Marker] = field(default_factory=list)
    """Timed by the photodiode where there is one; `unlit` is set on any whose light it missed."""
    gaze: Track | None = None
    """Stamped when the eyes moved, and with the validation's offset taken off."""
    scene: Track | None = None
    quality: Quality = field(default_factory=Quality)
    events: list[Event] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    layout: EegFormat | None = None
    manufacturer: str = ""
    """Only where the amplifier states it."""
    bads: list[str] = field(default_factory=list)
    """Channels that the file marks as bad."""
    positions: dict[str, np.ndarray] = field(default_factory=dict)
    """The file's own, in metres in MNE's head frame."""
    date: datetime | None = None
    zeros: list[str] = field(default_factory=list)
    """Channels that are flat because they are the reference."""

    @property
    def participant(self) -> str:
        return self.header.participant if self.header else self.source.stem

    @property
    def identity(self) -> str:
        """Tells one session from any other, wherever its files have been moved."""
        if self.header:
            return f"{self.header.participant}/{self.header.session}/{self.header.protocol.task}/{self.header.started}"
        return f"{self.source.name}/{self.data.shape[1]}"

    def require_task(self, kind: type[_P]) -> _P:
        if not self.header or not isinstance(self.header.protocol, kind):
            task = kind.model_fields["task"].default
            if self.header:
                found, fix = (
                    f"is a session of the {self.header.protocol.task} task",
                    "`oculab analyze` picks the right one",
                )
            else:
                found, fix = (
                    "has no markers of an oculab task",
                    "`oculab eog` takes any recording, and `oculab intent` any epochs",
                )
            raise OculabError(f"{self.source} {found}, and this analysis needs the {task} task. {fix}.")
        return self.header.protocol

    def require_like(self, other: "Recording") -> None:
        if other.ch_names != self.ch_names or abs(other.sfreq / self.sfreq - 1) > 0.002:
            raise OculabError(
                f"{other.source} has other channels or another rate than {self.source}. Analyse each file alone."
            )

    def faults_of(self, row: int) -> list[Fault]:
        """Those that spoil the signal. Hum is left to the filters."""
        return [fault for fault in self.faults if fault.channel == self.ch_names[row] and fault.kind != "humming"]

    def bad_samples(self, rows: Sequence[int]) -> np.ndarray:
        """Where any of these channels is bad and has not been mended, or the file marks it so."""
        bad = self.marked_bad(rows)
        for fault in (fault for row in rows for fault in self.faults_of(row) if not fault.remedy):
            bad[fault.start : fault.stop] = True
        return bad

    def marked_bad(self, rows: Sequence[int]) -> np.ndarray:
        bad, names = np.zeros(len(self.times), bool), {self.ch_names[row] for row in rows}
        for event in self.events:
            if event.marks_bad and (not event.channels or names.intersection(event.channels)):
                bad[event.span] = True
        return bad

    def bad_share(self, row: int) -> float:
        return sum(fault.stop - fault.start for fault in self.faults_of(row) if not fault.remedy) / len(self.times)

    def rows(self, *kinds: str) -> list[int]:
        return [row for row, kind in enumerate(self.kinds) if kind in kinds]

    def signal(self, spec: str) -> np.ndarray:
        """One channel, or the difference of two given as A:B."""
        plus, _, minus = spec.partition(":")
        values = self.data[find_channel(plus.strip(), self.ch_names)]
        return values - self.data[find_channel(minus.strip(), self.ch_names)] if minus else values

    def runs(self) -> list[Attempt]:
        """The runs to analyse: no practice, and none that was redone."""
        return [run for run in attempts(self.markers) if run.status != "redo" and not run.start["practice"]]

    def sample_at(self, time: float) -> int | None:
        """The nearest sample. None in a gap, and where stamps that jumped back leave two answers."""
        found, half = [], 0.5 / self.sfreq
        for start, stop in pairwise(self.edges):
            if self.times[start] - half <= time <= self.times[stop - 1] + half:
                found.append(start + min(int(self.times[start:stop].searchsorted(time - half)), stop - start - 1))
        return found[0] if len(found) == 1 else None

    def unbroken(self, start: int, stop: int) -> bool:
        """Whether these samples exist and no gap lies among them."""
        return start >= 0 and stop <= self.edges[-1] and not any(start < edge < stop for edge in self.edges)

    @property
    def start_date(self) -> datetime | None:
        date = self.date or (datetime.fromisoformat(self.header.started) if self.header else None)
        return date.astimezone(UTC) if date and 1902 < date.year < 2038 else None  # what a FIF file can hold

    def _mne_type(self, row: int) -> str:
        stated = self.layout.types[row] if self.layout and row < len(self.layout.types) else ""
        return stated if self.kinds[row] == "misc" and stated == "stim" else self.kinds[row]

    def info(self, rows: list[int] | None = None) -> Any:
        rows = list(range(len(self.ch_names))) if rows is None else rows
        names = [self.ch_names[row] for row in rows]
        info = make_info(names, [self._mne_type(row) for row in rows], self.sfreq, self.rig.eeg.montage)
        own = {
            self.ch_names[r]: self.positions[self.ch_names[r]]
            for r in rows
            if self.kinds[r] == "eeg" and self.ch_names[r] in self.positions
        }
        if own and not self.rig.eeg.montage:
            info.set_montage(
                mne.channels.make_dig_montage(own, coord_frame="head"), on_missing="ignore", verbose="error"
            )
        info["bads"] = [name for name in self.bads if name in names]
        info.set_meas_date(self.start_date)
        info["line_freq"] = self.rig.eeg.mains_hz
        info["description"] = "SIMULATED" if self.simulated else None
        return info

    def annotations(self, rows: Sequence[int] | None = None) -> Any:
        """The file's own events; markers as `event` or `event/detail`; gaps, pauses and redone runs as BAD spans.

        With `rows`, for signals that are derived from these channels: what concerns one of them concerns all.
        """
        spans: list[tuple[float, float, str]] = [(edge - 1, edge + 1, "BAD_gap") for edge in self.edges[1:-1]]
        for marker in self.markers:
            if (sample := self.sample_at(marker.time)) is not None:
                spans.append((sample, sample, marker.label))
        for start, stop, label in self.bad_spans():
            inside = np.flatnonzero((self.times >= start) & (self.times < stop))
            spans += [(int(inside[0]), int(inside[-1]), label)] if len(inside) else []
        starts, stops = (np.array([span[side] for span in spans]) / self.sfreq for side in (0, 1))
        marks = mne.Annotations(starts, stops - starts, [span[2] for span in spans])
        names = None if rows is None else {self.ch_names[row] for row in rows}
        if events := [e for e in self.events if names is None or not e.channels or names.intersection(e.channels)]:
            onsets, lengths = np.array([(event.sample, event.length) for event in events]).T / self.sfreq
            channels = [event.channels if names is None else () for event in events]
            marks.append(onsets.clip(min=0), lengths, [event.label for event in events], channels)
        return marks

    def bad_spans(self) -> list[tuple[float, float, str]]:
        spans = [(a.start.time, a.markers[-1].time, "BAD_redone") for a in attempts(self.markers) if a.status == "redo"]
        marks = [m for m in self.markers if m.event in ("pause", "resume", "run_end", "session_start", "session_end")]
        ends = [*(marker.time for marker in marks[1:]), np.inf]
        return spans + [(m.time, end, "BAD_pause") for m, end in zip(marks, ends, strict=False) if m.event == "pause"]

    def to_raw(self) -> Any:
        raw = mne.io.RawArray(self.data, self.info(), verbose="error")
        return raw.set_annotations(self.annotations(), verbose="error")
