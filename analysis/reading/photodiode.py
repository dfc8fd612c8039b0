"""The photodiode: its edges, each event's true time, and aligning a file that has no LSL clock."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from analysis.signals import robust_sd
from protocols.markers import Marker
from protocols.xdf.timing import robust_line

_RISE_S = 0.008
_DELAY_RANGE_S = (-0.15, 0.25)  # light can seem early, since an amplifier's stamps are not exact either
_TOLERANCE_S = 0.045
_ANCHOR_EVENTS = 12
_MAX_DRIFT = 2e-3


@dataclass(frozen=True)
class Edges:
    times: np.ndarray
    """Of the first sample that shows each change."""
    rising: np.ndarray


def find_edges(values: np.ndarray, times: np.ndarray, sfreq: float, expected: int) -> Edges:
    """Steps, not levels, so that an amplifier's high-pass does not matter."""
    lag = max(1, round(_RISE_S * sfreq))
    change = values[lag:] - values[:-lag]
    size = np.abs(change)
    floor = 10 * float(robust_sd(change[:: max(1, len(change) // 100_000)])) if len(change) else 0.0
    peaks, _ = signal.find_peaks(size, height=max(floor, 1e-300), distance=lag)
    if len(peaks):
        peaks = peaks[size[peaks] > 0.5 * np.median(np.sort(size[peaks])[-max(1, expected) :])]
    rising = change[peaks] > 0
    steps = np.diff(values[peaks[:, None] + np.arange(lag + 1)], axis=1) * np.where(rising, 1, -1)[:, None]
    found = times[peaks + 1 + steps.argmax(axis=1)]
    order = found.argsort()
    return Edges(found[order], rising[order])


def _nearest(edges: np.ndarray, times: np.ndarray) -> np.ndarray:
    """From each time to the nearest edge."""
    if not len(edges):
        return np.full(len(times), np.inf)
    after = edges.searchsorted(times)
    early, late = edges[np.maximum(after - 1, 0)] - times, edges[np.minimum(after, len(edges) - 1)] - times
    return np.where(np.abs(early) < np.abs(late), early, late)


def light_delays(edges: Edges, lit: list[Marker]) -> np.ndarray:
    """For each marker, how long after its flip the light changed; NaN where it did not."""
    flips, white = np.array([m.time for m in lit]), np.array([bool(m["light"]) for m in lit])
    best = np.full(len(lit), np.nan)

    def to_edges(times: np.ndarray, rises: np.ndarray) -> np.ndarray:
        return np.where(rises, _nearest(edges.times[edges.rising], times), _nearest(edges.times[~edges.rising], times))

    for rises in (white, ~white):  # the sensor may be wired either way round
        rough = to_edges(flips, rises)
        rough = rough[(rough > _DELAY_RANGE_S[0]) & (rough < _DELAY_RANGE_S[1])]
        if len(rough):
            rest = to_edges(flips + np.median(rough), rises)
            delays = np.where(np.abs(rest) < _TOLERANCE_S, np.median(rough) + rest, np.nan)
            best = delays if np.isfinite(delays).sum() > np.isfinite(best).sum() else best
    return best


@dataclass(frozen=True)
class Alignment:
    """file time = LSL time + offset + drift * (LSL time - origin)"""

    origin: float
    offset: float
    drift: float
    matched: int
    residual_s: float

    def to_lsl(self, file_times: np.ndarray) -> np.ndarray:
        return self.origin + (file_times - self.offset - self.origin) / (1 + self.drift)


def align(edges: np.ndarray, flips: np.ndarray) -> Alignment | None:
    """The one line that puts the flips on the file's edges. None if there is no such line, or more than one."""
    fits = []
    for first in np.linspace(0, max(0, len(flips) - _ANCHOR_EVENTS), 8).astype(int) if len(flips) else ():
        anchor = flips[first : first + _ANCHOR_EVENTS]
        offsets = edges - anchor[0]
        hits = (np.abs(_nearest(edges, (offsets[:, None] + anchor).ravel())) < _TOLERANCE_S).reshape(-1, len(anchor))
        for index in np.argsort(-hits.sum(axis=1), kind="stable")[:200]:
            if hits[index].mean() >= 0.6 and (fit := _grow(edges, flips, anchor, float(offsets[index]))):
                fits.append(fit)
    if not fits:
        return None
    best = max(fits, key=lambda fit: fit.matched)
    rivals = [fit.matched for fit in fits if abs(fit.to_lsl(edges[:1]) - best.to_lsl(edges[:1]))[0] > 0.5]
    covered = np.diff(flips.searchsorted(best.to_lsl(edges[[0, -1]])))[0]
    convincing = best.matched >= max(6, 0.7 * covered, 0.25 * len(flips)) and best.matched > max(rivals, default=0) + 1
    return best if convincing else None


def _grow(edges: np.ndarray, flips: np.ndarray, anchor: np.ndarray, offset: float) -> Alignment | None:
    """Refit over twice the span each time, so that drift never carries a flip off its edge."""
    origin, drift, reach = float(anchor[0]), 0.0, max(10.0, float(np.ptp(anchor)))
    while True:
        near = flips[np.abs(flips - origin) <= reach]
        guess = offset + drift * (near - origin)
        misses = _nearest(edges, near + guess)
        found = np.abs(misses) < _TOLERANCE_S
        if found.sum() < 4:
            return None
        x, y = near[found] - origin, (guess + misses)[found]
        drift, offset = robust_line(x, y)
        if abs(drift) > _MAX_DRIFT:
            return None
        if len(near) == len(flips):
            return Alignment(
                origin, offset, drift, int(found.sum()), float(np.sqrt(np.mean((y - offset - drift * x) ** 2)))
            )
        reach *= 2
