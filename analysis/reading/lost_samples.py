"""Find where a vendor's file lacks samples without marking that, from the times of its triggers.

The offset between the file's clock and the task's drifts slowly. Where samples were lost, it falls in one step.
"""

from itertools import groupby, pairwise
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
# A new offset is judged by this many of the next pulses.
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
    pieces = [_without_stragglers(piece, seen) for piece in pieces]
    sizes_s = _steps_between(pieces)
    return [
        Loss(*_bounds(*neighbours, seen, sent, drift, min(tolerance_s, abs(size_s) / 2)), size_s)
        for neighbours, size_s in zip(pairwise(pieces), sizes_s, strict=True)
    ]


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
    n_in_run = 0
    surely_paired_s = start.seen_s  # The latest pairs may fit by chance, unless they come in a run.
    for index in range(int(sent.searchsorted(start.sent_s + tolerance_s)), len(sent)):
        last = pairs[-1]
        since_last = (sent[index : index + _NEXT_PULSES] - last.sent_s) * (1 + drift)
        expected = last.seen_s + since_last
        lags = nearest(seen, expected)
        fits = np.abs(lags) < tolerance_s + _DRIFT_DOUBT * since_last
        n_in_run = n_in_run + 1 if fits[0] else 0
        if fits[0]:
            pairs.append(_Pair(expected[0] + lags[0], sent[index], last.piece))
            sure = pairs[-1] if n_in_run >= _RUN_PULSES else pairs[-_NEXT_PULSES:][0]
            surely_paired_s = max(surely_paired_s, sure.seen_s)
            continue
        early = seen[seen.searchsorted(surely_paired_s + _ROUNDING_S) : seen.searchsorted(expected[0])]
        from_first = since_last - since_last[0]
        moved = early[:, None] + from_first
        n_fitting = (np.abs(nearest(seen, moved)) < tolerance_s + _DRIFT_DOUBT * from_first).sum(axis=1)
        n_in_file = (moved < seen[-1] + tolerance_s).sum(axis=1)
        is_believed = _is_new_offset(n_fitting, n_in_file, fits)
        if is_believed.any():  # In a steady rhythm several fit. The last of them is the smallest loss.
            surely_paired_s = early[is_believed][-1]
            pairs = [pair for pair in pairs if pair.seen_s < surely_paired_s - _ROUNDING_S]
            pairs.append(_Pair(surely_paired_s, sent[index], last.piece + 1))
    return pairs


def _is_new_offset(n_fitting: np.ndarray, n_in_file: np.ndarray, fits_old: np.ndarray) -> np.ndarray:
    """Tell for each offset whether the next pulses fit it far more often than the old one, or miss it far less."""
    fits_more = n_fitting >= _TIMES_THE_OLD * fits_old.sum()
    misses_less = _TIMES_THE_OLD * (1 + len(fits_old) - n_fitting) <= (~fits_old).sum()
    return (fits_more | misses_less) & (n_fitting >= np.maximum(_LEAST_FITTING, _LEAST_FITTING_SHARE * n_in_file))


def _steps_between(pieces: list[list[_Pair]]) -> list[float]:
    """Measure each loss by a least-squares fit, in which all pieces share one drift."""
    seen, sent, _ = np.concatenate(pieces).T
    firsts = np.cumsum([len(piece) for piece in pieces[:-1]])
    is_after = np.arange(len(seen))[:, None] >= firsts
    design = np.c_[is_after, sent - sent[0], np.ones(len(seen))]
    return (-np.linalg.lstsq(design, seen - sent)[0][: len(firsts)]).tolist()


def _bounds(
    earlier: list[_Pair], later: list[_Pair], seen: np.ndarray, sent: np.ndarray, drift: float, tolerance_s: float
) -> tuple[float, float]:
    """Return the last pulse that surely lies before the loss between two pieces, and the first that surely follows it.

    If the task's intervals have few different lengths, pulses near the loss may fit the offsets of both pieces.
    """
    start_s, stop_s = earlier[-_NEXT_PULSES:][0].seen_s, later[:_NEXT_PULSES][-1].seen_s
    near = seen[(seen > start_s - _ROUNDING_S) & (seen < stop_s + _ROUNDING_S)]
    fits_earlier, fits_later = (
        np.abs(nearest(sent, pair.sent_s + (near - pair.seen_s) / (1 + drift))) < tolerance_s
        for pair in (earlier[-1], later[0])
    )
    # For a loss right after each pulse, this is how many more pulses fit than with the later offset alone.
    n_gained = np.cumsum(fits_earlier.astype(int) - fits_later)[:-1]
    best = np.flatnonzero(n_gained == n_gained.max())
    return min(earlier[-1].seen_s, near[best[0]]), max(later[0].seen_s, near[best[-1] + 1])


def sure_span(seen: Pulses, sent: Pulses) -> tuple[float, float]:
    """Return the times between which an alignment holds. `seen` has the file's triggers, as it places them.

    An end is infinite unless the triggers beyond the stretch that fits are the sent ones, shifted in time.
    """
    first, last = seen.times[_best_stretch(sent.contains(seen.times, seen.codes))][[0, -1]]
    seen_before = seen[seen.times < first - TOLERANCE_S][-_NEXT_PULSES:]
    seen_after = seen[seen.times > last + TOLERANCE_S][:_NEXT_PULSES]
    return (
        first if _are_shifted(seen_before, sent[sent.times < first - TOLERANCE_S]) else -np.inf,
        last if _are_shifted(seen_after, sent[sent.times > last + TOLERANCE_S]) else np.inf,
    )


def _best_stretch(fits: np.ndarray) -> slice:
    """Return the stretch in which the pulses that fit outnumber the others most. Beyond it, some may fit by chance."""
    balance = np.r_[0, np.cumsum(np.where(fits, 1, -1))]
    stop = int((balance - np.minimum.accumulate(balance)).argmax())
    return slice(stop - 1 - int(balance[:stop][::-1].argmin()), stop)


def _are_shifted(seen: Pulses, sent: Pulses) -> bool:
    """Tell whether one shift in time puts most of the seen pulses on sent ones of the same code."""
    shifts = (sent.times - seen.times[:, None])[sent.codes == seen.codes[:, None]]
    shifts = shifts[np.abs(shifts) > TOLERANCE_S]
    n_fitting = sent.contains(shifts[:, None] + seen.times, seen.codes).sum(axis=1).max(initial=0)
    return bool(n_fitting >= max(_LEAST_SHIFTED, _LEAST_FITTING_SHARE * len(seen)))
