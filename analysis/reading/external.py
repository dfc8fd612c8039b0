"""Read a session whose EEG was recorded by the vendor's program, and put that EEG on the clock of the markers."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from analysis.reading.alignment import Alignment, Pulses, align
from analysis.reading.description import Event, NoSamples
from analysis.reading.formats.names import recordings_in
from analysis.reading.formats.vendors import describe_file
from analysis.reading.recording import Quality, Recording
from analysis.reading.signals import to_recording
from analysis.settings import ReadSettings
from protocols.errors import OculabError, counted, listing
from protocols.rig.channels import PHOTODIODE
from protocols.rig.settings import Rig
from protocols.session.markers import Marker
from protocols.signals.light import TOLERANCE_S, find_edges

# The two kinds of pulse by which a file can be aligned, as reports name them.
TRIGGERS = "triggers"
LIGHT = "pulses of light"

_MARGIN_S = 5.0  # This much EEG is kept before the first marker and after the last.
_CODE_IN_LABEL = re.compile(r"(?:.*/)?[A-Za-z ]*?(\d+)(?:\.0)?")  # Finds 31 in "Stimulus/S 31", "DI31" and "31".
_N_CODES = 256  # The task drives eight trigger lines. Any higher lines of the amplifier may float.


@dataclass(frozen=True)
class _Segment:
    """A part of a vendor's file that has no gap, with its alignment to the session."""

    eeg: Recording
    """The whole file."""
    samples: slice
    aligned_by: str
    """TRIGGERS or LIGHT."""
    fit: Alignment

    @property
    def times(self) -> np.ndarray:
        """The time of each sample on the LSL clock."""
        return self.fit.to_lsl(self.eeg.times[self.samples])


def read_external(path: Path, rig: Rig, markers: list[Marker], settings: ReadSettings) -> Recording:
    """Read the vendor's files that belong to the XDF file `path`, and align them to its markers.

    They are aligned by the triggers if those fit, and otherwise by the photodiode. If there are both, the photodiode
    is used later to time each event.
    """
    trigger_markers = [marker for marker in markers if "code" in marker.fields]
    light_markers = [marker for marker in markers if "light" in marker.fields]
    if not (trigger_markers or light_markers):
        raise NoSamples(f"{path} has no trigger and no change of light, so no vendor's file can be aligned to it.")
    files = [Path(file) for file in settings.eeg_files] or recordings_in(path.parent)
    if not files:
        raise OculabError(
            f"This session's EEG was recorded by the vendor's program. Copy it to {path.parent}, or give --eeg."
        )

    sent = _sent_pulses(trigger_markers, light_markers, rig)
    session_span = (markers[0].time - _MARGIN_S, markers[-1].time + _MARGIN_S)
    segments = []
    for file in files:
        segments += _aligned_segments(file, rig, settings, sent, session_span)
    segments = _without_overlaps(segments)
    if not segments:
        raise NoSamples(
            f"The triggers and pulses of light in {listing(files)} do not match the events of {path} in exactly one "
            "way. Check that it is this session's file, and that the box or the photodiode was connected."
        )

    recording = _join_segments(segments)
    quality = recording.quality
    quality.notes = [_alignment_note(segment, sent) for segment in segments] + quality.notes
    n_uncovered = sum(recording.sample_at(marker.time) is None for marker in light_markers)
    if n_uncovered:
        quality.warnings.append(
            f"For {n_uncovered} of {len(light_markers)} events no EEG could be aligned; their trials are left out."
        )
    if trigger_markers:
        _compare_triggers(recording, segments, sent[TRIGGERS], trigger_markers)
    return recording


def _sent_pulses(trigger_markers: list[Marker], light_markers: list[Marker], rig: Rig) -> dict[str, Pulses]:
    """Return the pulses of both kinds that the task sent, on the LSL clock."""
    trigger_times = np.array(rig.triggers.onsets(marker.time for marker in trigger_markers))
    codes = np.array([marker["code"] for marker in trigger_markers])
    light_times = np.array([marker.time for marker in light_markers])
    return {TRIGGERS: Pulses(trigger_times, codes), LIGHT: Pulses(light_times, np.zeros(len(light_times)))}


def _aligned_segments(
    file: Path, rig: Rig, settings: ReadSettings, sent: dict[str, Pulses], session_span: tuple[float, float]
) -> list[_Segment]:
    """Read one file, and return the parts that can be aligned, cropped to the session.

    Each part between two gaps is aligned alone, because a file does not say for how long it was paused.
    """
    eeg = to_recording(describe_file(file, settings), rig, settings)
    seen = {TRIGGERS: _triggers_in(eeg)}
    if PHOTODIODE in eeg.ch_names:
        light = np.nan_to_num(eeg.signal(PHOTODIODE))
        changes = find_edges(light, eeg.times, eeg.sfreq, len(sent[LIGHT]))
        seen[LIGHT] = Pulses(changes.times, np.zeros(len(changes.times)))
    elif not (len(sent[TRIGGERS]) and len(seen[TRIGGERS])):
        raise OculabError(
            f"{file} has neither this session's triggers nor a photodiode channel to align by. If it has a "
            "photodiode, name it in eeg.photodiode, and give --rig."
        )
    segments = []
    for start, stop in pairwise(eeg.edges):
        times = eeg.times[start:stop]
        for kind, pulses in seen.items():
            inside = (pulses.times >= times[0]) & (pulses.times <= times[-1])
            fit = align(pulses[inside], sent[kind])
            if fit:
                first, last = (start + fit.to_lsl(times).searchsorted(session_span)).tolist()
                segments.append(_Segment(eeg, slice(first, last), kind, fit))
                break
    return segments


