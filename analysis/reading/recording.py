"""The `Recording`, from which every analysis starts, whatever file it was read from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import mne
import numpy as np

from analysis.montage import make_info
from analysis.reading.description import GAP_LABEL, Event
from analysis.reading.file_info import FileInfo
from analysis.reading.track import Track
from protocols.errors import OculabError, listing
from protocols.rig.channels import find_channel
from protocols.rig.eeg_format import EegFormat
from protocols.rig.settings import Rig
from protocols.session.folder import SessionHeader
from protocols.session.markers import Marker
from protocols.session.runs import Attempt, attempts
from protocols.tasks.base import BaseProtocol

_Protocol = TypeVar("_Protocol", bound=BaseProtocol)

SAME_RATE_TOLERANCE = 0.002  # Two sampling rates that differ by no more than this share count as the same.
_FIF_YEARS = range(1903, 2038)  # A FIF file can hold no date outside these years.
_KEPT_TYPES = ("stim", "ecg", "emg", "resp")
_PAUSE_BOUNDARIES = ("pause", "resume", "run_end", "session_start", "session_end")


@dataclass
class Fault:
    """The samples from `start` up to `stop`, in which a channel, the gaze or the display was bad."""

    channel: str
    kind: str
    start: int
    stop: int
    remedy: str = ""
    """What was done about the fault, in words for the report. It is empty if nothing was done."""


@dataclass
class Quality:
    """What was noticed while a recording was read, for the report's section on data quality."""

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    gaps_s: list[float] = field(default_factory=list)
    """The length of each gap, or NaN where it is not known."""
    missing_markers: int = 0
    runs_without_eeg: set[int] = field(default_factory=set)
    """The runs that were finished in a recording of the session that has no EEG."""
    lacks: list[str] = field(default_factory=list)
    """Those of `warnings` that name such runs."""
    delays_s: list[float] = field(default_factory=list)
    """The time from each screen flip until the photodiode saw its light."""
    aligned: str = ""
    """The kind of pulse that aligns a vendor's file. Aligning by light absorbs the constant part of `delays_s`."""
    triggers: tuple[int, int, int] | None = None
    """How many triggers were sent while the vendor's file was recorded, how many it lacks, and how many are extra."""
    noise_v: dict[str, np.ndarray] = field(default_factory=dict)
    """Each electrode's noise level in each quarter of a second."""
    true_sfreq: float = 0.0
    """The measured sampling rate, or the nominal one if it could not be measured."""


