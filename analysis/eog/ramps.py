"""Measuring a saccade: its velocity, and a ramp that is fitted to the unsmoothed HEO and VEO."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

# The median velocity over this time is pursuit or drift, and is subtracted.
_SLOW_WINDOW_S = 0.3
# A saccade is brief if, within _PEAK_REACH_S of its peak, it is above half speed for less than _BRIEF_S. Smoothing
# widens that time by the kernel's full width at half maximum (FWHM).
_PEAK_REACH_S = 0.12
_BRIEF_S = 0.04
_FWHM_PER_SD = 2.4
# The ramp is fitted from this long before the peak to this long after it.
_BRIEF_HALF_WINDOW_S = 0.05
_LONG_HALF_WINDOW_S = 0.11
_MIN_HALF_WINDOW_SAMPLES = 4
# Muscle and brain activity go back and forth, but a saccade gets somewhere and stays, so a ramp explains most of it.
_MIN_EXPLAINED_VARIANCE = 0.6
# A movement artefact is larger and slower than this. Even a saccade of 60° lasts only 0.15 s.
_ARTEFACT_V = 8e-4
_ARTEFACT_S = 0.175

# The ramps that are tried: their durations, and the shifts of their middles from the peak of speed.
_RAMP_DURATIONS_S = np.geomspace(0.012, 0.2, 36)
_RAMP_SHIFTS_S = np.linspace(-0.015, 0.015, 15)
_MIN_RAMP_SAMPLES = 1.5
_MAX_RAMP_HALF_WINDOWS = 1.7
# The peak speed of such a ramp, divided by its mean speed.
_PEAK_OVER_MEAN_SPEED = 1.72
# Hum at either mains frequency is fitted too, if that frequency is below this share of the sampling rate.
_MAINS_HZ = (50, 60)
_MAX_MAINS_SHARE = 0.45


class Saccade(NamedTuple):
    """One saccade. `start` and `stop` are samples, `heo` and `veo` are its size in volts, and the speed is in V/s."""

    start: int
    stop: int
    heo: float
    veo: float
    peak_speed: float
    during_blink: bool = False

    @property
    def size(self) -> float:
        """Its length in volts, from the channels in which it is known."""
        return float(np.hypot(np.nan_to_num(self.heo), np.nan_to_num(self.veo)))

    def without(self, faulty: np.ndarray) -> "Saccade":
        """The same saccade, with NaN for HEO or VEO if `faulty` is true for it."""
        if not faulty.any():
            return self
        heo, veo = np.where(faulty, np.nan, [self.heo, self.veo]).tolist()
        known = self._replace(heo=heo, veo=veo)
        return known._replace(peak_speed=self.peak_speed * known.size / self.size)


def smoothed_velocity(eog: np.ndarray, sfreq: float, width_s: float) -> np.ndarray:
    """Return the smoothed velocity (2, samples) in V/s, without pursuit and drift."""
    smooth = ndimage.gaussian_filter1d(eog, width_s * sfreq, mode="nearest")
    velocity = np.diff(smooth, axis=1, prepend=smooth[:, :1]) * sfreq
    window = 2 * round(_SLOW_WINDOW_S * sfreq / 2) + 1
    slow = [ndimage.median_filter(row, window, mode="nearest") for row in velocity]
    return velocity - slow


def fit_saccade(
    eog: np.ndarray, velocity: np.ndarray, peak: int, sfreq: float, width_s: float, noise: np.ndarray
) -> Saccade | None:
    """Fit a ramp around a peak of speed. Return None if no ramp fits well, or if the peak is too near an end."""
    # HEO and VEO are combined along the direction of the movement, with less weight for the noisier one.
    direction = velocity[:, peak] / noise**2
    half = _half_window(velocity, direction, peak, sfreq, width_s)
    if peak < half or peak + half > eog.shape[1]:
        return None
    window = eog[:, peak - half : peak + half] - eog[:, peak : peak + 1]
    ramps = _make_ramps(half, sfreq)
    movement = direction @ window @ ramps.projection
    fits = ramps.shapes @ movement
    best = int(fits.argmax())
    if fits[best] <= 0 or fits[best] ** 2 < _MIN_EXPLAINED_VARIANCE * (movement @ movement):
        return None

    heo, veo = (window @ ramps.shapes[best] / ramps.norms[best]).tolist()
    onset, duration = ramps.timings[best]
    if duration > _ARTEFACT_S * sfreq and np.hypot(heo, veo) > _ARTEFACT_V:
        return None
    start = peak - half + round(onset)
    stop = start + max(1, round(duration))
    peak_speed = _PEAK_OVER_MEAN_SPEED * np.hypot(heo, veo) * sfreq / duration
    return Saccade(start, stop, heo, veo, float(peak_speed))


def _half_window(velocity: np.ndarray, direction: np.ndarray, peak: int, sfreq: float, width_s: float) -> int:
    """Return how many samples on each side of the peak are fitted: fewer for a brief saccade than for a long one."""
    reach = round(_PEAK_REACH_S * sfreq)
    speed = direction @ velocity[:, max(0, peak - reach) : peak + reach]
    peak_speed = direction @ velocity[:, peak]
    above_half_s = (speed > peak_speed / 2).sum() / sfreq
    is_brief = above_half_s < np.hypot(_BRIEF_S, _FWHM_PER_SD * width_s)
    half_window_s = _BRIEF_HALF_WINDOW_S if is_brief else _LONG_HALF_WINDOW_S
    return max(_MIN_HALF_WINDOW_SAMPLES, round(sfreq * half_window_s))


class _Ramps(NamedTuple):
    """The templates of a saccade, for one length of window."""

    shapes: np.ndarray
    """Each ramp (ramps, samples) after `projection`, scaled to a norm of 1."""
    norms: np.ndarray
    """The norm that each had before that scaling, for a saccade of size 1."""
    timings: np.ndarray
    """The onset and the duration (ramps, 2) of each, in samples."""
    projection: np.ndarray
    """A matrix (samples, samples) that removes the mean and the mains hum from a window."""


@lru_cache(maxsize=8)
def _make_ramps(half: int, sfreq: float) -> _Ramps:
    """Make the ramps for a window of `2 * half` samples."""
    samples = np.arange(2 * half)
    hums = [np.exp(2j * np.pi * hertz * samples / sfreq) for hertz in _MAINS_HZ if hertz < _MAX_MAINS_SHARE * sfreq]
    nuisance = np.column_stack([np.ones(2 * half), *np.real(hums), *np.imag(hums)])
    projection = np.eye(2 * half) - nuisance @ np.linalg.pinv(nuisance)

    durations = _RAMP_DURATIONS_S * sfreq
    durations = durations[(durations >= _MIN_RAMP_SAMPLES) & (durations <= _MAX_RAMP_HALF_WINDOWS * half)]
    middles = half - 0.5 + _RAMP_SHIFTS_S * sfreq
    timings = np.array([(middle - duration / 2, duration) for middle in middles for duration in durations])

    # A ramp is the mean of the two usual models of a saccade.
    phase = ((samples - timings[:, :1]) / timings[:, 1:]).clip(0, 1)
    minimum_jerk = phase**3 * (10 - 15 * phase + 6 * phase**2)
    half_cosine = (1 - np.cos(np.pi * phase)) / 2
    shapes = ((minimum_jerk + half_cosine) / 2) @ projection
    norms = np.linalg.norm(shapes, axis=1)
    return _Ramps(shapes / norms[:, None], norms, timings, projection)
