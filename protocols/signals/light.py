"""The photodiode: its edges, and how long after each flip the light changed."""

from dataclasses import dataclass

import numpy as np

DELAY_RANGE_S = (-0.15, 0.25)  # Light can seem early, since an amplifier's time stamps are not exact either.
TOLERANCE_S = 0.045
_RISE_S = 0.008
_TIMES_THE_NOISE = 10
_SD_PER_MAD = 1.4826  # This turns the median absolute deviation of normal noise into its standard deviation.
_NOISE_SAMPLES = 100_000  # The noise is estimated from about this many samples.


@dataclass(frozen=True)
class Edges:
    """The steps in a photodiode's signal."""

    times: np.ndarray
    """The time of the first sample that shows each step."""
    sizes: np.ndarray
    """The size of each step, which is positive where the signal rose."""


def find_edges(values: np.ndarray, times: np.ndarray, sfreq: float, expected: int) -> Edges:
    """Find the steps in a photodiode's signal, in which about `expected` of them should be.

    Steps are used instead of levels, so that an amplifier's high-pass filter does not matter.
    """
    lag = max(1, round(_RISE_S * sfreq))
    change = values[lag:] - values[:-lag]
    if not len(change):
        return Edges(np.zeros(0), np.zeros(0))
    subsample = change[:: max(1, len(change) // _NOISE_SAMPLES)]
    floor = _TIMES_THE_NOISE * _SD_PER_MAD * np.median(np.abs(subsample - np.median(subsample)))

    # Split the signal into stretches that rise, fall or stay within the noise, and keep the tall ones.
    signs = np.sign(change) * (np.abs(change) > floor)
    starts = np.r_[0, np.flatnonzero(np.diff(signs)) + 1]
    stops = np.r_[starts[1:], len(change)]
    heights = np.maximum.reduceat(change * signs, starts)
    largest = np.sort(heights[heights > 0])[-max(1, expected) :]
    least_height = 0.5 * np.median(largest) if len(largest) else 0
    tall = heights > least_height

    # Each edge is timed by the steepest step between two samples within its stretch's largest change.
    stretches = zip(starts[tall], stops[tall], strict=True)
    peaks = np.array([start + np.abs(change[start:stop]).argmax() for start, stop in stretches], int)
    steps = np.diff(values[peaks[:, None] + np.arange(lag + 1)], axis=1) * signs[peaks, None]
    found = times[peaks + 1 + steps.argmax(axis=1)]
    order = found.argsort()
    return Edges(found[order], change[peaks][order])


def nearest(edges: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the signed delay from each time to the nearest of the sorted `edges`."""
    if not len(edges):
        return np.full(len(times), np.inf)
    after = edges.searchsorted(times)
    early = edges[np.maximum(after - 1, 0)] - times
    late = edges[np.minimum(after, len(edges) - 1)] - times
    return np.where(np.abs(early) < np.abs(late), early, late)


def light_delays(edges: Edges, flips: np.ndarray, white: np.ndarray) -> np.ndarray:
    """Return the seconds from each flip of the patch to its change of light, or NaN where none was seen.

    `white` says for each flip whether the patch turned white.
    """
    best = np.full(len(flips), np.nan)
    rising = edges.sizes > 0

    def to_edges(times: np.ndarray, rises: np.ndarray) -> np.ndarray:
        return np.where(rises, nearest(edges.times[rising], times), nearest(edges.times[~rising], times))

    for rises in (white, ~white):  # The sensor may be wired either way round.
        rough = to_edges(flips, rises)
        rough = rough[(rough > DELAY_RANGE_S[0]) & (rough < DELAY_RANGE_S[1])]
        if len(rough):
            typical = np.median(rough)
            residuals = to_edges(flips + typical, rises)
            delays = np.where(np.abs(residuals) < TOLERANCE_S, typical + residuals, np.nan)
            if np.isfinite(delays).sum() > np.isfinite(best).sum():
                best = delays
    return best
