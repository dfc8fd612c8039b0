"""Find where a vendor's file lacks samples without marking that, from the times of its triggers.

The offset between the file's clock and the task's drifts slowly. Where samples were lost, it falls in one step.
"""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from analysis.reading.alignment import Alignment, Pulses, candidate_fits
from analysis.signals import robust_sd
from protocols.signals.light import TOLERANCE_S, nearest

_LEAST_ANCHOR_SHARE = 0.4
_LEAST_PAIRS = 6
# A pulse is where it was expected if it is within a sample, this much more, and a multiple of the triggers' jitter.
_SLACK_S = 0.002
_TIMES_THE_JITTER = 4
_DRIFT_PARTS = 8  # The drift is measured between pulses that are one such part of the session apart.
_DRIFT_DOUBT = 1e-4  # It may be wrong by this many seconds per second.
# A new offset is believed if this many of the next pulses fit it, and far fewer fit the old one.
_NEXT_PULSES = 12
_LEAST_FITTING = 3
_LEAST_FITTING_SHARE = 0.5
_TIMES_THE_OLD = 3
_LEAST_SHIFTED = 2
_RUN_PULSES = 3
_ROUNDING_S = 1e-6


class Loss(NamedTuple):
    """Samples are missing somewhere between two pulses. Their times are on the file's clock."""

    after_s: float
    before_s: float
    size_s: float


class _Pair(NamedTuple):
    seen_s: float
    sent_s: float
    piece: int
    """The number of steps between this pair and the one at which the search began."""


def find_losses(seen: np.ndarray, sent: np.ndarray, sfreq: float) -> list[Loss]:
    """Return the losses in order. `seen` and `sent` are the times of the pulses, each on its own clock.

    Codes play no part here, so the result is only a proposal, which the match of the codes must bear out.
    """
    if min(len(seen), len(sent)) < _LEAST_PAIRS:
        return []
    fits = candidate_fits(Pulses(seen, np.zeros(len(seen))), Pulses(sent, np.zeros(len(sent))), _LEAST_ANCHOR_SHARE)
    fit = max(fits, key=lambda fit: fit.matched, default=None)
    if not fit or fit.matched < _LEAST_PAIRS:
        return []
    start, drift, jitter_s = _starting_point(fit, seen, sent)
    tolerance_s = 1 / sfreq + _SLACK_S + _TIMES_THE_JITTER * jitter_s
    later = _follow(start, seen, sent, drift, tolerance_s)
    # With time running backwards, a loss looks the same.
    earlier = _follow(_mirrored(start), -seen[::-1], -sent[::-1], drift, tolerance_s)
    pairs = [_mirrored(pair) for pair in earlier[:0:-1]] + later
    pieces = [list(group) for _, group in groupby(pairs, key=lambda pair: pair.piece)]
    pieces[1:-1] = [piece for piece in pieces[1:-1] if _is_in_its_place(piece, sent, tolerance_s)]
    return _losses_among([pair for piece in pieces for pair in _without_stragglers(piece, seen)])


def _is_in_its_place(piece: list[_Pair], sent: np.ndarray, tolerance_s: float) -> bool:
    """Tell whether a piece between two losses is believed. If it is not, it counts as lost too.

    A short one may lie whole trials away from its place, unless its rhythm fits nowhere else.
    """
    if len(piece) >= _NEXT_PULSES:
        return True
    rhythm = np.array([pair.sent_s - piece[0].sent_s for pair in piece])
    shares = (np.abs(nearest(sent, sent[:, None] + rhythm)) < tolerance_s).mean(axis=1)
    return len(piece) >= _LEAST_PAIRS and int((shares > _LEAST_FITTING_SHARE).sum()) == 1


def _without_stragglers(piece: list[_Pair], seen: np.ndarray) -> list[_Pair]:
    """Trim a piece to its outermost runs of pulses that are all paired. Beyond a loss, one may fit by chance."""
    indices = seen.searchsorted(np.array([pair.seen_s for pair in piece]) - _ROUNDING_S)
    run_starts = np.flatnonzero(indices[_RUN_PULSES - 1 :] - indices[: 1 - _RUN_PULSES] == _RUN_PULSES - 1)
    return piece[run_starts[0] : run_starts[-1] + _RUN_PULSES] if len(run_starts) else piece


def _mirrored(pair: _Pair) -> _Pair:
    return _Pair(-pair.seen_s, -pair.sent_s, -pair.piece)


