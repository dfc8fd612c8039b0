"""Read a session whose EEG was recorded by the vendor's program, and put that EEG on the clock of the markers."""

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
from analysis.reading.marks import SeenPulses
from analysis.reading.recording import Quality, Recording
from analysis.reading.signals import to_recording
from analysis.reading.trigger_match import TriggerMatch, has_other_codes, match_triggers
from analysis.reading.voltage_lines import channels_with_pulses, with_lines
from analysis.settings import ReadSettings
from protocols.errors import OculabError, counted, listing
from protocols.rig.channels import PHOTODIODE
from protocols.rig.settings import Rig
from protocols.session.markers import Marker
from protocols.signals.light import TOLERANCE_S, find_edges, nearest
from protocols.signals.trigger_lines import name_lines

# The two kinds of pulse by which a file can be aligned, as reports name them.
TRIGGERS = "triggers"
LIGHT = "pulses of light"

_N_SHOWN = 6
_MARGIN_S = 5.0  # This much EEG is kept before the first marker and after the last.
_LEAST_SENT_SHARE = 0.6  # A channel is a trigger line if this share of its pulses come when triggers were sent.
_MOST_TRIED_ALONE = 8


@dataclass(frozen=True)
class _Segment:
    """A part of a vendor's file that has no gap, with its alignment to the session."""

    eeg: Recording
    """The whole file."""
    samples: slice
    aligned_by: str
    """TRIGGERS or LIGHT."""
    fit: Alignment
    triggers: TriggerMatch | None = None

    @property
    def times(self) -> np.ndarray:
        """The time of each sample on the LSL clock."""
        return self.fit.to_lsl(self.eeg.times[self.samples])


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

    sent = _sent_pulses(trigger_markers, light_markers, rig)
    session_span = (markers[0].time - _MARGIN_S, markers[-1].time + _MARGIN_S)
    segments = []
    contents = []
    passed_over = []
    for file in files:
        try:
            eeg = to_recording(describe_file(file, settings), rig, settings)
        except OculabError as error:
            if settings.eeg_files or len(files) == 1:
                raise
            passed_over.append(f"A file in the session's folder was passed over. {error}")
            continue
        segments += _best_segments(eeg, rig, sent, session_span)
        contents.append(_what_it_holds(eeg, len(sent[LIGHT])))
    if listed is not None:
        listed += [_what_was_sent(sent), *contents]
    segments = _without_overlaps(segments)
    if not segments:
        raise NoSamples(_refusal(path, sent, contents, passed_over))

    recording = _join_segments(segments)
    quality = recording.quality
    quality.notes = [_alignment_note(segment, sent) for segment in segments] + _wiring_notes(segments) + quality.notes
    quality.warnings += passed_over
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


def _best_segments(
    eeg: Recording, rig: Rig, sent: dict[str, Pulses], session_span: tuple[float, float]
) -> list[_Segment]:
    """Align a file. If its own triggers do not fit, try the pulses in its further channels as trigger lines."""
    segments = _aligned_segments(eeg, rig, sent, session_span)
    if not len(sent[TRIGGERS]) or any(segment.triggers for segment in segments):
        return segments
    lines = channels_with_pulses(eeg)
    # Another channel's many pulses can hide those of a line, so the likeliest are also tried alone.
    likeliest = sorted(lines, key=lambda name: abs(len(lines[name]) - len(sent[TRIGGERS])))[:_MOST_TRIED_ALONE]
    for tried in (lines, *({name: lines[name]} for name in likeliest)):
        found = _aligned_segments(with_lines(eeg, tried), rig, sent, session_span) if tried else []
        ours = {name: onsets for name, onsets in lines.items() if _follows_triggers(onsets, found, sent[TRIGGERS])}
        if ours:
            return _aligned_segments(with_lines(eeg, ours), rig, sent, session_span) or segments
    return segments


def _follows_triggers(onsets: list[int], segments: list[_Segment], sent: Pulses) -> bool:
    """Tell whether a channel's pulses came when triggers were sent, in the segments that triggers have aligned."""
    lags: list[float] = []
    for segment in segments:
        inside = [sample for sample in onsets if segment.samples.start <= sample < segment.samples.stop]
        if segment.triggers and inside:
            lags += nearest(sent.times, segment.fit.to_lsl(segment.eeg.times[inside])).tolist()
    return bool(lags) and bool(np.mean(np.abs(lags) < TOLERANCE_S) >= _LEAST_SENT_SHARE)


