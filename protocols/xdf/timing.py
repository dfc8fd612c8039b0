"""From raw stamps to trustworthy times: clock offsets, the true rate, gaps, and jitter removed."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from protocols.xdf.read import XdfStream

_RESET_S = 1.0  # no drift moves a clock offset this far between two measurements
_BLOCK_S = 1.0  # longer than any connector's burst


@dataclass(frozen=True)
class Gap:
    index: int
    """The first sample after it."""
    size_s: float
    """Positive where samples were lost or the stamps jumped forward; negative where they jumped back."""


@dataclass(frozen=True)
class Timing:
    times: np.ndarray
    sfreq: float
    """The true rate; 0 with too few samples to tell."""
    gaps: list[Gap]


def clock_ranges(stream: XdfStream) -> list[np.ndarray]:
    """The clock offsets, split wherever the sender's clock was reset."""
    offsets = np.array(stream.offsets).reshape(-1, 3)
    offsets = offsets[(np.abs(offsets) < 1e15).all(axis=1)]
    resets = np.flatnonzero(np.abs(np.diff(offsets[:, 1])) > _RESET_S) + 1
    return np.split(offsets, resets) if len(offsets) else []


def synchronized(stream: XdfStream) -> np.ndarray:
    """The stamps on the recorder's clock."""
    stamps, ranges = stream.stamps, clock_ranges(stream)
    if not ranges or not len(stamps):
        return stamps
    edges = [0]
    for before, after in pairwise(ranges):
        # The stamps jump by as much as the offset does, the other way.
        mismatch = np.abs(np.diff(stamps[edges[-1] :]) + after[0, 1] - before[-1, 1])
        jumped = len(mismatch) and mismatch.min() < abs(after[0, 1] - before[-1, 1]) / 2
        edges.append(edges[-1] + int(mismatch.argmin()) + 1 if jumped else max(edges[-1], int(after[0, 2])))
    times = stamps.copy()
    for offsets, (start, stop) in zip(ranges, pairwise([*edges, len(stamps)]), strict=True):
        centre = offsets[:, 0].mean()
        if np.ptp(offsets[:, 0]) < 10 or len(offsets) < 3:
            times[start:stop] += np.median(offsets[:, 1])
        else:
            slope, level = robust_line(offsets[:, 0] - centre, offsets[:, 1])
            times[start:stop] += level + slope * (stamps[start:stop] - centre)
    return times


def robust_line(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """Slope and intercept by medians over pairs of points half the data apart."""
    half = (len(x) + 1) // 2
    run, rise = x[half:] - x[: len(x) - half], y[half:] - y[: len(x) - half]
    slope = float(np.median(rise[run != 0] / run[run != 0])) if run.any() else 0.0
    return slope, float(np.median(y - slope * x))


def regular_timing(stamps: np.ndarray) -> Timing:
    """Times for a stream that is sampled at a steady rate, whatever its nominal rate says.

    A stamp can be late but not early, so the sampling clock is the lower edge of (stamp - index * period).
    Bursts and jitter leave that edge level. Lost samples and jumps move it for good.
    """
    period, block = _period(stamps)
    if period <= 0:
        return Timing(stamps, 0.0, [])
    lateness = stamps - stamps[0] - period * np.arange(len(stamps))
    gaps = _gaps(lateness, period, block)
    times = np.empty(len(stamps))
    edges = [0, *(gap.index for gap in gaps), len(stamps)]
    for start, stop in pairwise(edges):
        times[start:stop] = stamps[start:stop] - lateness[start:stop] + _lower_edge(lateness[start:stop], block)
    start, stop = max(pairwise(edges), key=lambda edge: edge[1] - edge[0])
    span = times[stop - 1] - times[start]
    return Timing(times, (stop - 1 - start) / span if span > 0 else 1 / period, gaps)


def _period(stamps: np.ndarray) -> tuple[float, int]:
    """The sampling period, and the number of samples in a block."""
    if len(stamps) < 3:
        return 0.0, 0
    lag = max(1, min(len(stamps) // 8, 500))
    period = float(np.median(stamps[lag:] - stamps[:-lag])) / lag
    if period <= 0:
        return 0.0, 0
    block = int(np.clip(_BLOCK_S / period, 1, max(1, len(stamps) // 4)))
    for _ in range(2):
        index, level = _block_minima(stamps - stamps[0] - period * np.arange(len(stamps)), block)
        period += float(np.median(np.diff(level) / np.diff(index)))
    return period, block


def _block_minima(lateness: np.ndarray, block: int) -> tuple[np.ndarray, np.ndarray]:
    block = min(block, len(lateness))
    blocks = lateness[: len(lateness) // block * block].reshape(-1, block)
    index = blocks.argmin(axis=1) + block * np.arange(len(blocks))
    return index, lateness[index]


def _gaps(lateness: np.ndarray, period: float, block: int) -> list[Gap]:
    wander = np.abs(np.diff(_block_minima(lateness, block)[1]))
    threshold = max(0.6 * period, 10 * float(np.median(wander)))
    steps = np.diff(lateness)
    if not (np.abs(steps) > threshold).any():
        return []
    least = _running_minimum(np.pad(lateness, block - 1, constant_values=np.inf), block)
    shift = least[block:][: len(steps)] - least[: len(steps)]  # the edge after each step, less the edge before
    # The last burst has no edge after it to compare with, unless the step is far beyond any burst.
    jitter = float(np.percentile(np.abs(steps), 99.5 if len(steps) > 1000 else 95))
    shift[-block:] = np.where(shift[-block:] > threshold + 2 * jitter, shift[-block:], np.minimum(shift[-block:], 0))
    shift[:block] = np.where(shift[:block] < -threshold - 2 * jitter, shift[:block], np.maximum(shift[:block], 0))
    gaps = []
    for sign in (1, -1):
        moved = np.diff(np.r_[0, sign * shift > threshold, 0])
        for start, stop in zip(np.flatnonzero(moved > 0), np.flatnonzero(moved < 0), strict=True):
            sizes = sign * steps[start:stop]
            picks = {int(sizes.argmax()), *np.flatnonzero(sizes > threshold + 2 * jitter).tolist()}
            lasting = float(np.abs(shift[start:stop]).max())
            gaps += [
                Gap(int(start + pick + 1), sign * min(float(sizes[pick]), lasting))
                for pick in picks
                if sizes[pick] > threshold
            ]
    return sorted(gaps, key=lambda gap: gap.index)


def _running_minimum(values: np.ndarray, width: int) -> np.ndarray:
    """The minimum of each `width` values in a row, by doubling."""
    covered = 1
    while covered < width:
        step = min(covered, width - covered)
        values, covered = np.minimum(values[:-step], values[step:]), covered + step
    return values


def _lower_edge(lateness: np.ndarray, block: int) -> np.ndarray:
    """A line through the block minima, bent once a minute to follow a crystal that warms up."""
    index, level = _block_minima(lateness, block)
    slope, intercept = robust_line(index, level) if len(index) > 2 else (0.0, float(level.min()))
    samples = np.arange(len(lateness))
    edge = intercept + slope * samples
    if len(index) >= 120:
        pieces = np.array_split(np.c_[index, level - edge[index]], len(index) // 60)
        knots = np.array([np.median(piece, axis=0) for piece in pieces])
        edge += np.interp(samples, knots[:, 0], knots[:, 1])
    return edge
