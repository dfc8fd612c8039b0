"""Match a file's triggers with those that were sent: first by their times, and then by the wiring that these show."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from analysis.reading.alignment import Alignment, Pulses, align, are_rivals, candidate_fits
from analysis.reading.marks import SeenPulses
from analysis.reading.wiring import Wiring, learn_wiring
from analysis.signals import robust_sd
from protocols.signals.light import TOLERANCE_S, nearest

_LEAST_PULSE_S = 0.01  # Some boxes make pulses of about this length, whatever the rig says.
_BURST_PULSES = 2.5  # Pulses that wait for each other are two lengths apart, and a file may mark each one's end too.
_LEAST_ANCHOR_SHARE = 0.4  # Lines that are not wired take whole codes with them.
_MOST_CANDIDATES = 40
_LEAST_PAIRS = 6
_LEAST_PAIRED_SHARE = 0.35
_LEAST_SHARE_OF_BEST = 0.85
_CHANCE_LEVEL = 1e-3
_N_CODES = 256


@dataclass(frozen=True)
class TriggerMatch:
    """A file's clock and wiring."""

    fit: Alignment
    wiring: Wiring
    sent: Pulses
    """All sent triggers, with their codes as they can arrive. A code of 0 cannot."""
    seen: Pulses
    """The file's pulses on the task's lines, on the file's clock."""
    foreign: list[str]
    """The label of each other pulse within the session, such as a button's."""

    @property
    def seen_on_lsl(self) -> Pulses:
        return Pulses(self.fit.to_lsl(self.seen.times), self.seen.codes)


def match_triggers(seen: SeenPulses, sent: Pulses, pulse_s: float, sfreq: float) -> TriggerMatch | None:
    """Return the one way in which the file's pulses can be the sent ones, or None if there is none or several."""
    if len(seen) < _LEAST_PAIRS or not len(sent):
        return None
    seen_onsets = burst_onsets(seen.times, pulse_s, sfreq)
    fits = candidate_fits(seen_onsets, burst_onsets(sent.times, pulse_s, sfreq), _LEAST_ANCHOR_SHARE)
    # In a task with a steady rhythm, times alone fit in many ways. The codes as they stand often tell which.
    as_they_stand = align(Pulses(seen.times, np.array([_plain_code(seen, index) for index in range(len(seen))])), sent)
    fits = ([as_they_stand] if as_they_stand else []) + sorted(fits, key=lambda fit: -fit.matched)[:_MOST_CANDIDATES]

    best: TriggerMatch | None = None
    all_pairs = [_pairs(fit, seen.times, sent.times, sfreq) for fit in fits]
    most_pairs = max(map(len, all_pairs), default=0)
    for fit, pairs in zip(fits, all_pairs, strict=True):
        if best and (len(pairs) < best.fit.matched - 1 or not are_rivals(fit, best.fit, seen.times[0])):
            continue
        match = _with_wiring(fit, pairs, seen, sent, sfreq)
        if match and _is_second_choice(match.wiring, len(pairs), most_pairs):
            continue
        if match and best and match.fit.matched >= best.fit.matched - 1:
            if match.fit.matched <= best.fit.matched + 1:
                return None
            best = match
        best = best or match
    return best


def _is_second_choice(wiring: Wiring, n_pairs: int, most_pairs: int) -> bool:
    """Tell whether a fit needs an odd wiring, although the times fit better elsewhere.

    Shifted in time, a part of another session of the same rhythm can look like ours through some wiring.
    """
    if wiring.is_renamed:
        return n_pairs < most_pairs - 1
    return bool(wiring.remarks or wiring.lost_lines) and n_pairs < _LEAST_SHARE_OF_BEST * most_pairs


def has_other_codes(fit: Alignment, seen: SeenPulses, sent: Pulses, sfreq: float) -> bool:
    """Tell whether a file that the light fits has triggers at the right times, but with another session's codes."""
    pairs = _pairs(fit, seen.times - _offset_from(fit, seen, sent), sent.times, sfreq)
    if len(pairs) < max(_LEAST_PAIRS, _LEAST_PAIRED_SHARE * len(sent)):
        return False
    return learn_wiring(seen, sent, pairs, np.ones(len(seen), bool)) is None


