"""Read the codes on an amplifier's trigger channel, whatever its name, scaling and resting level."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from protocols.errors import listing
from protocols.rig.channels import AUDIO, COUNTER, GAZE_CHANNELS, MICROPHONE, PHOTODIODE, canonical, is_site
from protocols.signals.trigger_switching import N_LINES, code_of, floating_lines, held_lines, lines_of
from protocols.signals.trigger_voltage import pulses_in_voltage

OTHER_SIGNALS = (PHOTODIODE, MICROPHONE, AUDIO, COUNTER, *GAZE_CHANNELS)
"""Channels that may look like trigger channels, and are none."""

_TRIGGER_TYPE = re.compile(r"stim|trig|marker|din", re.IGNORECASE)
_TRIGGER_LABEL = re.compile(r"(status|trig(ger)?s? ?\d*|trg|triggerstream|markers?|sti ?(014|101)|din)$", re.IGNORECASE)
_UPPER_LINES = 0xFF00
_MAX_EVENT_SHARE = 0.25  # A channel with a new code at this share of its samples is not a trigger channel.
_MAX_LEVELS = 1024
_ROUNDING = 0.1  # Storing a code in 16 bits may change it by this much.
_GLANCE_SAMPLES = 500

# A port has brief pulses only if its lines rest for this share of the time, and after this share of their changes.
_LEAST_REST_SHARE = 0.5
_LEAST_RETURN_SHARE = 0.2
_LEAST_ZERO_SHARE = 0.1  # If a port keeps returning to 0, this share of the time is enough for 0 to be its rest.
_SETTLING_S = 0.001  # Lines do not all switch at once. A value that lasts this long, or one sample, may be half-way.


@dataclass(frozen=True)
class Codes:
    """What one trigger channel holds."""

    values: np.ndarray
    """The channel as whole numbers. A noisy voltage stays as it is."""
    onsets: list[tuple[int, int]]
    """The sample and the code of each trigger."""
    presses: list[tuple[int, int]] = field(default_factory=list)
    """The sample and the line of each press of a button."""
    is_pulsed: bool = False
    """Whether the lines rest between brief pulses. Some channels hold each code until the next."""
    remarks: list[str] = field(default_factory=list)
    """Clauses on what was unusual about the lines."""


def name_lines(lines: list[int]) -> str:
    """Return "line 3" or "lines 1, 2"."""
    return f"{'line' if len(lines) == 1 else 'lines'} {listing(lines, N_LINES)}"


def is_called_trigger(channel: Mapping[str, str]) -> bool:
    """Whether a channel's stated type or label says that it holds triggers."""
    return bool(_TRIGGER_TYPE.match(channel.get("type", "")) or _TRIGGER_LABEL.match(channel.get("label", "").strip()))


def find_codes(channel: Mapping[str, str], values: np.ndarray, sfreq: float, named: bool = False) -> Codes | None:
    """Return a channel's codes if it is a trigger channel: by its label, by its signal, or as `named` in the rig."""
    if named or is_called_trigger(channel):
        return read_codes(values, sfreq) or read_voltage(values, sfreq, any_height=named)
    name = canonical(channel.get("label", ""))
    if name in OTHER_SIGNALS or not mostly_constant(values):
        return None
    codes = read_codes(values, sfreq)
    if not codes or not codes.is_pulsed or len(codes.onsets) < 2:
        return None
    # A dead electrode flickers in its last bit, but not for as long as a pulse lasts.
    is_brief = np.count_nonzero(codes.values != np.median(codes.values)) < 2 * len(codes.onsets)
    return None if is_site(name) and is_brief else codes