def _starting_point(fit: Alignment, seen: np.ndarray, sent: np.ndarray) -> tuple[_Pair, float, float]:
    """Return the pair of pulses that agrees best with its neighbours, the drift, and the jitter in seconds.

    A small step tilts the line of `fit`, so the drift is measured between pairs that are near each other.
    """
    on_lsl = fit.to_lsl(seen)
    lags = nearest(sent, on_lsl)
    is_paired = np.abs(lags) < TOLERANCE_S
    seen_s = seen[is_paired]
    sent_s = (on_lsl + lags)[is_paired]
    apart = max(1, len(seen_s) // _DRIFT_PARTS)
    drift = 1 - np.median((sent_s[apart:] - sent_s[:-apart]) / (seen_s[apart:] - seen_s[:-apart]))
    changes = np.diff(seen_s - (1 + drift) * sent_s)
    surest = 1 + (np.abs(changes[:-1]) + np.abs(changes[1:])).argmin()
    return _Pair(seen_s[surest], sent_s[surest], 0), float(drift), float(robust_sd(changes)) / np.sqrt(2)


def _follow(start: _Pair, seen: np.ndarray, sent: np.ndarray, drift: float, tolerance_s: float) -> list[_Pair]:
    """Pair the pulses from `start` on, and begin a new piece wherever they go on earlier than expected."""
    pairs = [start]
    for index in range(int(sent.searchsorted(start.sent_s + tolerance_s)), len(sent)):
        last = pairs[-1]
        since_last = (sent[index : index + _NEXT_PULSES] - last.sent_s) * (1 + drift)
        expected = last.seen_s + since_last
        lags = nearest(seen, expected)
        fits = np.abs(lags) < tolerance_s + _DRIFT_DOUBT * since_last
        if fits[0]:
            pairs.append(_Pair(expected[0] + lags[0], sent[index], last.piece))
            continue
        early = seen[seen.searchsorted(last.seen_s, "right") : seen.searchsorted(expected[0])]
        from_first = since_last - since_last[0]
        moved = early[:, None] + from_first
        n_fitting = (np.abs(nearest(seen, moved)) < tolerance_s + _DRIFT_DOUBT * from_first).sum(axis=1)
        n_in_file = (moved < seen[-1] + tolerance_s).sum(axis=1)
        is_believed = n_fitting >= np.maximum(
            max(_LEAST_FITTING, _TIMES_THE_OLD * fits.sum()), _LEAST_FITTING_SHARE * n_in_file
        )
        if is_believed.any():  # In a steady rhythm several fit. The last of them is the smallest loss.
            pairs.append(_Pair(early[is_believed][-1], sent[index], last.piece + 1))
    return pairs


def _losses_among(pairs: list[_Pair]) -> list[Loss]:
    """Measure each step by a least-squares fit, in which all pieces share one drift."""
    seen, sent, pieces = np.array(pairs).T
    firsts = np.flatnonzero(np.diff(pieces)) + 1
    is_after = np.arange(len(pairs))[:, None] >= firsts
    design = np.c_[is_after, sent - sent[0], np.ones(len(pairs))]
    steps = np.linalg.lstsq(design, seen - sent)[0]
    return [Loss(seen[first - 1], seen[first], -step) for first, step in zip(firsts, steps, strict=False)]


def sure_span(seen: Pulses, sent: Pulses) -> tuple[float, float]:
    """Return the times between which an alignment holds. `seen` has the file's triggers, as it places them.

    An end is infinite unless the triggers beyond the outermost match are the sent ones, shifted in time.
    """
    first, last = seen.times[sent.contains(seen.times, seen.codes)][[0, -1]]
    seen_before = seen[seen.times < first - TOLERANCE_S][-_NEXT_PULSES:]
    seen_after = seen[seen.times > last + TOLERANCE_S][:_NEXT_PULSES]
    return (
        first if _are_shifted(seen_before, sent[sent.times < first - TOLERANCE_S]) else -np.inf,
        last if _are_shifted(seen_after, sent[sent.times > last + TOLERANCE_S]) else np.inf,
    )


def _are_shifted(seen: Pulses, sent: Pulses) -> bool:
    """Tell whether one shift in time puts most of the seen pulses on sent ones of the same code."""
    shifts = (sent.times - seen.times[:, None])[sent.codes == seen.codes[:, None]]
    n_fitting = sent.contains(shifts[:, None] + seen.times, seen.codes).sum(axis=1).max(initial=0)
    return bool(n_fitting >= max(_LEAST_SHIFTED, _LEAST_FITTING_SHARE * len(seen)))