@dataclass
class Recording:
    """Signals, markers, gaze and scene on one clock. The files of a resumed session follow each other.

    A "row" is the index of a channel in `data`, `ch_names` and `kinds`.
    """

    source: Path
    data: np.ndarray
    """The signals in volts, of shape (channels, samples)."""
    ch_names: list[str]
    kinds: list[str]
    """Each channel's type, such as "eeg", "eog" or "misc"."""
    sfreq: float
    times: np.ndarray
    """Each sample's time in seconds, on the clock of the markers."""
    edges: list[int]
    """The boundaries of the unbroken segments: 0, the first sample after each gap, and the number of samples."""
    rig: Rig
    header: SessionHeader | None = None
    """This is None unless the recording is of an oculab session."""
    simulated: bool = False
    markers: list[Marker] = field(default_factory=list)
    """The task's markers, timed by the photodiode if there is one. Any whose light it missed has the field `unlit`."""
    gaze: Track | None = None
    """Gaze in pixels, corrected for the tracker's latency and for the offset that the validation measured."""
    scene: Track | None = None
    quality: Quality = field(default_factory=Quality)
    events: list[Event] = field(default_factory=list)
    """The file's own annotations, markers and trigger codes."""
    faults: list[Fault] = field(default_factory=list)
    layout: EegFormat | None = None
    manufacturer: str = ""
    """This is empty unless the amplifier states it."""
    bads: list[str] = field(default_factory=list)
    """The channels that the file marks as bad."""
    positions: dict[str, np.ndarray] = field(default_factory=dict)
    """The electrode positions that the file states, in metres in MNE's head frame."""
    date: datetime | None = None
    highpass_hz: float = 0.0
    """The high-pass that the file's header states, or 0."""
    zeros: list[str] = field(default_factory=list)
    """The channels that are flat because they are the reference."""
    reference: str = ""
    """The reference of the EEG in words, if it is known."""
    file_info: FileInfo | None = None
    """This is None unless MNE read the file."""

    @property
    def participant(self) -> str:
        """The participant's ID. For a file that is not from a session, this is the file's name."""
        return self.header.participant if self.header else self.source.stem

    @property
    def identity(self) -> str:
        """A text that tells this session from any other, even after its files have been moved."""
        header = self.header
        if header:
            return f"{header.participant}/{header.session}/{header.protocol.task}/{header.started}"
        return f"{self.source.name}/{self.data.shape[1]}"

    def require_task(self, kind: type[_Protocol]) -> _Protocol:
        """Return the session's protocol, or raise an error if it is not of this class."""
        if self.header and isinstance(self.header.protocol, kind):
            return self.header.protocol
        if self.header:
            found = f"is a session of the {self.header.protocol.task} task"
            advice = "`oculab analyze` picks the right one"
        else:
            found = "has no markers of an oculab task"
            advice = "`oculab eog` and `oculab gaze --gaze X,Y` take any recording, and `oculab intent` any epochs"
        task = kind.model_fields["task"].default
        raise OculabError(f"{self.source} {found}, and this analysis needs the {task} task. {advice}.")

    def require_like(self, other: "Recording") -> None:
        """Raise an error unless `other` has the same channels and sampling rate, so that the two can be joined."""
        if abs(other.sfreq / self.sfreq - 1) > SAME_RATE_TOLERANCE:
            difference = f"Their rates are {other.sfreq:g} and {self.sfreq:g} Hz"
        elif unshared := sorted(set(other.ch_names) ^ set(self.ch_names)):
            difference = f"Only one of them has {listing(unshared)}"
        elif other.ch_names != self.ch_names:
            difference = "Their channels are in different orders"
        else:
            return
        raise OculabError(f"{other.source} cannot be joined to {self.source}. {difference}. Analyse each file alone.")

    def faults_of(self, row: int) -> list[Fault]:
        """Return the faults that spoil a channel. Mains hum is not among them, because the filters remove it."""
        return [fault for fault in self.faults if fault.channel == self.ch_names[row] and fault.kind != "humming"]

    def _unmended_faults(self, row: int) -> list[Fault]:
        return [fault for fault in self.faults_of(row) if not fault.remedy]

    def bad_samples(self, rows: Sequence[int]) -> np.ndarray:
        """Return a mask of the samples at which any of these channels is marked bad, or has an unmended fault."""
        bad = self.marked_bad(rows)
        for row in rows:
            for fault in self._unmended_faults(row):
                bad[fault.start : fault.stop] = True
        return bad

    def marked_bad(self, rows: Sequence[int]) -> np.ndarray:
        """Return a mask of the samples that the file's own annotations mark as bad for any of these channels."""
        names = {self.ch_names[row] for row in rows}
        bad = np.zeros(len(self.times), bool)
        for event in self.events:
            if event.marks_bad and event.concerns(names):
                bad[event.span] = True
        return bad

    def bad_share(self, row: int, span: slice | None = None) -> float:
        """Return the share of the recording, or of a span of it, in which a channel has an unmended fault."""
        first, last, _ = (span or slice(None)).indices(len(self.times))
        n_bad = sum(max(0, min(fault.stop, last) - max(fault.start, first)) for fault in self._unmended_faults(row))
        return n_bad / (last - first)

    def rows(self, *kinds: str) -> list[int]:
        """Return the rows of all channels of these types."""
        return [row for row, kind in enumerate(self.kinds) if kind in kinds]

    def signal(self, spec: str) -> np.ndarray:
        """Return one channel by its name, or the difference of two that are given as "A:B"."""
        plus, _, minus = spec.partition(":")
        values = self.data[find_channel(plus.strip(), self.ch_names)]
        if minus:
            return values - self.data[find_channel(minus.strip(), self.ch_names)]
        return values

    def runs(self) -> list[Attempt]:
        """Return the runs to analyse. Practice runs, and attempts that were later redone, are left out."""
        return [run for run in attempts(self.markers) if run.status != "redo" and not run.start["practice"]]

    def sample_at(self, time: float) -> int | None:
        """Return the sample nearest to a time.

        Return None if no sample lies there, or if the time stamps jumped back so that the time occurs twice.
        """
        half_sample_s = 0.5 / self.sfreq
        matches = []
        for start, stop in pairwise(self.edges):
            if self.times[start] - half_sample_s <= time <= self.times[stop - 1] + half_sample_s:
                index = int(self.times[start:stop].searchsorted(time - half_sample_s))
                matches.append(min(start + index, stop - 1))
        return matches[0] if len(matches) == 1 else None

    def unbroken(self, start: int, stop: int) -> bool:
        """Tell whether the samples from `start` up to `stop` all exist, with no gap among them."""
        return start >= 0 and stop <= self.edges[-1] and not any(start < edge < stop for edge in self.edges)

    @property
    def start_date(self) -> datetime | None:
        """When the recording began, in UTC. This is None if it is unknown, or if a FIF file could not hold it."""
        date = self.date
        if not date and self.header:
            date = datetime.fromisoformat(self.header.started)
        if date and date.year in _FIF_YEARS:
            return date.astimezone(UTC)
        return None

    def _mne_type(self, row: int) -> str:
        """Return a channel's type for MNE. A channel of triggers, heart or muscle is "misc" only here."""
        stated = self.layout.types[row] if self.layout and row < len(self.layout.types) else ""
        if self.kinds[row] == "misc" and stated in _KEPT_TYPES:
            return stated
        return self.kinds[row]

    def info(self, rows: list[int] | None = None) -> Any:
        """Make an `mne.Info` for these channels, or for all.

        Positions come from the rig's montage, or else from the file, or else from a standard montage that fits.
        """
        if rows is None:
            rows = list(range(len(self.ch_names)))
        names = [self.ch_names[row] for row in rows]
        types = [self._mne_type(row) for row in rows]
        info = make_info(names, types, self.sfreq, self.rig.eeg.montage)
        scalp = [self.ch_names[row] for row in rows if self.kinds[row] == "eeg"]
        positions = {name: self.positions[name] for name in scalp if name in self.positions}
        if positions and not self.rig.eeg.montage:
            montage = mne.channels.make_dig_montage(positions, coord_frame="head")
            info.set_montage(montage, on_missing="ignore", verbose="error")
        info["bads"] = [name for name in self.bads if name in names]
        info.set_meas_date(self.start_date)
        info["line_freq"] = self.rig.eeg.mains_hz
        info["description"] = "SIMULATED" if self.simulated else None
        return info

    def annotations(self, rows: Sequence[int] | None = None) -> Any:
        """Make `mne.Annotations` of the file's events and the task's markers (as `event` or `event/detail`).

        Gaps, pauses and redone runs become BAD spans. Give `rows` to annotate signals that are derived from those
        channels: an event that concerns one of them is then applied to all of the signals.
        """
        annotations = self._task_annotations()
        if rows is None:
            events = self.events
        else:
            names = {self.ch_names[row] for row in rows}
            events = [replace(event, channels=()) for event in self.events if event.concerns(names)]
        if events:
            onsets_s = np.array([event.sample for event in events]) / self.sfreq
            durations_s = np.array([event.length for event in events]) / self.sfreq
            labels = [event.label for event in events]
            channels = [event.channels for event in events]
            annotations.append(
                onsets_s.clip(min=0), durations_s, labels, channels, extras=[dict(event.details) for event in events]
            )
        return annotations

    def _task_annotations(self) -> Any:
        """Annotate the gaps, the markers, the pauses and the redone runs."""
        spans = [(edge - 1, edge + 1, GAP_LABEL) for edge in self.edges[1:-1]]
        for marker in self.markers:
            sample = self.sample_at(marker.time)
            if sample is not None:
                spans.append((sample, sample, marker.label))
        for start_time, stop_time, label in self.bad_spans():
            inside = np.flatnonzero((self.times >= start_time) & (self.times < stop_time))
            if len(inside):
                spans.append((int(inside[0]), int(inside[-1]), label))
        starts_s = np.array([start for start, _, _ in spans]) / self.sfreq
        stops_s = np.array([stop for _, stop, _ in spans]) / self.sfreq
        return mne.Annotations(starts_s, stops_s - starts_s, [label for _, _, label in spans])

    def bad_spans(self) -> list[tuple[float, float, str]]:
        """Return the start time, stop time and label of each run that was redone, and of each pause."""
        spans = []
        for attempt in attempts(self.markers):
            if attempt.status == "redo":
                spans.append((attempt.start.time, attempt.markers[-1].time, "BAD_redone"))
        boundaries = [marker for marker in self.markers if marker.event in _PAUSE_BOUNDARIES]
        next_times = [*(marker.time for marker in boundaries[1:]), np.inf]
        for marker, next_time in zip(boundaries, next_times, strict=False):
            if marker.event == "pause":
                spans.append((marker.time, next_time, "BAD_pause"))
        return spans

    def to_raw(self) -> Any:
        """Make an `mne.io.Raw` with all channels and annotations."""
        info = self.info()
        first_samp = 0
        if self.file_info:
            self.file_info.restore(info, has_file_positions=bool(self.positions) and not self.rig.eeg.montage)
            first_samp = 0 if self.header else self.file_info.first_samp
        raw = mne.io.RawArray(self.data, info, first_samp, verbose="error")
        return raw.set_annotations(self.annotations(), verbose="error")