def mostly_constant(values: np.ndarray) -> bool:
    """Look at a few pairs of neighbouring samples, which rules out an electrode at almost no cost."""
    step = max(1, len(values) // _GLANCE_SAMPLES)
    return len(values) > 1 and bool((values[:-1:step] == values[1::step]).mean() > 1 - _MAX_EVENT_SHARE)


def read_voltage(values: np.ndarray, sfreq: float, any_height: bool) -> Codes | None:
    """Decode a trigger channel that has noise. Unless its levels are whole numbers, each pulse has the code 1."""
    is_nearly_whole = np.abs(np.nan_to_num(values - values.round())).max(initial=0) < _ROUNDING
    if is_nearly_whole and (codes := read_codes(values.round(), sfreq)) and codes.onsets:
        return replace(codes, values=values)
    is_on = pulses_in_voltage(values, sfreq, any_height)
    codes = None if is_on is None else read_codes(is_on.astype(int), sfreq)
    return codes and replace(codes, values=values, remarks=["it is a voltage, whose pulses are read as one line"])


def read_codes(values: np.ndarray, sfreq: float) -> Codes | None:
    """Decode a trigger channel. Return None if its values cannot be codes."""
    whole = _whole_numbers(np.nan_to_num(values))
    if whole is None:
        return None
    codes = whole & (2**N_LINES - 1)
    floating = floating_lines(codes, sfreq)
    codes &= ~code_of(floating)
    rest = _resting_level(codes)
    settling = max(1, round(_SETTLING_S * sfreq))
    found = _as_pulses(codes, rest, sfreq, settling) or Codes(
        codes, _settled_onsets(_held_codes(codes, rest), settling)
    )
    if len(found.onsets) >= _MAX_EVENT_SHARE * len(codes):
        return None
    remarks = list(found.remarks)
    if floating:
        remarks.append(
            f"switching all the time, as an unwired input does, and no part of a code: {name_lines(floating)}"
        )
    return replace(found, values=whole, remarks=remarks)


def _resting_level(codes: np.ndarray) -> int:
    counts = np.bincount(codes)
    if counts[0] >= _LEAST_ZERO_SHARE * len(codes) and _return_share(codes, 0) >= _LEAST_RETURN_SHARE:
        return 0
    return int(counts.argmax())


def _as_pulses(codes: np.ndarray, rest: int, sfreq: float, settling: int) -> Codes | None:
    """Decode a port whose lines rest between brief pulses. Return None if they do not."""
    active = codes ^ rest
    held = held_lines(active, sfreq)
    if not held or _return_share(codes, rest) < _LEAST_RETURN_SHARE:
        return None
    # The lines of a port's codes all rest at the same level. If they differ, `rest` is itself a code that is held.
    if rest & code_of(held.long_codes) not in (0, code_of(held.long_codes)):
        return None
    brief = active & ~code_of(held.buttons + held.long_codes)
    if (brief == 0).mean() <= _LEAST_REST_SHARE:
        return None
    # A brief code may come on top of a long one. If both begin together, they are one code.
    code_at = dict(_settled_onsets(brief, settling))
    for sample, code in _settled_onsets(active & code_of(held.long_codes), settling):
        code_at[sample] = code | code_at.get(sample, 0)
    presses = []
    for line in held.buttons:
        presses += [(int(sample), line) for sample in np.flatnonzero(np.diff(active >> (line - 1) & 1) > 0) + 1]
    moving = int(np.bitwise_or.reduce(active)) & ~code_of(held.buttons)
    return Codes(codes, sorted(code_at.items()), presses, is_pulsed=True, remarks=_remarks(rest, moving, held.buttons))


def _whole_numbers(values: np.ndarray) -> np.ndarray | None:
    """Undo whatever scaling a file or an amplifier gave the codes. Return None if no scaling makes them whole."""
    if not len(values) or not np.isfinite(values).all():
        return None
    starts = np.r_[0, np.flatnonzero(np.diff(values)) + 1]
    levels = np.unique(values[starts]).astype(float)
    if np.array_equal(levels, levels.round()) and np.abs(levels).max() < 2**31 and np.ptp(levels) < 2**24:
        is_negated = levels[-1] == 0 and np.median(values) == 0
        return np.abs(values).astype(np.int64) if is_negated else values.astype(np.int64)
    if len(levels) < 2 or len(levels) > _MAX_LEVELS:
        return None
    rest = float(np.median(values))
    smallest_step = np.diff(levels).min()
    # The usual scalings are powers of ten. With any other, only the distances from the resting level are known.
    decimal = [(0.0, 10.0**power) for power in (0, -6, -3, 6, 3, -1, -2, -9)]
    others = [(rest, smallest_step / divisor) for divisor in range(1, 9)]
    for zero, unit in decimal + others:
        counts = np.abs(levels - zero) / unit
        is_whole = np.abs(counts - counts.round()).max() < _ROUNDING
        if is_whole and smallest_step / unit > 1 - 2 * _ROUNDING and np.ptp(counts) < 2**N_LINES:
            return np.round(np.abs(values - zero) / unit).astype(np.int64)
    # The steps are not whole multiples of one another, as after coarse rounding. Each level is then a code of its own.
    ranks = np.abs(levels.searchsorted(values) - levels.searchsorted(rest))
    return ranks.astype(np.int64) if mostly_constant(values) else None


def _return_share(codes: np.ndarray, level: int) -> float:
    """Return the share of a channel's changes that lead to `level`."""
    following = codes[np.flatnonzero(np.diff(codes)) + 1]
    return float((following == level).mean()) if len(following) else 0.0


def _remarks(rest: int, moving: int, buttons: list[int]) -> list[str]:
    remarks = []
    if rest & moving:
        remarks.append(f"inverted (active low): {name_lines(lines_of(rest & moving))}")
    stuck = [line for line in lines_of(rest & ~moving & ~_UPPER_LINES) if line not in buttons]
    if stuck:
        remarks.append(f"always high, and no part of a code: {name_lines(stuck)}")
    if buttons:
        remarks.append(f"held as long as a button, and no part of a code: {name_lines(buttons)}")
    return remarks


def _held_codes(codes: np.ndarray, commonest: int) -> np.ndarray:
    """Return the codes of a channel without brief pulses. Its commonest value is a code, unless it follows each one."""
    following = codes[np.flatnonzero(np.diff(codes)) + 1]
    follows_each = [level for level in (0, commonest) if 2 * (following == level).sum() >= len(following) - 1]
    rests_at_zero = 0 in follows_each and (codes == 0).any()
    if not commonest & _UPPER_LINES and (rests_at_zero or commonest not in follows_each):
        return codes
    return np.where(codes == commonest, 0, codes & ~(commonest & _UPPER_LINES))


def _settled_onsets(codes: np.ndarray, settling: int) -> list[tuple[int, int]]:
    """Return the sample and the value of each new code. One that the lines only passed through belongs to the next."""
    starts = np.flatnonzero(np.diff(codes)) + 1
    values = [int(codes[0]), *codes[starts].tolist(), 0]
    lengths = [np.inf, *np.diff(np.r_[starts, len(codes)]).tolist()]
    onsets = []
    settled = values[0]
    began = None
    for index, start in enumerate(starts.tolist(), 1):
        value, following = values[index], values[index + 1]
        # On the way from one code to the next, each line is at its old or at its new level.
        is_between = not value & ~(settled | following) and not ~value & settled & following
        if lengths[index] <= settling and value and is_between:
            began = start if began is None else began
            continue
        if value and value != settled:
            onsets.append((start if began is None else began, value))
        settled = value
        began = None
    return onsets
