"""A session whose EEG the vendor's program recorded: its files, put on the markers' clock."""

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
from protocols.channels import PHOTODIODE
from protocols.errors import OculabError, counted, listing
from protocols.light import TOLERANCE_S, find_edges
from protocols.markers import Marker
from protocols.rig import Rig

TRIGGERS, LIGHT = "triggers", "pulses of light"
_MARGIN_S = 5.0
_CODE = re.compile(r"(?:.*/)?[A-Za-z ]*?(\d+)(?:\.0)?")  # Stimulus/S 31, DI31, 31


@dataclass(frozen=True)
class _Piece:
    """An unbroken part of a file, and where it lies in the session."""

    eeg: Recording
    samples: slice
    by: str
    fit: Alignment

    @property
    def times(self) -> np.ndarray:
        return self.fit.to_lsl(self.eeg.times[self.samples])


def read_external(path: Path, rig: Rig, markers: list[Marker], settings: ReadSettings) -> Recording:
    """By the triggers where they fit, and else by the light. With both, the light then times each event."""
    coded, lit = ([marker for marker in markers if key in marker.fields] for key in ("code", "light"))
    sent = {
        TRIGGERS: Pulses(np.array(rig.triggers.onsets(m.time for m in coded)), np.array([m["code"] for m in coded])),
        LIGHT: Pulses(np.array([marker.time for marker in lit]), np.zeros(len(lit))),
    }
    if not (coded or lit):
        raise NoSamples(f"{path} has no trigger and no change of light, so no vendor's file can be aligned to it.")
    files = [Path(file) for file in settings.eeg_files] or recordings_in(path.parent)
    if not files:
        raise OculabError(
            f"This session's EEG was recorded by the vendor's program. Copy it to {path.parent}, or give --eeg."
        )
    session = (markers[0].time - _MARGIN_S, markers[-1].time + _MARGIN_S)
    pieces = _apart([piece for file in files for piece in _pieces(file, rig, settings, sent, session)])
    if not pieces:
        raise NoSamples(
            f"The triggers and pulses of light in {listing(files)} do not match the events of {path} in exactly one "
            "way. Check that it is this session's file, and that the box or the photodiode was connected."
        )
    recording = _joined(pieces)
    for piece in reversed(pieces):
        recording.quality.notes.insert(
            0,
            f"Aligned to {piece.eeg.source.name} by {piece.fit.matched} of {len(sent[piece.by])} {piece.by}: clock "
            f"drift {piece.fit.drift * 1e6:+.0f} ppm, residual {piece.fit.residual_s * 1000:.2f} ms RMS.",
        )
    if uncovered := sum(recording.sample_at(marker.time) is None for marker in lit):
        recording.quality.warnings.append(
            f"For {uncovered} of {len(lit)} events no EEG could be aligned; their trials are left out."
        )
    if coded:
        _compare_triggers(recording, pieces, sent[TRIGGERS], coded)
    return recording


def _pieces(
    file: Path, rig: Rig, settings: ReadSettings, sent: dict[str, Pulses], session: tuple[float, float]
) -> list[_Piece]:
    """Each part between two breaks is aligned alone, since a file does not say how long it was paused."""
    eeg, pieces = to_recording(describe_file(file, settings), rig, settings), []
    seen = {TRIGGERS: _triggers_in(eeg)}
    if PHOTODIODE in eeg.ch_names:
        edges = find_edges(np.nan_to_num(eeg.signal(PHOTODIODE)), eeg.times, eeg.sfreq, len(sent[LIGHT]))
        seen[LIGHT] = Pulses(edges.times, np.zeros(len(edges.times)))
    elif not (len(sent[TRIGGERS]) and len(seen[TRIGGERS])):
        raise OculabError(
            f"{file} has neither this session's triggers nor a photodiode channel to align by. If it has a "
            "photodiode, name it in eeg.photodiode, and give --rig."
        )
    for start, stop in pairwise(eeg.edges):
        for by, pulses in seen.items():
            inside = pulses[(pulses.times >= eeg.times[start]) & (pulses.times <= eeg.times[stop - 1])]
            if fit := align(inside, sent[by]):
                first, last = (start + fit.to_lsl(eeg.times[start:stop]).searchsorted(session)).tolist()
                pieces.append(_Piece(eeg, slice(first, last), by, fit))
                break
    return pieces


