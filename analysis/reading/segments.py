"""Find the parts of a vendor's file that can be aligned to a session, each by one line between the two clocks."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from analysis.reading.alignment import Alignment, Pulses, align
from analysis.reading.lost_samples import Loss, find_losses, sure_span
from analysis.reading.marks import SeenPulses
from analysis.reading.recording import Recording
from analysis.reading.trigger_match import TriggerMatch, burst_onsets, has_other_codes, match_triggers
from protocols.rig.channels import PHOTODIODE
from protocols.signals.light import TOLERANCE_S, find_edges, nearest

# The two kinds of pulse by which a file can be aligned, as reports name them.
TRIGGERS = "triggers"
LIGHT = "pulses of light"

_LEAST_GAIN = 2  # An alignment is better than another if it matches this many more pulses,
_RESIDUAL_SHARE = 0.6  # or as many with this share of the error.
_MOST_WRONG_SHARE = 0.005


@dataclass(frozen=True)
class Sent:
    """What the task sent, on the LSL clock."""

    triggers: Pulses
    light: Pulses
    pulse_s: float
    span: tuple[float, float]
    """The time for which EEG is kept."""


@dataclass(frozen=True)
class Segment:
    """A part of a vendor's file in which its clock runs on, with its alignment to the session."""

    eeg: Recording
    """The whole file, with times that include the gaps within the segment."""
    pieces: list[slice]
    """The samples between the gaps."""
    fit: Alignment
    triggers: TriggerMatch | None = None
    losses: list[Loss] = field(default_factory=list)
    """The gaps that only the triggers show."""

    @property
    def aligned_by(self) -> str:
        return TRIGGERS if self.triggers else LIGHT

    @property
    def span(self) -> np.ndarray:
        """The times of the first and the last sample, on the LSL clock."""
        return self.fit.to_lsl(self.eeg.times[[self.pieces[0].start, self.pieces[-1].stop - 1]])

    def times_of(self, samples: slice | list[int]) -> np.ndarray:
        """Return the times of samples on the LSL clock."""
        return self.fit.to_lsl(self.eeg.times[samples])

    def sample_from(self, time: float) -> int:
        """Return the first sample from a time on the LSL clock on, or else the end of the segment."""
        whole = slice(self.pieces[0].start, self.pieces[-1].stop)
        return whole.start + int(self.times_of(whole).searchsorted(time))


def changes_of_light(eeg: Recording, expected: int) -> np.ndarray:
    """Return the samples at which the photodiode shows a change. Each may lie between two samples."""
    if PHOTODIODE not in eeg.ch_names:
        return np.zeros(0)
    return find_edges(np.nan_to_num(eeg.signal(PHOTODIODE)), np.arange(len(eeg.times)), eeg.sfreq, expected).times


def aligned_segments(eeg: Recording, sent: Sent) -> list[Segment]:
    """Return the parts of a file that can be aligned, cropped to the session.

    The pieces between gaps are aligned one by one, since a file seldom says exactly for how long it was paused. Where
    it states the gaps' lengths, the pieces are also tried together, since each may be too short to be aligned alone.
    """
    light = changes_of_light(eeg, len(sent.light))
    timed = replace(eeg, times=_times_with_gaps(eeg))
    segments = []
    for pieces in _pieces_on_one_clock(eeg):
        alone = [segment for piece in pieces if (segment := _aligned(eeg, [piece], light, sent))]
        together = _aligned(timed, pieces, light, sent) if len(pieces) > 1 else None
        is_better = together and together.fit.matched >= _LEAST_GAIN + sum(each.fit.matched for each in alone)
        segments += [together] if together and is_better else alone
    return [cropped for segment in segments if (cropped := _cropped(segment, sent.span)).pieces]


def _pieces_on_one_clock(eeg: Recording) -> list[list[slice]]:
    """Group the pieces of a file that have only gaps of known length between them."""
    groups: list[list[slice]] = []
    for (start, stop), gap_s in zip(pairwise(eeg.edges), [np.nan, *eeg.quality.gaps_s], strict=True):
        if not gap_s > 0:
            groups.append([])
        groups[-1].append(slice(start, stop))
    return groups


def _times_with_gaps(eeg: Recording) -> np.ndarray:
    """Return the file's times, with each gap of known length as long as it was."""
    added = np.zeros(len(eeg.times))
    for edge, gap_s in zip(eeg.edges[1:-1], eeg.quality.gaps_s, strict=True):
        if gap_s > 0:
            added[edge] = gap_s + 1 / eeg.sfreq - (eeg.times[edge] - eeg.times[edge - 1])
    return eeg.times + np.cumsum(added)


