"""Blinks and long closures, by their shape and by this person's own sizes.

A blink is a pointed hill whose sides are slower than a saccade. A glance up and back has steep sides and a flat top.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from analysis.signals import stretches

SMOOTH_S = 0.015
BEFORE_S, AFTER_S = 0.35, 0.55
"""How far from its peak a blink is looked at."""
LONG_S, LONGEST_S = 0.5, 30.0
_ALONE_S = 0.08
_WIDTH_S = (0.06, LONG_S)
_POINTED, _FLATTEST = 0.64, 0.85  # the width near the top over that near the base: 0.45 for a bell, and 1 for a box
_SIDES_S = (0.095, 0.55)  # both sides together, each as its height over its top speed
_ABOVE_NOISE, _SURE = 5.5, 7.5
_LEAST_SHARE, _MOST_TIMES = 0.45, 5.0
_PARTIAL_SHARE, _PARTIAL_WIDTHS = 0.7, 1.7
_STEP_S = 0.2


class Blink(NamedTuple):
    start: int
    peak: int
    stop: int
    amplitude: float
    closing_speed: float
    reopening_speed: float
    size: float
    """The lower of its two sides."""
    closed: tuple[int, int]
    """While the lid was more than half way down."""
    flatness: float


class Step(NamedTuple):
    sample: int
    size: float
    """Positive upward."""
    time_s: float
    from_rest: float
    """The level before it, against that of the seconds before."""


@dataclass(frozen=True)
class Lids:
    """One person's blinks on one channel. `size` is 0 if there were none."""

    noise: float
    size: float = 0.0
    closing_s: float = 0.0
    width_s: float = 0.0
    sign: int = 1

    @classmethod
    def measure(cls, pieces: Sequence[np.ndarray], sfreq: float, either_way: bool = False) -> "Lids":
        """From unbroken stretches of `smoothed` VEO."""
        noise = _noise(pieces, sfreq)

        def sure(sign: int) -> list[Blink]:
            hills = (hill for piece in pieces for hill in _hills(sign * piece, sfreq, _SURE * noise))
            return [hill for hill in hills if hill.flatness < _POINTED]

        up, down = sure(1), sure(-1) if either_way else []
        least = _typical(down) * 0.6
        inverted = sum(b.size > least for b in down) > 1 + 3 * sum(b.size > least for b in up)
        hills = down if inverted else up
        size = _typical(hills)
        usual = [blink for blink in hills if size / 1.5 <= blink.size <= 1.5 * size]
        times = [(b.amplitude / b.closing_speed, (b.closed[1] - b.closed[0]) / sfreq) for b in usual]
        closing_s, width_s = np.median(times or [(0.0, 0.0)], axis=0).tolist()
        return cls(noise, size, closing_s, width_s, -1 if inverted else 1)

    def closes(self, step: Step) -> bool:
        """An upward saccade is smaller or quicker, or comes back from below."""
        return step.size > self.size > 0 and step.time_s > self.closing_s and step.from_rest > -0.4 * self.size


def smoothed(veo: np.ndarray, sfreq: float) -> np.ndarray:
    """A Gaussian does not ring, leaves no hum, and reaches only a few samples."""
    return ndimage.gaussian_filter1d(veo, SMOOTH_S * sfreq, mode="nearest")


def find_blinks(smooth: np.ndarray, sfreq: float, lids: Lids) -> list[Blink]:
    least = max(_ABOVE_NOISE * lids.noise, _LEAST_SHARE * lids.size) if lids.size else _SURE * lids.noise
    hills = _hills(lids.sign * smooth, sfreq, least)

    def fits(blink: Blink) -> bool:
        if blink.size < _PARTIAL_SHARE * lids.size:  # a partial blink is hardly longer than a whole one; a glance is
            return (
                blink.flatness < _POINTED and blink.closed[1] - blink.closed[0] < _PARTIAL_WIDTHS * lids.width_s * sfreq
            )
        held = lids.closes(Step(blink.start, blink.size, blink.amplitude / blink.closing_speed, 0.0))
        return (blink.flatness < _POINTED or held) and blink.size < (_MOST_TIMES * lids.size or np.inf)

    return list(filter(fits, hills))


