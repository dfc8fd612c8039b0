"""Read a session whose EEG was recorded by the vendor's program, and put that EEG on the clock of the markers."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from analysis.reading.alignment import Pulses
from analysis.reading.description import Event, NoSamples
from analysis.reading.formats.names import recordings_in
from analysis.reading.formats.vendors import describe_file
from analysis.reading.marks import SeenPulses
from analysis.reading.recording import Quality, Recording
from analysis.reading.segments import LIGHT, TRIGGERS, Segment, Sent, aligned_segments, changes_of_light
from analysis.reading.signals import to_recording
from analysis.reading.voltage_lines import find_voltage_lines
from analysis.settings import ReadSettings
from protocols.errors import OculabError, counted, listing
from protocols.rig.channels import PHOTODIODE
from protocols.rig.settings import Rig
from protocols.session.markers import Marker
from protocols.signals.light import TOLERANCE_S
from protocols.signals.trigger_lines import name_lines

_N_SHOWN = 6
_MARGIN_S = 5.0  # This much EEG is kept before the first marker and after the last.


def read_external(
    path: Path, rig: Rig, markers: list[Marker], settings: ReadSettings, listed: list[str] | None = None
) -> Recording:
    """Read the vendor's files that belong to the XDF file `path`, and align them to its markers.

    They are aligned by the triggers if those fit, and otherwise by the photodiode. If there are both, the photodiode
    is used later to time each event. What was sent and what each file holds is added to `listed`.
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

    sent = _sent_pulses(
        trigger_markers, light_markers, rig, (markers[0].time - _MARGIN_S, markers[-1].time + _MARGIN_S)
    )
    segments = []
    contents = []
    passed_over = []
    for file in files:
        try:
            eeg, aligned = _read_and_align(file, rig, settings, sent)
        except OculabError as error:
            if settings.eeg_files or len(files) == 1:
                raise
            passed_over.append(f"A file in the session's folder was passed over. {error}")
            continue
        segments += aligned
        contents.append(_what_it_holds(eeg, len(sent.light)))
    if listed is not None:
        listed += [_what_was_sent(sent), *contents]
    segments, repeats = _without_overlaps(segments)
    if not segments:
        raise NoSamples(_refusal(path, sent, contents, passed_over))

    recording = _join_segments(segments)
    quality = recording.quality
    quality.notes = [_alignment_note(segment, sent) for segment in segments] + _wiring_notes(segments) + quality.notes
    quality.notes += [f"{name} is not used, since another file covers the same time." for name in repeats]
    quality.warnings += passed_over + [_loss_warning(segment) for segment in segments if segment.losses]
    n_uncovered = sum(recording.sample_at(marker.time) is None for marker in light_markers)
    if n_uncovered:
        quality.warnings.append(
            f"For {n_uncovered} of {len(light_markers)} events no EEG could be aligned; their trials are left out."
        )
    if trigger_markers:
        _compare_triggers(recording, segments, sent.triggers, trigger_markers)
    return recording


def _sent_pulses(
    trigger_markers: list[Marker], light_markers: list[Marker], rig: Rig, span: tuple[float, float]
) -> Sent:
    trigger_times = np.array(rig.triggers.onsets(marker.time for marker in trigger_markers))
    codes = np.array([marker["code"] for marker in trigger_markers])
    light_times = np.array([marker.time for marker in light_markers])
    light = Pulses(light_times, np.zeros(len(light_times)))
    return Sent(Pulses(trigger_times, codes), light, rig.triggers.pulse_s, span)


def _read_and_align(file: Path, rig: Rig, settings: ReadSettings, sent: Sent) -> tuple[Recording, list[Segment]]:
    """If a file's own triggers do not fit, but some of its voltages do, read it again with those as trigger lines."""
    eeg = to_recording(describe_file(file, settings), rig, settings)
    segments = aligned_segments(eeg, sent)
    if not len(sent.triggers) or any(segment.triggers for segment in segments):
        return eeg, segments
    lines = find_voltage_lines(eeg, sent)
    if not lines:
        return eeg, segments
    already_read = sorted({event.source for event in eeg.events if event.source})
    rig = rig.replace(eeg={"trigger_channels": already_read + lines})
    eeg = to_recording(describe_file(file, settings), rig, settings)
    return eeg, aligned_segments(eeg, sent)