def _aligned(eeg: Recording, pieces: list[slice], light: np.ndarray, sent: Sent) -> Segment | None:
    """Align pieces of a file by their triggers if those fit, and otherwise by the light."""
    pulses = _pulses_in(eeg, pieces)
    triggers = match_triggers(pulses, sent.triggers, sent.pulse_s, eeg.sfreq)
    segment = Segment(eeg, pieces, triggers.fit, triggers) if triggers else None
    segment = _with_losses(eeg, pieces, pulses, sent, segment) or segment
    if segment and segment.triggers:
        return _without_shifted_ends(segment, segment.triggers)
    inside = light[(light >= pieces[0].start) & (light <= pieces[-1].stop - 1)]
    light_times = eeg.times[inside.astype(int)] + inside % 1 / eeg.sfreq
    fit = align(Pulses(light_times, np.zeros(len(inside))), sent.light)
    if not fit or has_other_codes(fit, pulses, sent.triggers, eeg.sfreq):
        return None
    return Segment(eeg, pieces, fit)


def _pulses_in(eeg: Recording, pieces: list[slice]) -> SeenPulses:
    events = [event for event in eeg.events if pieces[0].start <= round(event.sample) < pieces[-1].stop]
    return SeenPulses.among(events, eeg.times, eeg.sfreq)


def _with_losses(
    eeg: Recording, pieces: list[slice], pulses: SeenPulses, sent: Sent, plain: Segment | None
) -> Segment | None:
    """Allow for samples that were lost without a mark. Return None unless that fits better than `plain` does.

    A loss lies somewhere between two triggers, so the samples between those are left out.
    """
    seen_onsets = burst_onsets(pulses.times, sent.pulse_s, eeg.sfreq)
    sent_onsets = burst_onsets(sent.triggers.times, sent.pulse_s, eeg.sfreq)
    losses = find_losses(seen_onsets.times, sent_onsets.times, eeg.sfreq)
    if not losses:
        return None
    times = eeg.times.copy()
    first, stop = pieces[0].start, pieces[-1].stop
    for loss in losses:
        last_before, first_after = (first + eeg.times[first:stop].searchsorted([loss.after_s, loss.before_s])).tolist()
        times[first_after:] += loss.size_s
        pieces = _within(pieces, first, last_before + 1) + _within(pieces, first_after, stop)
    eeg = replace(eeg, times=times)
    triggers = match_triggers(_pulses_in(eeg, pieces), sent.triggers, sent.pulse_s, eeg.sfreq)
    if not triggers or (plain and not _is_better(triggers.fit, plain.fit)):
        return None
    if not _is_borne_out(triggers):
        return None
    return Segment(eeg, pieces, triggers.fit, triggers, losses)


def _is_borne_out(triggers: TriggerMatch) -> bool:
    """In a steady rhythm, a loss that is too small by whole trials fits the times. But then some codes are wrong."""
    seen = triggers.seen_on_lsl
    is_at_a_trigger = np.abs(nearest(triggers.sent.times, seen.times)) < TOLERANCE_S
    is_wrong = is_at_a_trigger & ~triggers.sent.contains(seen.times, seen.codes)
    return bool(is_wrong.mean() <= _MOST_WRONG_SHARE and np.isinf(sure_span(seen, triggers.sent)).all())


def _without_shifted_ends(segment: Segment, triggers: TriggerMatch) -> Segment:
    """Leave out a beginning or an end whose triggers all come at other times, by a loss that could not be measured."""
    first, last = sure_span(triggers.seen_on_lsl, triggers.sent)
    return _cropped(segment, (first, last + 1 / segment.eeg.sfreq))


def _is_better(fit: Alignment, other: Alignment) -> bool:
    is_closer = fit.matched >= other.matched and fit.residual_s < _RESIDUAL_SHARE * other.residual_s
    return is_closer or fit.matched >= other.matched + _LEAST_GAIN


def _within(pieces: list[slice], start: int, stop: int) -> list[slice]:
    """Return what is left of the pieces between two samples."""
    cropped = [slice(max(piece.start, start), min(piece.stop, stop)) for piece in pieces]
    return [piece for piece in cropped if piece.start < piece.stop]


def _cropped(segment: Segment, span: tuple[float, float]) -> Segment:
    start, stop = map(segment.sample_from, span)
    return replace(segment, pieces=_within(segment.pieces, start, stop))