def _noise(pieces: Sequence[np.ndarray], sfreq: float) -> float:
    """The spread within the calmer half seconds, about a line: blinks and glances may fill most of the others."""
    length = round(0.5 * sfreq)
    parts = np.vstack([np.zeros(length), *(p[: len(p) // length * length].reshape(-1, length) for p in pieces)])
    line = np.linspace(-1, 1, length)
    spreads = (parts - np.outer(parts @ line / (line @ line), line)).std(axis=1)
    live = spreads[spreads > 1e-12]
    return 1.25 * float(np.percentile(live, 30)) if len(live) else np.inf


def _typical(hills: Sequence[Blink]) -> float:
    """The size around which most gather. Larger ones count for more, since small ones are mostly not blinks."""
    if not hills:
        return 0.0
    sizes = np.log([blink.size for blink in hills])
    grid = np.linspace(sizes.min(), sizes.max(), 60)
    weights = np.exp(np.minimum(sizes - np.median(sizes), np.log(3)))
    return float(np.exp(grid[(np.exp(-0.5 * ((grid[:, None] - sizes) / 0.25) ** 2) @ weights).argmax()]))


def _hills(smooth: np.ndarray, sfreq: float, least: float) -> list[Blink]:
    before, after = round(BEFORE_S * sfreq), round(AFTER_S * sfreq)
    tops = smooth == ndimage.maximum_filter1d(smooth, 2 * round(_ALONE_S * sfreq) + 1)
    tops &= smooth - ndimage.minimum_filter1d(smooth, 2 * before + 1) > least
    tops[1:] &= smooth[1:] > smooth[:-1]
    hills = []
    for peak in np.flatnonzero(tops).tolist():
        sides = [_descent(smooth[max(0, peak - before) : peak + 1][::-1]), _descent(smooth[peak : peak + after + 1])]
        rise, fall = (float(side[-1]) for side in sides)
        size = min(rise, fall)
        if size <= least or size < 0.3 * max(rise, fall):
            continue
        shares = size * np.array([0.25, 0.5, 0.75, 0.9])
        up, down = (np.interp(shares, side, np.arange(len(side))) for side in sides)
        top, width, base, _ = (up + down) / sfreq
        start = peak - int(sides[0].searchsorted(0.9 * min(rise, 1.5 * size))) - 1
        stop = min(len(smooth), peak + int(np.ceil(down[3])) + 1)
        closing, reopening = (sfreq * float(np.diff(side).max()) for side in sides)
        slow = _SIDES_S[0] < rise / closing + fall / reopening < _SIDES_S[1]
        if _WIDTH_S[0] < width < _WIDTH_S[1] and top < _FLATTEST * base and slow:
            closed = (peak - round(up[1]), peak + round(down[1]))
            hills.append(Blink(max(0, start), peak, stop, rise, closing, reopening, size, closed, top / base))
    return hills


def _descent(side: np.ndarray) -> np.ndarray:
    """How far below its first sample a side has been so far. It ends where it climbs higher than that."""
    higher = np.flatnonzero(side > side[0])
    return np.maximum.accumulate(side[0] - side[: higher[0] if len(higher) else None])


def find_steps(smooth: np.ndarray, sfreq: float, lids: Lids, blinks: Sequence[Blink]) -> list[Step]:
    """Lasting changes of level that are large enough to be the lid's."""
    reach, values = round(_STEP_S * sfreq), lids.sign * smooth
    if not lids.size or len(values) <= 2 * reach:
        return []
    change, steps = values[2 * reach :] - values[: -2 * reach], []
    for sign in (1, -1):
        for first, last in stretches(sign * change > 0.5 * lids.size):
            middle = first + int((sign * change[first:last]).argmax())
            speeds = sign * np.diff(values[middle : middle + 2 * reach + 1]) * sfreq
            sample = middle + int(speeds.argmax())
            if not 2 * reach <= sample < len(values) - reach or any(
                b.start - reach / 2 <= sample <= b.stop + reach / 2 for b in blinks
            ):
                continue
            earlier, later = (
                values[sample - 2 * reach : sample - reach // 2],
                values[sample + reach // 2 :][: 2 * reach],
            )
            size = float(np.median(later) - np.median(earlier))
            rest = np.median(values[max(0, sample - round(3 * sfreq)) : sample])
            if sign * size > 0.4 * lids.size:
                steps.append(Step(sample, size, abs(size) / float(speeds.max()), float(np.median(earlier) - rest)))
    return sorted(set(steps))


class Closures:
    """Shown steps and blinks in their order, it pairs a closing with its reopening."""

    def __init__(self, lids: Lids, sfreq: float) -> None:
        self._lids, self._sfreq = lids, sfreq
        self._closing: Step | None = None

    def see(self, event: Step | Blink) -> tuple[Step, Step] | None:
        closing, self._closing = self._closing, None
        if isinstance(event, Blink):  # nobody blinks with closed eyes
            return None
        if event.size > 0:
            self._closing = event if self._lids.closes(event) else None
        elif closing and LONG_S <= (event.sample - closing.sample) / self._sfreq <= LONGEST_S:
            return closing, event
        return None
