"""Saccades: found by their speed at three widths of smoothing, and measured by a fit to the unsmoothed signal.

Smoothing that is wide enough to find a small saccade in noise would make it look two or three times as long.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from analysis.signals import robust_sd

WIDTHS_S = (0.005, 0.01, 0.02)
_SPEED = (6.5, 5.5, 5.0)  # in each width's robust SDs
_SLOW_S = 0.3  # the median speed over this time is pursuit or drift
_WOBBLE_S = 0.05  # the eye rings after a saccade
_LEAST_SHARE = 0.05
_LID_MARGIN_S = 0.04
_DURATIONS_S = np.geomspace(0.012, 0.2, 36)
_PEAK_OVER_MEAN = 1.72  # of the speed of the ramps below


class Saccade(NamedTuple):
    start: int
    stop: int
    heo: float
    veo: float
    peak_speed: float


@dataclass(frozen=True)
class Eyes:
    """One person's noise, and the size of their typical saccade."""

    noise: Sequence[Sequence[float]]
    """In volts a second: for each width, HEO's and VEO's."""
    size: float = 0.0

    @classmethod
    def measure(cls, pieces: Sequence[np.ndarray], sfreq: float, lids: Sequence[Sequence[tuple[int, int]]]) -> "Eyes":
        noise = [robust_sd(np.hstack([_velocity(piece, sfreq, width) for piece in pieces])) for width in WIDTHS_S]
        # A signal without any noise would make a saccade of every rounding error.
        floor = max(1e-12, *(float(np.ptp(piece, axis=1).max()) * 1e-3 for piece in pieces))
        eyes = cls(np.maximum(noise, np.minimum(floor, 1e-6)).tolist())
        found = [s for piece, spans in zip(pieces, lids, strict=True) for s in find_saccades(piece, sfreq, eyes, spans)]
        sizes = np.sort([np.hypot(saccade.heo, saccade.veo) for saccade in found])
        return cls(eyes.noise, float(sizes[sizes.cumsum().searchsorted(sizes.sum() / 2)]) if found else 0.0)


def _velocity(eog: np.ndarray, sfreq: float, width_s: float) -> np.ndarray:
    smooth = ndimage.gaussian_filter1d(eog, width_s * sfreq, mode="nearest")
    velocity = np.diff(smooth, axis=1, prepend=smooth[:, :1]) * sfreq
    slow = [ndimage.median_filter(row, 2 * round(_SLOW_S * sfreq / 2) + 1, mode="nearest") for row in velocity]
    return velocity - slow


def find_saccades(eog: np.ndarray, sfreq: float, eyes: Eyes, lids: Sequence[tuple[int, int]]) -> list[Saccade]:
    """`eog` is unbroken HEO and VEO. Whatever lies in a span of `lids` is the lid, and is left out."""
    taken, margin, saccades = np.zeros(eog.shape[1], bool), round(_LID_MARGIN_S * sfreq), []
    for start, stop in lids:
        taken[max(0, start - margin) : stop + margin] = True
    for width, least, noise in zip(WIDTHS_S, _SPEED, np.array(eyes.noise), strict=True):
        velocity = _velocity(eog, sfreq, width)
        speed = np.hypot(*(velocity / noise[:, None]))
        tops = (speed > least) & (speed == ndimage.maximum_filter1d(speed, 2 * round(_WOBBLE_S * sfreq) + 1))
        peaks = np.flatnonzero(tops)
        for peak in peaks[np.argsort(-speed[peaks], kind="stable")].tolist():
            saccade = None if taken[peak] else _measured(eog, velocity, peak, sfreq, width, noise)
            if saccade and not taken[saccade.start : saccade.stop].all():
                taken[max(0, saccade.start - margin // 2) : saccade.stop + round(_WOBBLE_S * sfreq)] = True
                saccades += [saccade] * bool(np.hypot(saccade.heo, saccade.veo) > _LEAST_SHARE * eyes.size)
    return sorted(saccades)


def _measured(
    eog: np.ndarray, velocity: np.ndarray, peak: int, sfreq: float, width_s: float, noise: np.ndarray
) -> Saccade | None:
    way, reach = velocity[:, peak] / noise**2, round(0.12 * sfreq)
    fast = way @ velocity[:, max(0, peak - reach) : peak + reach] > way @ velocity[:, peak] / 2
    half = max(4, round(sfreq * (0.05 if fast.sum() / sfreq < np.hypot(0.04, 2.4 * width_s) else 0.11)))
    if peak < half or peak + half > eog.shape[1]:
        return None
    window = eog[:, peak - half : peak + half] - eog[:, peak : peak + 1]
    ramps, lengths, spans, plain = _ramps(half, sfreq)
    along = way @ window @ plain
    fits = ramps @ along
    best = int(fits.argmax())
    # Muscle and brain go back and forth; a saccade gets somewhere, and stays.
    if fits[best] <= 0 or fits[best] ** 2 < 0.6 * (along @ along):
        return None
    heo, veo = (window @ ramps[best] / lengths[best]).tolist()
    onset, duration = spans[best]
    start, speed = peak - half + round(onset), _PEAK_OVER_MEAN * np.hypot(heo, veo) * sfreq / duration
    return Saccade(start, start + max(1, round(duration)), heo, veo, float(speed))


@lru_cache(maxsize=8)
def _ramps(half: int, sfreq: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Ramps as unit vectors, their lengths, their onsets and durations in samples, and the projection that takes the
    level and the mains out of a window. A ramp is the mean of the two usual models: least jerk, and half a cosine."""
    samples = np.arange(2 * half)
    hums = [np.exp(2j * np.pi * hertz * samples / sfreq) for hertz in (50, 60) if hertz < 0.45 * sfreq]
    nuisance = np.column_stack([np.ones(2 * half), *np.real(hums), *np.imag(hums)])
    plain = np.eye(2 * half) - nuisance @ np.linalg.pinv(nuisance)
    shifts = np.linspace(-0.015, 0.015, 15) * sfreq
    durations = [d for d in _DURATIONS_S * sfreq if 1.5 <= d <= 1.7 * half]
    spans = np.array([(half - 0.5 + shift - d / 2, d) for shift in shifts for d in durations])
    phase = ((samples - spans[:, :1]) / spans[:, 1:]).clip(0, 1)
    ramps = (phase**3 * (10 - 15 * phase + 6 * phase**2) + (1 - np.cos(np.pi * phase)) / 2) / 2 @ plain
    lengths = np.linalg.norm(ramps, axis=1)
    return ramps / lengths[:, None], lengths, spans, plain
