"""Align the clock of a vendor's file with the LSL clock, from pulses that were timed on both.

A pulse is a trigger or a change of light. The task knows when it *sent* each pulse, and the file shows when each was
*seen*. Either list may lack some, so short runs of sent pulses (anchors) are tried at every possible offset, and each
promising offset is extended to a line through the whole session.
"""

from dataclasses import dataclass

import numpy as np

from protocols.signals.light import TOLERANCE_S, nearest
from protocols.xdf.timing import robust_line

_N_ANCHORS = 16
_ANCHOR_PULSES = 12
_MAX_OFFSETS_PER_ANCHOR = 100
_MIN_ANCHOR_SHARE = 0.6  # An offset is extended only if it matches this share of the anchor's pulses.
_MIN_REACH_S = 10.0  # The first line is fitted to the pulses within at least this time of the anchor.
_MIN_PULSES_TO_FIT = 4
_MAX_DRIFT = 2e-3  # Seconds per second, which is 2,000 ppm.
_RIVAL_DISTANCE_S = 0.5  # Two fits that differ by more than this are different answers.
_SAME_OFFSET_S = 0.005  # An offset this near to a line that was already found is not tried again.
_MIN_MATCHED_PULSES = 6
_MIN_COVERED_SHARE = 0.7  # The share to be matched of the pulses that were sent while the file was recorded.
_MIN_LIGHT_SHARE = 0.25  # The share to be matched of all of the session's changes of light.
_ROUNDING_S = 1e-5
_CODE_SPACING_S = 1e6  # Pulses of different codes are moved this far apart, so that none is taken for another.