def _offset_from(fit: Alignment, seen: SeenPulses, sent: Pulses) -> float:
    """Return how much later the triggers come than a fit to the light says. The screen's delay makes that negative."""
    lags = nearest(fit.to_lsl(seen.times), sent.times)
    close = lags[np.abs(lags) < TOLERANCE_S]
    return float(np.median(close)) if len(close) else 0.0


def _plain_code(seen: SeenPulses, index: int) -> int:
    return (seen.marks[index][-1].number or 0) % _N_CODES


def burst_onsets(times: np.ndarray, pulse_s: float, sfreq: float) -> Pulses:
    """Return the pulses that follow a quiet time, without codes. Only their times are the same in every wiring."""
    gap_s = _BURST_PULSES * max(pulse_s, _LEAST_PULSE_S) + 1 / sfreq
    onsets = times[np.diff(times, prepend=-np.inf) > gap_s]
    return Pulses(onsets, np.zeros(len(onsets)))


def _pairs(fit: Alignment, seen_times: np.ndarray, sent_times: np.ndarray, sfreq: float) -> np.ndarray:
    """Return (sent index, seen index) for the pulses that lie so close together that they must be the same."""
    on_lsl = fit.to_lsl(seen_times)
    lags = nearest(on_lsl, sent_times)
    close = lags[np.abs(lags) < TOLERANCE_S]
    if not len(close):
        return np.zeros((0, 2), int)
    tolerance_s = min(TOLERANCE_S, max(0.002 + 0.75 / sfreq, 3 * float(robust_sd(close))))
    sent_index = np.flatnonzero(np.abs(lags) < tolerance_s)
    seen_index = on_lsl.searchsorted(sent_times[sent_index] + lags[sent_index] - 1e-7)
    return np.c_[sent_index, seen_index]


def _with_wiring(
    fit: Alignment, pairs: np.ndarray, seen: SeenPulses, sent: Pulses, sfreq: float
) -> TriggerMatch | None:
    """Learn the wiring that a fit implies, and fit again with the codes. Return None if that does not bear it out."""
    on_lsl = fit.to_lsl(seen.times)
    in_span = (on_lsl > sent.times[0] - TOLERANCE_S) & (on_lsl < sent.times[-1] + TOLERANCE_S)
    n_covered = np.diff(sent.times.searchsorted(on_lsl[[0, -1]]))[0]
    if len(pairs) < max(_LEAST_PAIRS, _LEAST_PAIRED_SHARE * min(n_covered, in_span.sum())):
        return None
    wiring = learn_wiring(seen, sent, pairs, in_span)
    if not wiring:
        return None
    ours = Pulses(seen.times, wiring.seen_codes)[wiring.seen_codes > 0]
    arriving = Pulses(sent.times, wiring.sent_codes)
    expected = arriving[wiring.sent_codes > 0]
    final = align(ours, expected)
    if not final or are_rivals(final, fit, seen.times[0]) or _could_be_chance(final, ours, expected, sfreq):
        return None
    is_foreign = in_span & (wiring.seen_codes == 0) & (np.abs(nearest(sent.times, on_lsl)) > TOLERANCE_S)
    foreign = [label for label, is_other in zip(seen.labels(), is_foreign, strict=True) if is_other]
    return TriggerMatch(final, wiring, arriving, ours, foreign)


def _could_be_chance(fit: Alignment, seen: Pulses, sent: Pulses, sfreq: float) -> bool:
    """Tell whether pulses at random times would match as many, at any of the offsets that could have been tried."""
    first, last = fit.to_lsl(seen.times[[0, -1]])
    covered = sent[(sent.times > first - TOLERANCE_S) & (sent.times < last + TOLERANCE_S)]
    window_s = 2 * min(TOLERANCE_S, max(1 / sfreq, 3 * fit.residual_s))
    counts = np.bincount(seen.codes, minlength=sent.codes.max() + 1)
    p_each = min(1.0, counts[covered.codes].mean() * window_s / (last - first + window_s))
    # Two matches come free, since the line has an offset and a slope.
    p = stats.binom.sf(fit.matched - 3, len(covered), p_each)
    return bool(p * len(seen) * len(sent) > _CHANCE_LEVEL)