def _triggers_in(eeg: Recording) -> Pulses:
    found = sorted(
        (min(round(event.sample), len(eeg.times) - 1), int(code[1]))
        for event in eeg.events
        if (code := _CODE.fullmatch(event.label))
    )
    samples, codes = np.array(found, int).reshape(-1, 2).T
    # A pulse began somewhere before the first sample that shows it. The upper lines are not ours, and may float.
    pulses = Pulses(eeg.times[samples] - 0.5 / eeg.sfreq, codes % 256)
    return pulses[pulses.codes > 0]


def _apart(pieces: list[_Piece]) -> list[_Piece]:
    """In order. Of two that hold the same events, such as a file and its export, the better."""
    kept: list[_Piece] = []
    for piece in sorted(pieces, key=lambda piece: -piece.fit.matched):
        start, stop = piece.times[[0, -1]]
        if all(stop <= other.times[0] or start >= other.times[-1] for other in kept):
            kept.append(piece)
    return sorted(kept, key=lambda piece: piece.times[0])


def _joined(pieces: list[_Piece]) -> Recording:
    first = pieces[0].eeg
    for piece in pieces:
        first.require_like(piece.eeg)
    starts = list(accumulate((len(piece.times) for piece in pieces), initial=0))
    quality = Quality(
        warnings=list(dict.fromkeys(text for piece in pieces for text in piece.eeg.quality.warnings)),
        notes=list(dict.fromkeys(text for piece in pieces for text in piece.eeg.quality.notes)),
        gaps_s=[after.times[0] - before.times[-1] for before, after in pairwise(pieces)],
        aligned=LIGHT if any(piece.by == LIGHT for piece in pieces) else TRIGGERS,
        true_sfreq=first.sfreq * (1 + pieces[0].fit.drift),
    )
    return replace(
        first,
        data=np.hstack([piece.eeg.data[:, piece.samples] for piece in pieces]),
        times=np.concatenate([piece.times for piece in pieces]),
        edges=starts,
        events=[
            event
            for piece, start in zip(pieces, starts, strict=False)
            for event in _events_within(piece.eeg.events, piece.samples, start)
        ],
        date=first.date and first.date + timedelta(seconds=pieces[0].samples.start / first.sfreq),
        quality=quality,
    )


def _events_within(events: list[Event], samples: slice, shift: int) -> Iterator[Event]:
    for event in events:
        first, last = max(event.sample, samples.start), min(event.sample + event.length, samples.stop)
        if first < last or samples.start <= event.sample < samples.stop:
            yield replace(event, sample=first - samples.start + shift, length=max(0.0, last - first))


def _compare_triggers(recording: Recording, pieces: list[_Piece], sent: Pulses, markers: list[Marker]) -> None:
    seen = _triggers_in(recording)
    seen = seen[(seen.times > sent.times[0] - TOLERANCE_S) & (seen.times < sent.times[-1] + TOLERANCE_S)]
    recorded = np.array([None not in map(recording.sample_at, (time, time + TOLERANCE_S)) for time in sent.times])
    missing = recorded & ~(np.abs(seen.misses(sent.times, sent.codes)) < TOLERANCE_S)
    extra = seen[~(np.abs(sent.misses(seen.times, seen.codes)) < TOLERANCE_S)]
    quality, files = recording.quality, listing(dict.fromkeys(piece.eeg.source.name for piece in pieces))
    quality.triggers = (int(recorded.sum()), int(missing.sum()), len(extra))
    if missing.any():
        lost = Counter(marker.label for marker, gone in zip(markers, missing, strict=True) if gone)
        quality.warnings.append(
            f"{missing.sum()} of {recorded.sum()} triggers are missing from {files}: "
            f"{listing(f'{count} {label}' for label, count in lost.most_common())}. Their events are placed by the "
            f"{quality.aligned} that came. Check the cable, and triggers.pulse_s."
        )
    if len(extra):
        quality.warnings.append(
            f"{files} has {counted(len(extra), 'extra trigger')} that the task did not send, with the codes "
            f"{listing(np.unique(extra.codes))}. They are not used. Check for a loose line or another sender."
        )
