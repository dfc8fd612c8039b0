"""Read a session whose EEG was recorded by the vendor's program, and put that EEG on the clock of the markers."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from analysis.reading.alignment import Pulses
from analysis.reading.alignment_texts import (
    alignment_note,
    date_warnings,
    loss_warning,
    missing_file,
    order_warning,
    refusal,
    what_it_holds,
    what_was_sent,
    wiring_notes,
)
from analysis.reading.claims import Claims
from analysis.reading.description import Event, NoSamples
from analysis.reading.formats.names import suffix_of
from analysis.reading.recording import Quality, Recording
from analysis.reading.segments import LIGHT, TRIGGERS, Segment, Sent
from analysis.reading.vendor_files import VendorFiles
from analysis.settings import ReadSettings
from protocols.errors import counted, listing
from protocols.rig.channels import PHOTODIODE
from protocols.rig.settings import Rig
from protocols.session.folder import SessionFolder
from protocols.session.marker_files import recorded_markers
from protocols.session.markers import Marker
from protocols.signals.light import TOLERANCE_S
from protocols.signals.trigger_lines import name_lines

_SUFFIXES_OF_COPIES = (".fif", ".set")  # MNE and EEGLAB save these.
_MARGIN_S = 5.0  # This much EEG is kept before the first marker and after the last.


def read_external(
    path: Path,
    rig: Rig,
    markers: list[Marker],
    settings: ReadSettings,
    is_alone: bool,
    listed: list[str] | None = None,
) -> Recording:
    """Read the vendor's files that belong to the XDF file `path`, and align them to its markers.

    They are aligned by the triggers if those fit, and otherwise by the photodiode. If there are both, the photodiode
    is used later to time each event. What was sent and what each file holds is added to `listed`. `is_alone` says that
    the user gave this XDF file, not its session. Files that are given with it are then its own, whatever else they fit.
    """
    sent = _sent_pulses(markers, rig)
    if not sent:
        raise NoSamples(f"{path} has no trigger and no change of light, so no vendor's file can be aligned to it.")
    files = VendorFiles(path.parent, rig, settings)
    sent_by_recording = {path: sent} if is_alone and settings.eeg_files else _sent_in_session(path, sent, rig)
    claims = Claims(sent_by_recording, list(files.eegs), files.align)
    segments, withheld = claims.share_of(path)
    contents = [what_it_holds(eeg, len(sent.light)) for eeg in files.eegs.values()]
    if listed is not None:
        listed += [what_was_sent(sent), *contents]
    if withheld and not segments:
        raise NoSamples(missing_file(path, withheld))
    if not segments:
        are_taken = bool(files.eegs) and all(map(claims.fits_any, files.eegs))
        raise NoSamples(refusal(path, sent, contents, files.passed_over, are_taken))
    segments, repeats = _without_overlaps(segments)

    recording = _join_segments(segments)
    quality = recording.quality
    quality.notes = [alignment_note(segment, sent) for segment in segments] + wiring_notes(segments) + quality.notes
    quality.warnings += files.passed_over + repeats + [loss_warning(each) for each in segments if each.losses]
    if claims.ordered_by_name:
        quality.warnings.append(order_warning(claims.ordered_by_name))
    unfit = [
        f"{file.name} is not used, since its pulses do not match the session's."
        for file in files.eegs
        if not claims.fits_any(file)
    ]
    # The session's folder may well hold other recordings, such as one at rest.
    (quality.warnings if settings.eeg_files else quality.notes).extend(unfit)
    quality.warnings += _other_days(segments, markers, is_resumed=SessionFolder(path.parent).recordings()[:1] != [path])
    light_markers = [marker for marker in markers if "light" in marker.fields]
    n_uncovered = sum(recording.sample_at(marker.time) is None for marker in light_markers)
    if n_uncovered:
        lack = f"For {n_uncovered} of {len(light_markers)} events no EEG could be aligned; their trials are left out."
        quality.warnings.append(" ".join([lack, *withheld]))
    if len(sent.triggers):
        _compare_triggers(recording, segments, sent.triggers, [each for each in markers if "code" in each.fields])
    return recording


def _sent_pulses(markers: list[Marker], rig: Rig) -> Sent | None:
    """Return the triggers and the changes of light among a recording's markers, or None if it has neither."""
    trigger_markers = [marker for marker in markers if "code" in marker.fields]
    light_times = np.array([marker.time for marker in markers if "light" in marker.fields])
    if not trigger_markers and not len(light_times):
        return None
    trigger_times = np.array(rig.triggers.onsets(marker.time for marker in trigger_markers))
    triggers = Pulses(trigger_times, np.array([marker["code"] for marker in trigger_markers]))
    light = Pulses(light_times, np.zeros(len(light_times)))
    return Sent(triggers, light, rig.triggers.pulse_s, (markers[0].time - _MARGIN_S, markers[-1].time + _MARGIN_S))


def _sent_in_session(path: Path, own: Sent, rig: Rig) -> dict[Path, Sent]:
    """Return what each recording of the session sent, in their order. `own` is what `path` sent."""
    recordings = SessionFolder(path.parent).recordings()
    if path not in recordings:
        return {path: own}
    sent_by_recording = {}
    for recording in recordings:
        if recording == path:
            sent_by_recording[path] = own
        elif sent := _sent_pulses(sorted(recorded_markers(recording), key=lambda marker: marker.time), rig):
            sent_by_recording[recording] = sent
    return sent_by_recording


