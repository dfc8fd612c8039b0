"""The photodiode: its edges, and how long after each flip the light changed."""

from dataclasses import dataclass

import numpy as np

DELAY_RANGE_S = (-0.15, 0.25)  # light can seem early, since an amplifier's stamps are not exact either
TOLERANCE_S = 0.045
_RISE_S = 0.008
_TIMES_THE_NOISE = 10


@dataclass(frozen=True)
class Edges:
    times: np.ndarray
    """Of the first sample that shows each change."""
    sizes: np.ndarray
    """Positive where the signal rose."""


def find_edges(values: np.ndarray, times: np.ndarray, sfreq: float, expected: int) -> Edges:
    """Steps, not levels, so that an amplifier's high-pass does not matter."""
    lag = max(1, round(_RISE_S * sfreq))
    change = values[lag:] - values[:-lag]
    if not len(change):
        return Edges(np.zeros(0), np.zeros(0))
    some = change[:: max(1, len(change) // 100_000)]
    floor = _TIMES_THE_NOISE * 1.4826 * np.median(np.abs(some - np.median(some)))
    signs = np.sign(change) * (np.abs(change) > floor)
    starts = np.r_[0, np.flatnonzero(np.diff(signs)) + 1]
    stops, heights = np.r_[starts[1:], len(change)], np.maximum.reduceat(change * signs, starts)
    largest = np.sort(heights[heights > 0])[-max(1, expected) :]
    tall = heights > (0.5 * np.median(largest) if len(largest) else 0)
    peaks = np.array([a + np.abs(change[a:b]).argmax() for a, b in zip(starts[tall], stops[tall], strict=True)], int)
    steps = np.diff(values[peaks[:, None] + np.arange(lag + 1)], axis=1) * signs[peaks, None]
    found = times[peaks + 1 + steps.argmax(axis=1)]
    order = found.argsort()
    return Edges(found[order], change[peaks][order])


def nearest(edges: np.ndarray, times: np.ndarray) -> np.ndarray:
    """From each time to the nearest of the sorted `edges`."""
    if not len(edges):
        return np.full(len(times), np.inf)
    after = edges.searchsorted(times)
    early, late = edges[np.maximum(after - 1, 0)] - times, edges[np.minimum(after, len(edges) - 1)] - times
    return np.where(np.abs(early) < np.abs(late), early, late)


def light_delays(edges: Edges, flips: np.ndarray, white: np.ndarray) -> np.ndarray:
    """For each flip that turned the patch white or black, how much later the light changed; NaN where it did not."""
    best, rising = np.full(len(flips), np.nan), edges.sizes > 0

    def to_edges(times: np.ndarray, rises: np.ndarray) -> np.ndarray:
        return np.where(rises, nearest(edges.times[rising], times), nearest(edges.times[~rising], times))

    for rises in (white, ~white):  # the sensor may be wired either way round
        rough = to_edges(flips, rises)
        rough = rough[(rough > DELAY_RANGE_S[0]) & (rough < DELAY_RANGE_S[1])]
        if len(rough):
            rest = to_edges(flips + np.median(rough), rises)
            delays = np.where(np.abs(rest) < TOLERANCE_S, np.median(rough) + rest, np.nan)
            best = delays if np.isfinite(delays).sum() > np.isfinite(best).sum() else best
    return best