def _what_it_holds(eeg: Recording, n_changes_sent: int) -> str:
    """Describe the pulses of a file, for comparison with what was sent."""
    pulses = SeenPulses.among(eeg.events, eeg.times, eeg.sfreq)
    triggers = "no marker and no trigger channel with pulses (name one in eeg.trigger_channels)"
    if len(pulses):
        triggers = _described(pulses.times, pulses.labels())
    light = "no photodiode channel (name one in eeg.photodiode, and give that rig with --rig)"
    if PHOTODIODE in eeg.ch_names:
        light = f"{len(changes_of_light(eeg, n_changes_sent))} changes of light"
    return f"{eeg.source.name} lasts {len(eeg.times) / eeg.sfreq:.0f} s, and has {triggers}; {light}."


def _described(times: np.ndarray, labels: list[str]) -> str:
    first = listing(
        f"{label} at {time:.2f} s" for label, time in zip(labels[:_N_SHOWN], times - times[0], strict=False)
    )
    counts = listing(f"{count} of '{label}'" for label, count in Counter(labels).most_common())
    return f"{counted(len(times), 'trigger')} in {np.ptp(times):.0f} s ({counts}), beginning with {first}"


def _what_was_sent(sent: Sent) -> str:
    pulses = sent.triggers
    triggers = _described(pulses.times, [str(code) for code in pulses.codes]) if len(pulses) else "no triggers"
    return f"The task sent {triggers}; {len(sent.light)} changes of light."


def _refusal(path: Path, sent: Sent, contents: list[str], passed_over: list[str]) -> str:
    return "\n".join(
        [
            f"The pulses in the vendor's file do not match the events of {path} in exactly one way, beyond chance.",
            _what_was_sent(sent),
            *contents,
            *passed_over,
            "If the times or the order of the codes differ, it is another session's file: give the right one with "
            "--eeg. If all times are too long or too short by the same share, the file states a wrong sampling rate: "
            "export it again. If the recording was paused, export it so that the pause is marked, or as two files. If "
            "the file has few pulses or none, check the cable of the trigger box or the photodiode.",
        ]
    )


def _without_overlaps(segments: list[Segment]) -> tuple[list[Segment], list[str]]:
    """Sort segments by time. Also return the names of the files that are left out altogether.

    Of two that overlap, as a file and its export do, keep the one that matches better, or else that with a photodiode.
    """
    kept: list[Segment] = []
    for segment in sorted(segments, key=lambda segment: (-segment.fit.matched, PHOTODIODE not in segment.eeg.ch_names)):
        start, stop = segment.span
        if all(stop <= other.span[0] or start >= other.span[1] for other in kept):
            kept.append(segment)
    left_out = {segment.eeg.source for segment in segments} - {segment.eeg.source for segment in kept}
    return sorted(kept, key=lambda segment: segment.span[0]), sorted(path.name for path in left_out)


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


def _alignment_note(segment: Segment, sent: Sent) -> str:
    fit = segment.fit
    kind = segment.aligned_by
    first, last = segment.span
    times = (sent.triggers if segment.triggers else sent.light).times
    n_sent = max(fit.matched, int(((times >= first) & (times < last - TOLERANCE_S)).sum()))
    note = (
        f"Aligned to {segment.eeg.source.name} by {fit.matched} of {n_sent} {kind}: clock "
        f"drift {fit.drift * 1e6:+.0f} ppm, residual {fit.residual_s * 1000:.2f} ms RMS."
    )
    if not segment.triggers or len(set(segment.triggers.seen.codes)) == 1:
        note += (
            " They carry no codes, so a session with the same rhythm would fit too. Check that the file is this one's."
        )
    return note


def _loss_warning(segment: Segment) -> str:
    places = listing(
        f"{loss.size_s:.2f} s between {loss.after_s - segment.eeg.times[0]:.1f} and "
        f"{loss.before_s - segment.eeg.times[0]:.1f} s"
        for loss in segment.losses
    )
    return (
        f"By the times of its triggers, {segment.eeg.source.name} lacks {places}, and does not mark that. "
        "The EEG between those triggers is left out."
    )


def _wiring_notes(segments: list[Segment]) -> list[str]:
    """Say what the wiring did to the codes, and which of the file's pulses are not the task's."""
    notes = []
    foreign: Counter[str] = Counter()
    for segment in segments:
        if segment.triggers:
            remarks = "; ".join(segment.triggers.wiring.remarks)
            if remarks:
                notes.append(f"The triggers' times show how the codes arrive in {segment.eeg.source.name}: {remarks}.")
            foreign.update(segment.triggers.foreign)
    if foreign:
        counts = listing(f"{count} of {label}" for label, count in foreign.most_common())
        notes.append(f"These events are not on the task's trigger lines, and may be buttons or comments: {counts}.")
    return list(dict.fromkeys(notes))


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