@dataclass(frozen=True)
class Pulses:
    """Triggers or changes of light, timed on one clock."""

    times: np.ndarray
    """In seconds, in ascending order."""
    codes: np.ndarray
    """The trigger codes. Changes of light all have the code 0."""

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, which: np.ndarray | slice) -> "Pulses":
        return Pulses(self.times[which], self.codes[which])

    def lags(self, times: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Return the signed time in seconds from each of `times` to the nearest pulse of the same code."""
        own = np.sort(self.times + _CODE_SPACING_S * self.codes)
        wanted = (times + _CODE_SPACING_S * codes).ravel()
        return nearest(own, wanted).reshape(times.shape)

    def contains(self, times: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Tell for each of `times` whether a pulse of the same code lies within the tolerance."""
        return np.abs(self.lags(times, codes)) < TOLERANCE_S

    def claimed_by(self, times: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """As `contains`, but of several times that are nearest to one pulse, only the closest counts."""
        return _closest_to_each(times, codes, self.lags(times, codes))


def _closest_to_each(times: np.ndarray, codes: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Mark the times that have a pulse within the tolerance, given the `lags` to them, and are the closest to it."""
    close = np.flatnonzero(np.abs(lags) < TOLERANCE_S)
    partners = (times + lags + _CODE_SPACING_S * codes)[close]
    order = partners.argsort()
    pulse_numbers = np.cumsum(np.diff(partners[order], prepend=-np.inf) > _ROUNDING_S)
    close = close[order]
    closest_first = np.lexsort((np.abs(lags[close]), pulse_numbers))
    claimed = np.zeros(len(times), bool)
    claimed[close[closest_first][np.diff(pulse_numbers, prepend=0) > 0]] = True
    return claimed


@dataclass(frozen=True)
class Alignment:
    """The line between two clocks: file time = LSL time + offset + drift * (LSL time - origin)."""

    origin: float
    offset: float
    drift: float
    matched: int
    """The number of sent pulses that the line puts on a seen one."""
    residual_s: float
    """The root mean square of their distances from the line."""

    def to_lsl(self, file_times: np.ndarray) -> np.ndarray:
        """Convert times from the file's clock to the LSL clock."""
        return self.origin + (file_times - self.offset - self.origin) / (1 + self.drift)


def align(seen: Pulses, sent: Pulses) -> Alignment | None:
    """Find the line that puts the sent pulses on those seen in the file. Return None unless exactly one line does."""
    if not len(sent):
        return None
    fits = candidate_fits(seen, sent)
    if not fits:
        return None
    best = max(fits, key=lambda fit: fit.matched)
    rivals = [fit for fit in fits if are_rivals(fit, best, seen.times[0])]
    rival_matches = max((fit.matched for fit in rivals), default=0)
    if best.matched >= _required_matches(best, seen, sent) and best.matched > rival_matches + 1:
        return best
    return None


def are_rivals(first: Alignment, second: Alignment, file_time: float) -> bool:
    """Tell whether two fits are different answers, by where they put one time of the file."""
    times = np.array([file_time])
    return bool(abs(first.to_lsl(times) - second.to_lsl(times))[0] > _RIVAL_DISTANCE_S)


def candidate_fits(seen: Pulses, sent: Pulses, least_share: float = _MIN_ANCHOR_SHARE) -> list[Alignment]:
    """Try anchors from all over the session, and fit a line for each offset at which one matches the file."""
    last_start = max(0, len(sent) - _ANCHOR_PULSES // 2)
    anchor_starts = np.unique(np.linspace(0, last_start, _N_ANCHORS).astype(int))
    fits: list[Alignment] = []
    for start in anchor_starts:
        anchor = sent[start : start + _ANCHOR_PULSES]
        offsets = seen.times[seen.codes == anchor.codes[0]] - anchor.times[0]
        hits = seen.contains(offsets[:, None] + anchor.times, anchor.codes)
        known = np.sort([fit.offset + fit.drift * (anchor.times[0] - fit.origin) for fit in fits])
        hits[np.abs(nearest(known, offsets)) < _SAME_OFFSET_S] = False
        best_first = np.argsort(-hits.sum(axis=1), kind="stable")
        for index in best_first[:_MAX_OFFSETS_PER_ANCHOR]:
            if hits[index].mean() < least_share:
                break
            fit = _extend_fit(seen, sent, anchor.times, float(offsets[index]))
            if fit:
                fits.append(fit)
    return fits


def _required_matches(fit: Alignment, seen: Pulses, sent: Pulses) -> float:
    """Return how many pulses a fit must match to be believed."""
    file_span = fit.to_lsl(seen.times[[0, -1]])
    n_covered = np.diff(sent.times.searchsorted(file_span))[0]
    if sent.codes.any():
        required = _MIN_COVERED_SHARE * min(n_covered, len(seen))
    else:
        # Changes of light are all alike, so a fit by chance is likelier, and more matches are required.
        required = max(_MIN_COVERED_SHARE * n_covered, _MIN_LIGHT_SHARE * len(sent))
    return max(_MIN_MATCHED_PULSES, required)


def _extend_fit(seen: Pulses, sent: Pulses, anchor_times: np.ndarray, offset: float) -> Alignment | None:
    """Fit a line near the anchor, then refit it over twice the span until it covers all sent pulses.

    With such small steps, the drift between the clocks never moves a pulse out of reach of its match.
    """
    origin = float(anchor_times[0])
    drift = 0.0
    reach_s = max(_MIN_REACH_S, float(np.ptp(anchor_times)))
    while True:
        near = sent[np.abs(sent.times - origin) <= reach_s]
        expected_offsets = offset + drift * (near.times - origin)
        lags = seen.lags(near.times + expected_offsets, near.codes)
        matched = np.abs(lags) < TOLERANCE_S
        if matched.sum() < _MIN_PULSES_TO_FIT:
            return None
        elapsed = near.times[matched] - origin
        offsets = (expected_offsets + lags)[matched]
        drift, offset = robust_line(elapsed, offsets)
        if abs(drift) > _MAX_DRIFT:
            return None
        if len(near) == len(sent):
            residuals = offsets - offset - drift * elapsed
            residual_s = float(np.sqrt(np.mean(residuals**2)))
            n_matched = int(_closest_to_each(near.times + expected_offsets, near.codes, lags).sum())
            return Alignment(origin, offset, drift, n_matched, residual_s)
        reach_s *= 2
