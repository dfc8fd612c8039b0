"""The line between two clocks, from pulses that both of them timed."""

from dataclasses import dataclass

import numpy as np

from protocols.light import TOLERANCE_S, nearest
from protocols.xdf.timing import robust_line

_ANCHOR_EVENTS = 12
_MAX_DRIFT = 2e-3
_CODE_SPACING_S = 1e6  # pulses of different codes are moved this far apart, so that none is taken for another


@dataclass(frozen=True)
class Pulses:
    times: np.ndarray
    """In order."""
    codes: np.ndarray
    """All 0 for changes of light."""

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, which: np.ndarray | slice) -> "Pulses":
        return Pulses(self.times[which], self.codes[which])

    def misses(self, times: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """From each of these to the nearest pulse of its code."""
        keyed = (times + _CODE_SPACING_S * codes).ravel()
        return nearest(np.sort(self.times + _CODE_SPACING_S * self.codes), keyed).reshape(times.shape)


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


def align(seen: Pulses, sent: Pulses) -> Alignment | None:
    """The one line that puts the pulses sent on those in the file. None if there is none, or more than one."""
    fits = []
    for first in np.unique(np.linspace(0, max(0, len(sent) - _ANCHOR_EVENTS), 16).astype(int)) if len(sent) else ():
        anchor = sent[first : first + _ANCHOR_EVENTS]
        offsets = seen.times[seen.codes == anchor.codes[0]] - anchor.times[0]
        hits = np.abs(seen.misses(offsets[:, None] + anchor.times, anchor.codes)) < TOLERANCE_S
        for index in np.argsort(-hits.sum(axis=1), kind="stable")[:100]:
            if hits[index].mean() >= 0.6 and (fit := _grow(seen, sent, anchor.times, float(offsets[index]))):
                fits.append(fit)
    if not fits:
        return None
    best = max(fits, key=lambda fit: fit.matched)
    rivals = [fit.matched for fit in fits if abs(fit.to_lsl(seen.times[:1]) - best.to_lsl(seen.times[:1]))[0] > 0.5]
    span = best.to_lsl(seen.times[[0, -1]])
    covered = np.diff(sent.times.searchsorted(span))[0]
    # Changes of light are all alike, so a chance fit is likelier, and more is asked of them.
    least = 0.7 * min(covered, len(seen)) if sent.codes.any() else max(0.7 * covered, 0.25 * len(sent))
    return best if best.matched >= max(6, least) and best.matched > max(rivals, default=0) + 1 else None


def _grow(seen: Pulses, sent: Pulses, anchor: np.ndarray, offset: float) -> Alignment | None:
    """Refit over twice the span each time, so that drift never carries a pulse off its twin."""
    origin, drift, reach = float(anchor[0]), 0.0, max(10.0, float(np.ptp(anchor)))
    while True:
        near = sent[np.abs(sent.times - origin) <= reach]
        guess = offset + drift * (near.times - origin)
        misses = seen.misses(near.times + guess, near.codes)
        found = np.abs(misses) < TOLERANCE_S
        if found.sum() < 4:
            return None
        x, y = near.times[found] - origin, (guess + misses)[found]
        drift, offset = robust_line(x, y)
        if abs(drift) > _MAX_DRIFT:
            return None
        if len(near) == len(sent):
            residual_s = float(np.sqrt(np.mean((y - offset - drift * x) ** 2)))
            return Alignment(origin, offset, drift, int(found.sum()), residual_s)
        reach *= 2