def _aligned_segments(
    eeg: Recording, rig: Rig, sent: dict[str, Pulses], session_span: tuple[float, float]
) -> list[_Segment]:
    """Return the parts of a file that can be aligned, cropped to the session.

    Each part between two gaps is aligned alone, because a file does not say for how long it was paused.
    """
    pulses = SeenPulses.among(eeg.events, eeg.times, eeg.sfreq)
    light = _changes_of_light(eeg, len(sent[LIGHT]))
    segments = []
    for start, stop in pairwise(eeg.edges):
        times = eeg.times[start:stop]
        inside = pulses.between(times[0] - 1 / eeg.sfreq, times[-1])
        triggers = match_triggers(inside, sent[TRIGGERS], rig.triggers.pulse_s, eeg.sfreq)
        fit = triggers.fit if triggers else None
        if not fit:
            fit = align(light[(light.times >= times[0]) & (light.times <= times[-1])], sent[LIGHT])
            if fit and has_other_codes(fit, inside, sent[TRIGGERS], eeg.sfreq):
                continue
        if fit:
            first, last = (start + fit.to_lsl(times).searchsorted(session_span)).tolist()
            segments.append(_Segment(eeg, slice(first, last), TRIGGERS if triggers else LIGHT, fit, triggers))
    return segments


def _changes_of_light(eeg: Recording, expected: int) -> Pulses:
    times = np.zeros(0)
    if PHOTODIODE in eeg.ch_names:
        times = find_edges(np.nan_to_num(eeg.signal(PHOTODIODE)), eeg.times, eeg.sfreq, expected).times
    return Pulses(times, np.zeros(len(times)))


def _what_it_holds(eeg: Recording, n_changes_sent: int) -> str:
    """Describe the pulses of a file, for comparison with what was sent."""
    pulses = SeenPulses.among(eeg.events, eeg.times, eeg.sfreq)
    triggers = "no marker and no trigger channel with pulses (name one in eeg.trigger_channels)"
    if len(pulses):
        triggers = _described(pulses.times, pulses.labels())
    light = "no photodiode channel (name one in eeg.photodiode, and give that rig with --rig)"
    if PHOTODIODE in eeg.ch_names:
        light = f"{len(_changes_of_light(eeg, n_changes_sent))} changes of light"
    return f"{eeg.source.name} lasts {len(eeg.times) / eeg.sfreq:.0f} s, and has {triggers}; {light}."


def _described(times: np.ndarray, labels: list[str]) -> str:
    first = listing(
        f"{label} at {time:.2f} s" for label, time in zip(labels[:_N_SHOWN], times - times[0], strict=False)
    )
    counts = listing(f"{count} of '{label}'" for label, count in Counter(labels).most_common())
    return f"{counted(len(times), 'trigger')} in {np.ptp(times):.0f} s ({counts}), beginning with {first}"


def _what_was_sent(sent: dict[str, Pulses]) -> str:
    pulses = sent[TRIGGERS]
    triggers = _described(pulses.times, [str(code) for code in pulses.codes]) if len(pulses) else "no triggers"
    return f"The task sent {triggers}; {len(sent[LIGHT])} changes of light."


def _refusal(path: Path, sent: dict[str, Pulses], contents: list[str], passed_over: list[str]) -> str:
    return "\n".join(
        [
            f"The pulses in the vendor's file do not match the events of {path} in exactly one way, beyond chance.",
            _what_was_sent(sent),
            *contents,
            *passed_over,
            "If the times or the order of the codes differ, it is another session's file: give the right one with "
            "--eeg. If all times are too long or too short by the same share, the file states a wrong sampling rate: "
            "export it again. If the file has few pulses or none, check the cable of the trigger box or the "
            "photodiode.",
        ]
    )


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
    first, last = segment.times[[0, -1]]
    n_sent = max(fit.matched, int(((sent[kind].times >= first) & (sent[kind].times < last - TOLERANCE_S)).sum()))
    note = (
        f"Aligned to {segment.eeg.source.name} by {fit.matched} of {n_sent} {kind}: clock "
        f"drift {fit.drift * 1e6:+.0f} ppm, residual {fit.residual_s * 1000:.2f} ms RMS."
    )
    if not segment.triggers or len(set(segment.triggers.seen.codes)) == 1:
        note += (
            " They carry no codes, so a session with the same rhythm would fit too. Check that the file is this one's."
        )
    return note


def _wiring_notes(segments: list[_Segment]) -> list[str]:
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
        notes.append(f"These events are not on the task's trigger lines, and may be buttons: {counts}.")
    return list(dict.fromkeys(notes))


def _compare_triggers(recording: Recording, segments: list[_Segment], sent: Pulses, markers: list[Marker]) -> None:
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
            seen = replace(segment.triggers.seen, times=segment.fit.to_lsl(segment.triggers.seen.times))
            seen = seen[(seen.times > sent.times[0] - TOLERANCE_S) & (seen.times < sent.times[-1] + TOLERANCE_S)]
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
            "codes are incomplete. The events are timed rightly all the same. Check the cable."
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
            f"{listing(sorted(set(extra_codes)))}. They are not used. Check for a loose line or another sender."
        )
