"""Turning raw time stamps into reliable times: apply clock offsets, find the true rate and gaps, remove jitter."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from protocols.xdf.read import XdfStream
from protocols.xdf.samples import MAX_STAMP_S

_RESET_S = 1.0  # Drift never moves a clock offset this far between two measurements, so the clock was reset.
# With fewer offsets, or over a shorter time, the clock's drift is not estimated.
_LEAST_DRIFT_OFFSETS = 3
_LEAST_DRIFT_SPAN_S = 10

_BLOCK_S = 1.0  # This is longer than any burst in which a device's program sends its samples.
_MAX_PERIOD_LAG = 500  # The first estimate of the period compares stamps that are up to this many samples apart.
_BLOCKS_PER_KNOT = 60
# A gap is larger than this share of a period, and than this multiple of the usual change between blocks.
_LEAST_GAP_PERIODS = 0.6
_TIMES_THE_WANDER = 10


@dataclass(frozen=True)
class Gap:
    """A lasting jump in a stream's time stamps."""

    index: int
    """The index of the first sample after the gap."""
    size_s: float
    """Positive where samples were lost or the stamps jumped forward; negative where they jumped back."""


@dataclass(frozen=True)
class Timing:
    """The time of each sample in seconds, without jitter, and what was found in estimating it."""

    times: np.ndarray
    sfreq: float
    """The true sampling rate in Hz. It is 0 if there are too few samples to tell."""
    gaps: list[Gap]


def clock_ranges(stream: XdfStream) -> list[np.ndarray]:
    """Return the clock offsets, split wherever the sender's clock was reset.

    Each part has the shape (measurements, 3), with the columns of `XdfStream.offsets`.
    """
    offsets = np.array(stream.offsets).reshape(-1, 3)
    offsets = offsets[(np.abs(offsets) < MAX_STAMP_S).all(axis=1)]
    resets = np.flatnonzero(np.abs(np.diff(offsets[:, 1])) > _RESET_S) + 1
    return np.split(offsets, resets) if len(offsets) else []


def synchronized(stream: XdfStream) -> np.ndarray:
    """Return the stream's time stamps on the recorder's clock."""
    stamps = stream.stamps
    ranges = clock_ranges(stream)
    if not ranges or not len(stamps):
        return stamps
    edges = _range_starts(stamps, ranges)
    times = stamps.copy()
    for offsets, (start, stop) in zip(ranges, pairwise([*edges, len(stamps)]), strict=True):
        centre = offsets[:, 0].mean()
        if np.ptp(offsets[:, 0]) < _LEAST_DRIFT_SPAN_S or len(offsets) < _LEAST_DRIFT_OFFSETS:
            times[start:stop] += np.median(offsets[:, 1])
        else:
            slope, level = robust_line(offsets[:, 0] - centre, offsets[:, 1])
            times[start:stop] += level + slope * (stamps[start:stop] - centre)
    return times


def _range_starts(stamps: np.ndarray, ranges: list[np.ndarray]) -> list[int]:
    """Return the index of the first sample that belongs to each range of clock offsets."""
    starts = [0]
    for before, after in pairwise(ranges):
        # At a reset the stamps jump by as much as the offset does, in the other direction.
        old_offset = before[-1, 1]
        new_offset = after[0, 1]
        mismatch = np.abs(np.diff(stamps[starts[-1] :]) + new_offset - old_offset)
        if len(mismatch) and mismatch.min() < abs(new_offset - old_offset) / 2:
            starts.append(starts[-1] + int(mismatch.argmin()) + 1)
        else:
            samples_written = int(after[0, 2])
            starts.append(max(starts[-1], samples_written))
    return starts


