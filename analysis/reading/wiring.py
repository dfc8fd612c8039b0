"""Learn what the wiring did to the trigger codes, from pulses that are known to belong together.

A cable can split, invert, swap, stick or lose lines, but each input still follows one line. An *input* is anything in
the file that is on or off in a pulse: a bit of a marker's number, or a whole marker. If the inputs follow no lines,
the pulses are from another session that only has the same rhythm.
"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from analysis.reading.alignment import Pulses
from analysis.reading.label_numbers import codes_in_labels
from analysis.reading.marks import SeenPulses
from protocols.errors import listing
from protocols.signals.trigger_lines import name_lines
from protocols.signals.trigger_switching import lines_of

_N_LINES = 8
_MAX_BITS = 24
_MAX_LABELS = 64  # A kind of marker with more labels than this is not one marker for each line.
_MOST_SEVERAL_SHARE = 0.4  # A kind of marker that comes several at a time more often than this is no whole code.
_LEAST_CORRELATION = 0.6
_LEAST_LOCKED_SHARE = 0.6  # An input that is on mostly at other times than our pulses is someone else's, as a button.
# A loose line errs one way. An input that errs both ways, in more than this share of its rarer state, is no line.
_MOST_TWO_WAY_SHARE = 0.1
_MOST_UNSENT_SHARE = 0.03  # One line may be loose. The others are on unasked in at most this share of the pulses.
_MOST_UNEXPLAINED = 3
_MOST_UNEXPLAINED_SHARE = 0.15
# A file may also rename each code. That is believed if few codes came only once, and nearly all pulses agree.
_USUAL_SINGLES = 8  # Any session has a few, as for its start and its end. They are allowed within these shares.
_MOST_SINGLE_SHARES = (0.1, 0.3)
_LEAST_AGREEING_SHARE = 0.9


@dataclass(frozen=True)
class _Input:
    kind: str
    on: np.ndarray
    """Whether it is on in each seen pulse."""
    bit: int | None = None
    """None for a whole marker."""
    label: str = ""
    inverted: bool = False


@dataclass(frozen=True)
class Wiring:
    """The sent and the seen pulses, with codes that can be compared. A pulse with the code 0 is left out of either."""

    sent_codes: np.ndarray
    seen_codes: np.ndarray
    remarks: list[str]
    """Clauses on how the codes arrived. There are none if they arrived as they were sent."""
    lost_lines: list[int] = field(default_factory=list)
    is_renamed: bool = False
    """Whether each code has a name of its own that follows no lines. A code that came once then proves nothing."""


def learn_wiring(seen: SeenPulses, sent: Pulses, pairs: np.ndarray, in_span: np.ndarray) -> Wiring | None:
    """Return the wiring that explains the `pairs` (sent index, seen index), or None if no wiring could.

    `in_span` says which seen pulses fall within the session.
    """
    sent_index, seen_index = pairs.T
    by_lines = _by_lines(seen, sent, pairs, in_span)
    if by_lines and not by_lines.is_renamed and np.array_equal(by_lines.seen_codes[seen_index], sent.codes[sent_index]):
        return by_lines
    return _by_labels(seen, sent, pairs, by_lines) or by_lines


def _by_labels(seen: SeenPulses, sent: Pulses, pairs: np.ndarray, by_lines: Wiring | None) -> Wiring | None:
    """Return a wiring in which each label holds its code, if that gives more of the codes than `by_lines` does."""
    sent_index, seen_index = pairs.T
    labels = seen.labels()
    codes = codes_in_labels(labels, seen_index, sent.codes[sent_index])
    if codes is None:
        return None
    sent_codes = sent.codes[sent_index]
    right = seen_index[codes[seen_index] == sent_codes]
    if by_lines and not by_lines.is_renamed and (by_lines.seen_codes[seen_index] == sent_codes).sum() >= len(right):
        return None
    commonest = np.bincount(codes[right]).argmax()
    example = labels[right[codes[right] == commonest][0]]
    return Wiring(sent.codes, codes, [f"each marker's name holds its code, such as {commonest} as '{example}'"])


def _by_lines(seen: SeenPulses, sent: Pulses, pairs: np.ndarray, in_span: np.ndarray) -> Wiring | None:
    """Return a wiring in which each input follows a line, or else one in which the codes are renamed."""
    sent_index, seen_index = pairs.T
    lines = (sent.codes[sent_index, None] >> np.arange(_N_LINES) & 1).astype(bool)
    followers: list[_Following] = []
    stuck = []
    for kind in dict.fromkeys(mark.kind for index in seen_index for mark in seen.marks[index]):
        readings = [[_follow(each, seen_index, lines) for each in inputs] for inputs in _readings(seen, kind)]
        reading = min(readings, key=lambda reading: _n_errors(reading, seen_index))
        for found in reading:
            if _is_stuck(found, reading, seen_index):
                stuck.append((found.input.bit or 0) + 1)
                continue
            on = found.input.on
            is_ours = on[seen_index].sum() >= _LEAST_LOCKED_SHARE * on[in_span].sum()
            if found.contradicts and is_ours:
                renamed = _as_renamed(seen, sent, pairs)
                if renamed or not _follows_codes(on[seen_index], sent.codes[sent_index]):
                    return renamed
            followers.append(found)
    inputs = _assign(followers)
    if not inputs:
        return _as_renamed(seen, sent, pairs)
    mask = sum(1 << line for line in inputs)
    seen_codes = np.sum([each.on * (1 << line) for line, each in inputs.items()], axis=0)
    # A line that only one pulse used may be missing merely because that pulse is.
    uses = Counter(line for code in sent.codes[sent_index.min() : sent_index.max() + 1] for line in lines_of(code))
    lost = [line for line in sorted(uses) if line - 1 not in inputs and uses[line] > 1]
    if _explains_badly(seen_codes[seen_index], sent.codes[sent_index]) or (lost and _has_spare(followers, inputs)):
        return _as_renamed(seen, sent, pairs)
    together = sorted({line + 1 for found in followers if len(found.lines) > 1 for line in found.lines})
    return Wiring(sent.codes & mask, seen_codes, _remarks(inputs, stuck, together), lost)


def _is_stuck(found: "_Following", reading: list["_Following"], seen_index: np.ndarray) -> bool:
    """Tell whether a bit is always on, or else is on whenever the other bits bring about a marker of its kind."""
    on = found.input.on[seen_index]
    if found.input.bit is None or not on.any():
        return False
    others_on = [other.input.on[seen_index] for other in reading if other.lines and not other.n_errors]
    return bool(on.all() or (found.n_errors and others_on and np.array_equal(on, np.any(others_on, axis=0))))


def _n_errors(reading: list["_Following"], seen_index: np.ndarray) -> int:
    return sum(found.n_errors for found in reading if not _is_stuck(found, reading, seen_index))


def _explains_badly(seen_codes: np.ndarray, sent_codes: np.ndarray) -> bool:
    """Tell whether many paired pulses show on no line, or several lines are on when they were not sent."""
    if (seen_codes == 0).sum() > max(_MOST_UNEXPLAINED, _MOST_UNEXPLAINED_SHARE * len(seen_codes)):
        return True
    n_unsent = ((seen_codes & ~sent_codes)[:, None] >> np.arange(_N_LINES) & 1).sum(axis=0)
    return bool(n_unsent.sum() - n_unsent.max() > max(1, _MOST_UNSENT_SHARE * len(seen_codes)))


def _has_spare(followers: list["_Following"], inputs: dict[int, _Input]) -> bool:
    """Tell whether a bit is left over that nearly follows a line. It may be a lost one, with other codes on it."""
    taken = {id(each) for each in inputs.values()}
    spare = [found for found in followers if found.lines and id(found.input) not in taken]
    return any(found.n_errors > 1 and found.input.bit is not None for found in spare)


def _assign(followers: list["_Following"]) -> dict[int, _Input]:
    """Give each line its best input. Lines that always went together are taken to be wired in their order."""
    inputs: dict[int, _Input] = {}
    for line in range(_N_LINES):
        taken = {id(each) for each in inputs.values()}
        ranked = [
            (
                round(found.correlation, 6),
                id(found.input) not in taken,
                found.input.bit == line,
                not found.input.inverted,
                -order,
            )
            for order, found in enumerate(followers)
            if line in found.lines
        ]
        if ranked:
            inputs[line] = followers[-max(ranked)[-1]].input
    return inputs


def _readings(seen: SeenPulses, kind: str) -> list[list[tuple[_Input, ...]]]:
    """Return the ways to read one kind of marker: by the bits of its number, and each label as a line of its own.

    A reading lists its inputs, each with the forms that it may have.
    """
    own = [[mark for mark in marks if mark.kind == kind] for marks in seen.marks]
    present = np.array([bool(marks) for marks in own])
    readings: list[list[tuple[_Input, ...]]] = []
    has_several = np.mean([len(marks) > 1 for marks in own if marks]) > _MOST_SEVERAL_SHARE
    if "#" in kind and not has_several:
        numbers = np.array([marks[-1].number or 0 if marks else 0 for marks in own])
        bits: list[tuple[_Input, ...]] = []
        for bit in range(min(_MAX_BITS, max(_N_LINES, int(numbers.max()).bit_length()))):
            on = (numbers >> bit & 1).astype(bool)
            bits.append((_Input(kind, on, bit), _Input(kind, present & ~on, bit, inverted=True)))
        readings.append(bits)
    labels = dict.fromkeys(mark.label for marks in own for mark in marks)
    if len(labels) <= _MAX_LABELS:
        label_sets = [{mark.label for mark in marks} for marks in own]
        ons = {label: np.array([label in each for each in label_sets]) for label in labels}
        readings.append([(_Input(kind, on, label=label),) for label, on in ons.items()])
    return readings


@dataclass(frozen=True)
class _Following:
    """How well an input follows the lines."""

    input: _Input
    lines: list[int]
    """The best line, counted from 0, and any others that always went with it. It is empty if it follows none."""
    correlation: float
    n_errors: int
    contradicts: bool


def _follow(forms: tuple[_Input, ...], seen_index: np.ndarray, lines: np.ndarray) -> _Following:
    """Find the form of an input, and the line, that agree best. `lines` is (pairs, lines)."""
    on = forms[0].on[seen_index]
    rarer = int(min(on.sum(), (~on).sum()))
    if not on.any():
        return _Following(forms[0], [], 0.0, 0, contradicts=False)
    correlations = np.array([_correlations(form.on[seen_index], lines) for form in forms])
    which, best = np.unravel_index(correlations.round(9).argmax(), correlations.shape)
    correlation = float(correlations[which, best])
    if correlation < (_LEAST_CORRELATION if rarer > 1 else 1 - 1e-9):
        return _Following(forms[0], [], 0.0, rarer, contradicts=rarer > 1)
    on = forms[which].on[seen_index]
    false_on = int((on & ~lines[:, best]).sum())
    false_off = int((~on & lines[:, best]).sum())
    if min(false_on, false_off) > max(0.5, _MOST_TWO_WAY_SHARE * rarer):
        return _Following(forms[0], [], 0.0, false_on + false_off, contradicts=True)
    tied = np.flatnonzero(correlations[which] > correlation - 1e-9).tolist()
    return _Following(forms[which], tied, correlation, false_on + false_off, contradicts=False)


def _correlations(on: np.ndarray, lines: np.ndarray) -> np.ndarray:
    centred = lines - lines.mean(axis=0)
    own = on - on.mean()
    return own @ centred / (np.linalg.norm(own) * np.linalg.norm(centred, axis=0) + 1e-300)


def _follows_codes(on: np.ndarray, codes: np.ndarray) -> bool:
    """Tell whether an input goes with certain codes that recur, as a lamp or a button goes with one kind of event."""
    for code in np.unique(codes[on]):
        own = on[codes == code]
        if len(own) < 2 or own.mean() < _LEAST_AGREEING_SHARE:
            return False
    return True


def _as_renamed(seen: SeenPulses, sent: Pulses, pairs: np.ndarray) -> Wiring | None:
    """Return a wiring in which each code has a marker of its own, or all have the same, if the pairs bear that out."""
    labels = seen.labels()
    by_code: dict[int, Counter[str]] = {}
    for sent_index, seen_index in pairs:
        by_code.setdefault(int(sent.codes[sent_index]), Counter())[labels[seen_index]] += 1
    label_of = {code: counts.most_common(1)[0][0] for code, counts in by_code.items()}
    numbers = {label: number for number, label in enumerate(dict.fromkeys(label_of.values()), 1)}
    n_agreeing = sum(counts[label_of[code]] for code, counts in by_code.items())
    n_single = sum(counts.total() == 1 for counts in by_code.values())
    has_stray = any(count > 1 for label, count in sum(by_code.values(), Counter()).items() if label not in numbers)
    small_share, large_share = _MOST_SINGLE_SHARES
    most_single = np.clip(_USUAL_SINGLES, small_share * len(pairs), large_share * len(pairs))
    is_untested = len(numbers) > 1 and n_single > most_single
    if has_stray or is_untested or n_agreeing < _LEAST_AGREEING_SHARE * len(pairs):
        return None
    sent_codes = np.array([numbers[label_of[code]] if code in label_of else 0 for code in sent.codes.tolist()])
    seen_codes = np.array([numbers.get(label, 0) for label in labels])
    if len(numbers) == 1:
        return Wiring(np.ones_like(sent_codes), seen_codes, [f"every code arrives as '{next(iter(numbers))}'"])
    renamed = listing((f"{code} as '{label}'" for code, label in sorted(label_of.items())), 6)
    return Wiring(sent_codes, seen_codes, [f"the codes are renamed: {renamed}"], is_renamed=True)


def _remarks(inputs: dict[int, _Input], stuck: list[int], together: list[int]) -> list[str]:
    """`together` has the lines that were only ever on with another line."""
    remarks = []
    whole = {line: each for line, each in inputs.items() if each.bit is None}
    if whole:
        markers = listing(f"line {line + 1} as '{each.label}'" for line, each in whole.items())
        remarks.append(f"each line is a marker of its own: {markers}")
    by_kind: dict[str, dict[int, int]] = {}
    for line, each in inputs.items():
        if each.bit is not None:
            by_kind.setdefault(each.kind, {})[line + 1] = each.bit + 1
    if len(by_kind) > 1:
        parts = " and ".join(f"'{kind}' ({name_lines(list(places))})" for kind, places in by_kind.items())
        remarks.append(f"each code is split between {parts}")
    for places in by_kind.values():
        moved = {line: place for line, place in places.items() if line != place}
        is_shifted_part = len(by_kind) > 1 and len({line - place for line, place in places.items()}) == 1
        if moved and not is_shifted_part:
            remarks.append(f"swapped or moved: {listing(f'line {line} to {place}' for line, place in moved.items())}")
            if not moved.keys().isdisjoint(together):
                remarks.append(f"the session's codes do not tell all of {name_lines(together)} apart")
    inverted = [line + 1 for line, each in inputs.items() if each.inverted]
    if inverted:
        remarks.append(f"inverted (active low): {name_lines(inverted)}")
    if stuck:
        remarks.append(f"always high: the amplifier's {name_lines(stuck)}")
    return remarks