def _triggers_in(eeg: Recording) -> Pulses:
    """Return the recording's events whose label is a trigger code."""
    last_sample = len(eeg.times) - 1
    triggers = []
    for event in eeg.events:
        match = _CODE_IN_LABEL.fullmatch(event.label)
        if match:
            sample = min(round(event.sample), last_sample)
            triggers.append((sample, int(match[1])))
    samples, codes = np.array(sorted(triggers), int).reshape(-1, 2).T
    # On average, a pulse began half a sample before the first sample that shows it.
    onsets = eeg.times[samples] - 0.5 / eeg.sfreq
    pulses = Pulses(onsets, codes % _N_CODES)
    return pulses[pulses.codes > 0]


def _without_overlaps(segments: list[_Segment]) -> list[_Segment]:
    """Sort segments by time. Of two that overlap, as a file and its export do, keep the one that matches better."""
    kept: list[_Segment] = []
    for segment in sorted(segments, key=lambda segment: -segment.fit.matched):
        start, stop = segment.times[[0, -1]]
        if all(stop <= other.times[0] or start >= other.times[-1] for other in kept):
            kept.append(segment)
    return sorted(kept, key=lambda segment: segment.times[0])


def _join_segments(segments: list[_Segment]) -> Recording:
    """Concatenate segments into one recording on the LSL clock, with a gap between each two."""
    first = segments[0]
    edges = list(accumulate((len(segment.times) for segment in segments), initial=0))
    events: list[Event] = []
    warnings = []
    notes = []
    for segment, start in zip(segments, edges, strict=False):
        first.eeg.require_like(segment.eeg)
        events += _crop_events(segment.eeg.events, segment.samples, start)
        warnings += segment.eeg.quality.warnings
        notes += segment.eeg.quality.notes
    needs_light = any(segment.aligned_by == LIGHT for segment in segments)
    quality = Quality(
        warnings=list(dict.fromkeys(warnings)),
        notes=list(dict.fromkeys(notes)),
        gaps_s=[after.times[0] - before.times[-1] for before, after in pairwise(segments)],
        aligned=LIGHT if needs_light else TRIGGERS,
        true_sfreq=first.eeg.sfreq * (1 + first.fit.drift),
    )
    date = first.eeg.date
    if date:
        date += timedelta(seconds=first.samples.start / first.eeg.sfreq)
    return replace(
        first.eeg,
        data=np.hstack([segment.eeg.data[:, segment.samples] for segment in segments]),
        times=np.concatenate([segment.times for segment in segments]),
        edges=edges,
        events=events,
        date=date,
        quality=quality,
    )


def _crop_events(events: list[Event], samples: slice, new_start: int) -> Iterator[Event]:
    """Crop events to `samples`, and renumber them so that the first of those samples becomes `new_start`."""
    for event in events:
        first = max(event.sample, samples.start)
        last = min(event.sample + event.length, samples.stop)
        begins_inside = samples.start <= event.sample < samples.stop
        if first < last or begins_inside:
            yield replace(event, sample=first - samples.start + new_start, length=max(0.0, last - first))


def _alignment_note(segment: _Segment, sent: dict[str, Pulses]) -> str:
    fit = segment.fit
    kind = segment.aligned_by
    return (
        f"Aligned to {segment.eeg.source.name} by {fit.matched} of {len(sent[kind])} {kind}: clock "
        f"drift {fit.drift * 1e6:+.0f} ppm, residual {fit.residual_s * 1000:.2f} ms RMS."
    )


def _compare_triggers(recording: Recording, segments: list[_Segment], sent: Pulses, markers: list[Marker]) -> None:
    """Count the triggers that the vendor's files lack or have in excess, and warn of both in `recording.quality`."""

    def has_eeg(time: float) -> bool:
        return recording.sample_at(time) is not None and recording.sample_at(time + TOLERANCE_S) is not None

    seen = _triggers_in(recording)
    in_session = (seen.times > sent.times[0] - TOLERANCE_S) & (seen.times < sent.times[-1] + TOLERANCE_S)
    seen = seen[in_session]
    expected = np.array([has_eeg(time) for time in sent.times])
    missing = expected & ~seen.contains(sent.times, sent.codes)
    extra = seen[~sent.contains(seen.times, seen.codes)]

    quality = recording.quality
    quality.triggers = (int(expected.sum()), int(missing.sum()), len(extra))
    files = listing(dict.fromkeys(segment.eeg.source.name for segment in segments))
    if missing.any():
        counts = Counter(marker.label for marker, is_missing in zip(markers, missing, strict=True) if is_missing)
        by_label = listing(f"{count} {label}" for label, count in counts.most_common())
        quality.warnings.append(
            f"{missing.sum()} of {expected.sum()} triggers are missing from {files}: {by_label}. "
            f"Their events are placed by the {quality.aligned} that came. Check the cable, and triggers.pulse_s."
        )
    if len(extra):
        quality.warnings.append(
            f"{files} has {counted(len(extra), 'extra trigger')} that the task did not send, with the codes "
            f"{listing(np.unique(extra.codes))}. They are not used. Check for a loose line or another sender."
        )
