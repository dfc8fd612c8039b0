"""Decide which recording of a resumed session the samples of a vendor's file belong to.

A run that is done again has the rhythm and the codes of its first try, so each try's file may fit both recordings.
But the same samples cannot belong to two, and the true recording explains at least as many of their pulses.
A *take* is what the amplifier recorded of one try, in however many copies.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from analysis.reading.recording import Recording
from analysis.reading.segments import Segment, Sent
from protocols.errors import listing

# Of two fits with equally many pulses, one is better if it has this share of the other's error, less the slack.
_RESIDUAL_SHARE = 0.6
_RESIDUAL_SLACK_S = 1e-4
_COMPARED_SAMPLES = 2000
_LEAST_LIKENESS = 0.99  # A copy correlates this well with its original. Two takes may share much hum.


@dataclass(frozen=True, eq=False)
class _Claim:
    """A part of a file that fits a recording."""

    recording: Path
    file: Path
    segment: Segment
    samples: np.ndarray
    """The first and the last sample that lies within the session."""

    def outdoes(self, other: "_Claim") -> bool:
        """Triggers count for more than light. After that, more pulses do, and then a smaller error."""
        own, theirs = ((bool(claim.segment.triggers), claim.segment.fit.matched) for claim in (self, other))
        if own != theirs:
            return own > theirs
        return self.segment.fit.residual_s < _RESIDUAL_SHARE * other.segment.fit.residual_s - _RESIDUAL_SLACK_S


class Claims:
    """The ways in which a session's recordings fit its vendor's files. Each is worked out when it is first needed."""

    def __init__(
        self, sent: Mapping[Path, Sent], files: list[Path], align: Callable[[Path, Sent], list[Segment]]
    ) -> None:
        """`sent` has the recordings in their order. `align` returns the parts of a file that fit what was sent."""
        self._sent = sent
        self._files = files
        self._align = align
        self._of = cache(self._find)
        self.ordered_by_name: set[Path] = set()
        """The files that only their names have told apart so far."""

    def fits_any(self, file: Path) -> bool:
        return any(self._of(recording, file) for recording in self._sent)

    def share_of(self, recording: Path) -> tuple[list[Segment], list[str]]:
        """Return the parts of files that belong to a recording, and a sentence on each that fits but is withheld."""
        segments = []
        withheld = []
        for claim in self._claims_of(recording):
            owners = self._owners(claim)
            if owners == [recording]:
                segments.append(claim.segment)
            elif recording in owners:
                names = listing(owner.name for owner in owners)
                withheld.append(f"{claim.file.name} fits {names} equally well, and can belong to only one.")
            else:
                withheld.append(f"{claim.file.name} has the same rhythm, but belongs to {owners[0].name}.")
        return segments, list(dict.fromkeys(withheld))

    def _find(self, recording: Path, file: Path) -> list[_Claim]:
        sent = self._sent[recording]
        sent_times = np.r_[sent.triggers.times, sent.light.times]
        claims = []
        for segment in self._align(file, sent):
            ends = np.array([segment.sample_from(time) for time in (sent_times.min(), sent_times.max())])
            claims.append(_Claim(recording, file, segment, ends))
        return claims

    def _claims_of(self, recording: Path) -> list[_Claim]:
        return [claim for file in self._files for claim in self._of(recording, file)]

    def _best(self, claim: _Claim) -> list[_Claim]:
        """Return those claims on the same samples that no other outdoes, in the order of their recordings."""
        on_same_samples = [
            other
            for recording in self._sent
            for other in self._of(recording, claim.file)
            if other is claim or (recording != claim.recording and _overlap(other.samples, claim.samples))
        ]
        return [each for each in on_same_samples if not any(other.outdoes(each) for other in on_same_samples)]

    def _contenders(self, claim: _Claim) -> list[Path]:
        """Return the recordings that fit the samples best, without those that surely have other EEG for that time."""
        best = self._best(claim)
        if len(best) > 1:
            best = [each for each in best if not self._is_covered(each)] or best[:1]
        return list(dict.fromkeys(each.recording for each in best))

    def _is_covered(self, claim: _Claim) -> bool:
        return any(
            self._best(other) == [other] and _overlap(other.segment.span, claim.segment.span)
            for other in self._claims_of(claim.recording)
        )

    def _owners(self, claim: _Claim) -> list[Path]:
        """Return the recording that the samples belong to, or several if nothing tells which.

        Recordings that fit equally well are paired with the takes in order, if there are as many of each.
        """
        contenders = self._contenders(claim)
        if len(contenders) == 1:
            return contenders
        alike = [other for other in self._claims_of(claim.recording) if self._contenders(other) == contenders]
        # A try may be in several files, so the takes are counted at one time after another.
        for probe in _overlapping(claim, alike):
            takes = _takes(_overlapping(probe, _overlapping(claim, alike)))
            if len(takes) == len(contenders):
                if not _have_dates([take[0] for take in takes]) and len({take[0].file for take in takes}) > 1:
                    self.ordered_by_name.update(take[0].file for take in takes)
                return [owner for owner, take in zip(contenders, takes, strict=True) if claim in take]
        return contenders


def _overlapping(claim: _Claim, others: list[_Claim]) -> list[_Claim]:
    return [other for other in others if other is claim or _overlap(other.segment.span, claim.segment.span)]


def _takes(claims: list[_Claim]) -> list[list[_Claim]]:
    """Group claims whose files are copies of each other. Sort the groups by their dates, or else by their names."""
    takes: list[list[_Claim]] = []
    for claim in sorted(claims, key=lambda claim: (claim.file, claim.samples[0])):
        same = next((take for take in takes if _is_copy(claim.segment, take[0].segment)), None)
        if same:
            same.append(claim)
        else:
            takes.append([claim])
    if _have_dates([take[0] for take in takes]):
        takes.sort(key=lambda take: str(take[0].segment.eeg.date))
    return takes


def _have_dates(claims: list[_Claim]) -> bool:
    """Tell whether each file has a date of its own."""
    return len({claim.segment.eeg.date for claim in claims} - {None}) == len(claims)


def _is_copy(one: Segment, other: Segment) -> bool:
    """Tell whether two segments have the same EEG, by how it changes from sample to sample in their common middle."""
    middle = (max(one.span[0], other.span[0]) + min(one.span[1], other.span[1])) / 2
    names = [one.eeg.ch_names[row] for row in one.eeg.rows("eeg") if one.eeg.ch_names[row] in other.eeg.ch_names]
    starts = [segment.sample_from(middle) for segment in (one, other)]
    length = min(_COMPARED_SAMPLES, len(one.eeg.times) - starts[0], len(other.eeg.times) - starts[1] - 1)

    def changes(eeg: Recording, start: int) -> np.ndarray:
        steps = np.nan_to_num(np.diff([eeg.signal(name)[start : start + length] for name in names]))
        return (steps / (np.linalg.norm(steps, axis=1, keepdims=True) + 1e-300)).ravel()

    if not names or length < 2 or not starts[1]:
        return False
    own = changes(one.eeg, starts[0])
    # The two alignments may differ by a sample.
    likeness = max(own @ changes(other.eeg, starts[1] + shift) for shift in (-1, 0, 1))
    return bool(likeness > _LEAST_LIKENESS * (own @ own))


def _overlap(one: np.ndarray, other: np.ndarray) -> bool:
    """Tell whether two spans share over half of the shorter one."""
    shared = min(one[1], other[1]) - max(one[0], other[0])
    return bool(2 * shared > min(np.ptp(one), np.ptp(other)))