def _other_days(segments: list[Segment], markers: list[Marker], is_resumed: bool) -> list[str]:
    started = next((marker["started"] for marker in markers if "started" in marker.fields), None)
    if not started:
        return []
    eegs = {segment.eeg.source: segment.eeg for segment in segments}
    return [warning for eeg in eegs.values() for warning in date_warnings(eeg, started, is_resumed)]


def _without_overlaps(segments: list[Segment]) -> tuple[list[Segment], list[str]]:
    """Sort segments by time, without any that overlaps a better one. Also return a warning of each unused file."""
    kept: list[Segment] = []
    replaced_by = {}
    for segment in sorted(segments, key=_preference):
        start, stop = segment.span
        overlapping = [other for other in kept if start < other.span[1] and stop > other.span[0]]
        if overlapping:
            replaced_by[segment.eeg.source] = overlapping[0].eeg.source
        else:
            kept.append(segment)
    used = {segment.eeg.source for segment in kept}
    warnings = [
        f"{unused.name} is not used, since it overlaps in time with {other.name}, which is. If that is a processed "
        "copy, give the original with --eeg."
        for unused, other in replaced_by.items()
        if unused not in used
    ]
    return sorted(kept, key=lambda segment: segment.span[0]), warnings


def _preference(segment: Segment) -> tuple[int, bool, bool]:
    """Of a file and its export, prefer the one that matches better, has a photodiode, or an amplifier's format."""
    eeg = segment.eeg
    return -segment.fit.matched, PHOTODIODE not in eeg.ch_names, suffix_of(eeg.source) in _SUFFIXES_OF_COPIES


def _join_segments(segments: list[Segment]) -> Recording:
    """Concatenate the segments' pieces into one recording on the LSL clock, with a gap between each two."""
    first = segments[0]
    pieces = [(segment, piece) for segment in segments for piece in segment.pieces]
    times = [segment.times_of(piece) for segment, piece in pieces]
    edges = list(accumulate(map(len, times), initial=0))
    events: list[Event] = []
    for (segment, piece), start in zip(pieces, edges, strict=False):
        events += _crop_events(segment.eeg.events, piece, start)
    warnings = []
    notes = []
    for segment in segments:
        first.eeg.require_like(segment.eeg)
        warnings += segment.eeg.quality.warnings
        notes += segment.eeg.quality.notes
    needs_light = any(segment.aligned_by == LIGHT for segment in segments)
    quality = Quality(
        warnings=list(dict.fromkeys(warnings)),
        notes=list(dict.fromkeys(notes)),
        gaps_s=[after[0] - before[-1] for before, after in pairwise(times)],
        aligned=LIGHT if needs_light else TRIGGERS,
        true_sfreq=first.eeg.sfreq * (1 + first.fit.drift),
    )
    date = first.eeg.date
    if date:
        date += timedelta(seconds=first.pieces[0].start / first.eeg.sfreq)
    return replace(
        first.eeg,
        data=np.hstack([segment.eeg.data[:, piece] for segment, piece in pieces]),
        times=np.concatenate(times),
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


def _compare_triggers(recording: Recording, segments: list[Segment], sent: Pulses, markers: list[Marker]) -> None:
    """Count the triggers that the vendor's files lack or have in excess, and warn of both in `recording.quality`."""

    def has_eeg(time: float) -> bool:
        return recording.sample_at(time) is not None and recording.sample_at(time + TOLERANCE_S) is not None

    expected = np.array([has_eeg(time) for time in sent.times])
    arrived = np.zeros(len(sent), bool)
    extra_codes: list[int] = []
    lost_lines: set[int] = set()
    for segment in segments:
        if segment.triggers:
            arriving = segment.triggers.sent
            seen = segment.triggers.seen_on_lsl
            first, last = np.clip(segment.span, sent.times[0], sent.times[-1])
            seen = seen[(seen.times > first - TOLERANCE_S) & (seen.times < last + TOLERANCE_S)]
            arrived |= seen.claimed_by(arriving.times, arriving.codes)
            extra_codes += seen.codes[~arriving.contains(seen.times, seen.codes)].tolist()
            lost_lines.update(segment.triggers.wiring.lost_lines)
    missing = expected & ~arrived

    quality = recording.quality
    quality.triggers = (int(expected.sum()), int(missing.sum()), len(extra_codes))
    files = listing(dict.fromkeys(segment.eeg.source.name for segment in segments))
    if lost_lines:
        quality.warnings.append(
            f"In {files}, no trigger input follows {name_lines(sorted(lost_lines))} of the box, so the file's own "
            "codes are incomplete. Check the cable. The events are timed rightly all the same, if the file is this "
            "session's: with incomplete codes, another session of the same rhythm may fit too."
        )
    if missing.any():
        counts = Counter(marker.label for marker, is_missing in zip(markers, missing, strict=True) if is_missing)
        by_label = listing(f"{count} {label}" for label, count in counts.most_common())
        quality.warnings.append(
            f"{missing.sum()} of {expected.sum()} triggers are missing from {files}: {by_label}. "
            f"Their events are placed by the {quality.aligned} that came. Check the cable, and triggers.pulse_s."
        )
    if extra_codes:
        quality.warnings.append(
            f"{files} has {counted(len(extra_codes), 'extra trigger')} that the task did not send, with the codes "
            f"{listing(sorted(set(extra_codes)))}. They are not used. Check for a loose line or another sender. "
            "If as many are missing, the file may lack samples, and its events would then be misplaced."
        )