def robust_line(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """Fit a line robustly, and return its slope and intercept.

    The slope is the median over pairs of points that are half of the data apart.
    """
    half = (len(x) + 1) // 2
    run = x[half:] - x[: len(x) - half]
    rise = y[half:] - y[: len(x) - half]
    slope = float(np.median(rise[run != 0] / run[run != 0])) if run.any() else 0.0
    return slope, float(np.median(y - slope * x))


def regular_timing(stamps: np.ndarray) -> Timing:
    """Estimate the sample times of a stream with a steady rate, whatever its nominal rate says.

    A stamp's lateness is (stamp - index * period). A stamp can be late but not early, so the lower edge of the
    lateness follows the true sampling clock. Bursts and jitter leave that edge level, whereas lost samples and
    jumps move it permanently.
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
    # The rate is measured over the longest stretch without a gap.
    start, stop = max(pairwise(edges), key=lambda edge: edge[1] - edge[0])
    span = times[stop - 1] - times[start]
    sfreq = (stop - 1 - start) / span if span > 0 else 1 / period
    return Timing(times, sfreq, gaps)


def _period(stamps: np.ndarray) -> tuple[float, int]:
    """Estimate the sampling period in seconds. Return it, and the number of samples in a block."""
    if len(stamps) < 3:
        return 0.0, 0
    lag = max(1, min(len(stamps) // 8, _MAX_PERIOD_LAG))
    period = float(np.median(stamps[lag:] - stamps[:-lag])) / lag
    if period <= 0:
        return 0.0, 0
    block = int(np.clip(_BLOCK_S / period, 1, max(1, len(stamps) // 4)))
    for _ in range(2):  # An error in the period shows as a slope in the lower edge, which is used to correct it.
        lateness = stamps - stamps[0] - period * np.arange(len(stamps))
        index, level = _block_minima(lateness, block)
        period += float(np.median(np.diff(level) / np.diff(index)))
    return period, block


def _block_minima(lateness: np.ndarray, block: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the index and the lateness of the least late sample in each whole block."""
    block = min(block, len(lateness))
    blocks = lateness[: len(lateness) // block * block].reshape(-1, block)
    index = blocks.argmin(axis=1) + block * np.arange(len(blocks))
    return index, lateness[index]


def _gaps(lateness: np.ndarray, period: float, block: int) -> list[Gap]:
    """Find the steps between two samples after which the lower edge of the lateness stays at a new level."""
    _, minima = _block_minima(lateness, block)
    wander = np.abs(np.diff(minima))
    threshold = max(_LEAST_GAP_PERIODS * period, _TIMES_THE_WANDER * float(np.median(wander)))
    steps = np.diff(lateness)
    if not (np.abs(steps) > threshold).any():
        return []
    least = running_minimum(np.pad(lateness, block - 1, constant_values=np.inf), block)
    edge_before = least[: len(steps)]
    edge_after = least[block:][: len(steps)]
    shift = edge_after - edge_before

    # The last burst has no edge after it to compare with, and the first has none before it. There, only a step that
    # is far larger than any burst counts.
    jitter = float(np.percentile(np.abs(steps), 99.5 if len(steps) > 1000 else 95))
    beyond_bursts = threshold + 2 * jitter
    shift[-block:] = np.where(shift[-block:] > beyond_bursts, shift[-block:], np.minimum(shift[-block:], 0))
    shift[:block] = np.where(shift[:block] < -beyond_bursts, shift[:block], np.maximum(shift[:block], 0))

    gaps = []
    for sign in (1, -1):
        moved = np.diff(np.r_[0, sign * shift > threshold, 0])
        for start, stop in zip(np.flatnonzero(moved > 0), np.flatnonzero(moved < 0), strict=True):
            # Where the edge has moved, the gaps are the largest step and any others that no burst explains.
            sizes = sign * steps[start:stop]
            picks = {int(sizes.argmax()), *np.flatnonzero(sizes > beyond_bursts).tolist()}
            lasting = float(np.abs(shift[start:stop]).max())
            for pick in picks:
                if sizes[pick] > threshold:
                    size_s = sign * min(float(sizes[pick]), lasting)
                    gaps.append(Gap(int(start + pick + 1), size_s))
    return sorted(gaps, key=lambda gap: gap.index)


def running_minimum(values: np.ndarray, width: int) -> np.ndarray:
    """Return the minimum of every `width` consecutive values. Each pass doubles the width that is covered."""
    covered = 1
    while covered < width:
        step = min(covered, width - covered)
        values = np.minimum(values[:-step], values[step:])
        covered += step
    return values


def _lower_edge(lateness: np.ndarray, block: int) -> np.ndarray:
    """Fit a line through the block minima. It bends once a minute, to follow a clock's crystal as it warms up."""
    index, level = _block_minima(lateness, block)
    if len(index) > 2:
        slope, intercept = robust_line(index, level)
    else:
        slope, intercept = 0.0, float(level.min())
    samples = np.arange(len(lateness))
    edge = intercept + slope * samples
    n_knots = len(index) // _BLOCKS_PER_KNOT
    if n_knots >= 2:
        residuals = level - edge[index]
        pieces = np.array_split(np.c_[index, residuals], n_knots)
        knots = np.array([np.median(piece, axis=0) for piece in pieces])
        edge += np.interp(samples, knots[:, 0], knots[:, 1])
    return edge
