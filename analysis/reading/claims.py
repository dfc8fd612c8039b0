"""Decide which recording of a resumed session the samples of a vendor's file belong to.

A run that is done again has the rhythm and the codes of its first try, so each try's file may fit both recordings.
But the same samples cannot belong to two, and the true recording explains at least as many of their pulses.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from analysis.reading.segments import Segment, Sent
from protocols.errors import listing

# Of two fits with equally many pulses, one is better if it has this share of the other's error, less the slack.
_RESIDUAL_SHARE = 0.6
_RESIDUAL_SLACK_S = 1e-4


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
            whole = slice(segment.pieces[0].start, segment.pieces[-1].stop)
            ends = whole.start + segment.times_of(whole).searchsorted([sent_times.min(), sent_times.max()])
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

        Recordings that fit equally well are paired with their files in order, if there are as many of each.
        """
        contenders = self._contenders(claim)
        if len(contenders) == 1:
            return contenders
        alike = [
            other
            for other in self._claims_of(claim.recording)
            if other is claim
            or (_overlap(other.segment.span, claim.segment.span) and self._contenders(other) == contenders)
        ]
        if len(alike) != len(contenders):
            return contenders
        alike.sort(key=lambda other: (other.file, other.samples[0]))
        if all(other.segment.eeg.date for other in alike):
            alike.sort(key=lambda other: str(other.segment.eeg.date))
        return [contenders[alike.index(claim)]]


def _overlap(one: np.ndarray, other: np.ndarray) -> bool:
    """Tell whether two spans share over half of the shorter one."""
    shared = min(one[1], other[1]) - max(one[0], other[0])
    return bool(2 * shared > min(np.ptp(one), np.ptp(other)))
