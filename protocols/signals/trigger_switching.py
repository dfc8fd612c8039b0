"""Tell from the way in which each input of a trigger port switches whether it carries codes, a button, or nothing.

Lines are numbered from 1, so line 1 has the value 1, and line 8 the value 128.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

N_LINES = 16  # Higher bits, as in BioSemi's Status channel, are not trigger lines.

_LONGEST_PULSE_S = 0.11
# A line is held if it usually stays on for this long, and this many times as long as the quickest line.
_LEAST_PRESS_S = 0.045
_TIMES_THE_PULSE = 3
# Buttons are wired above the codes. A held line up to this one is a code if its lengths are more even than a hand's.
_HIGHEST_LONE_CODE_LINE = 6
_HIGHEST_CODE_LINE = 8
_EVEN_S = 0.02
_LEAST_EVEN_PULSES = 3

# An unwired input floats. With mains hum it switches at least this often, and with noise at uneven intervals.
_LEAST_HUM_SWITCHES_HZ = 90
_LEAST_NOISE_SWITCHES_HZ = 25
_TIMES_THE_CODES = 10  # It also switches this many times as often as any line of the codes.


class HeldLines(NamedTuple):
    """The lines that stay on far longer than a port's brief pulses do."""

    buttons: list[int]
    long_codes: list[int]
    """The lines of codes that last as long as their stimulus."""


class _Pulses(NamedTuple):
    starts: np.ndarray
    lengths: np.ndarray


def lines_of(code: int) -> list[int]:
    return [bit + 1 for bit in range(N_LINES) if code >> bit & 1]


def code_of(lines: list[int]) -> int:
    return sum(1 << (line - 1) for line in lines)


def held_lines(active: np.ndarray, sfreq: float) -> HeldLines | None:
    """Sort out the held lines of a port that is 0 at rest. Return None if no line has brief pulses."""
    pulses = _pulses_by_line(active)
    usual = {line: float(np.median(each.lengths)) for line, each in pulses.items()}
    quickest = min(usual.values(), default=0.0)
    if quickest > _LONGEST_PULSE_S * sfreq:
        return None
    held = [line for line in pulses if usual[line] >= max(_LEAST_PRESS_S * sfreq, _TIMES_THE_PULSE * quickest)]
    low = [line for line in held if line <= _HIGHEST_CODE_LINE]
    is_even = any(_is_even(pulses[line].lengths, sfreq) for line in low if line <= _HIGHEST_LONE_CODE_LINE)
    if is_even or any(_begin_together(pulses[one], pulses[other]) for one, other in combinations(low, 2)):
        return HeldLines([line for line in held if line not in low], low)
    return HeldLines(held, [])


def _pulses_by_line(active: np.ndarray) -> dict[int, _Pulses]:
    """Return when each line that moves leaves its rest, and for how many samples."""
    starts = np.r_[0, np.flatnonzero(np.diff(active)) + 1, len(active)]
    states = np.r_[0, active[starts[:-1]], 0]
    pulses = {}
    for line in lines_of(int(np.bitwise_or.reduce(states))):
        steps = np.diff(states >> (line - 1) & 1)
        pulses[line] = _Pulses(starts[steps > 0], starts[steps < 0] - starts[steps > 0])
    return pulses


def _is_even(lengths: np.ndarray, sfreq: float) -> bool:
    return len(lengths) >= _LEAST_EVEN_PULSES and np.ptp(np.percentile(lengths, [10, 90])) <= _EVEN_S * sfreq


def _begin_together(one: _Pulses, other: _Pulses) -> bool:
    """Two fingers seldom press within the same sample, whereas the lines of one code always do."""
    n_shared = len(np.intersect1d(one.starts, other.starts))
    return n_shared >= max(_LEAST_EVEN_PULSES, min(len(one.starts), len(other.starts)) / 2)


def floating_lines(codes: np.ndarray, sfreq: float) -> list[int]:
    """Return the lines that switch far more often than the others, as unwired inputs do."""
    changes = np.flatnonzero(np.diff(codes))
    switched = codes[changes] ^ codes[changes + 1]
    rates_hz = {}
    floating = []
    for line in lines_of(int(np.bitwise_or.reduce(switched))):
        switches = changes[switched >> (line - 1) & 1 == 1]
        rates_hz[line] = len(switches) * sfreq / len(codes)
        is_noise = rates_hz[line] >= _LEAST_NOISE_SWITCHES_HZ and _is_uneven(np.diff(switches))
        if rates_hz[line] >= _LEAST_HUM_SWITCHES_HZ or is_noise:
            floating.append(line)
    calm_hz = [rate for line, rate in rates_hz.items() if line not in floating]
    # Where line 1 is among them, the numbers are those of a noisy voltage.
    if not floating or not calm_hz or 1 in floating:
        return []
    return floating if min(rates_hz[line] for line in floating) > _TIMES_THE_CODES * max(calm_hz) else []


def _is_uneven(lengths: np.ndarray) -> bool:
    """Whether a line stays at one of its levels for uneven times, and at the other too. Pulses have one length."""
    if len(lengths) < 2:
        return False
    quartiles = [np.percentile(lengths[first::2], [25, 75]) for first in (0, 1)]
    return all(upper >= 2 * lower for lower, upper in quartiles)
