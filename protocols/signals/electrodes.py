"""Whether each electrode works. The readiness check, the session's alarms and the report all judge by this.

Signals are measured in blocks of a quarter second, and judged over three seconds. Noise is taken from 16 to 40 Hz,
where eye movements and mains leave little, and at its level in the window's quiet moments: a muscle lets go between
two movements, and a bad contact does not.
"""

from collections.abc import Collection
from enum import IntEnum

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from protocols.rig.eeg_format import EegFormat

BLOCK_S, WINDOW = 0.25, 12
HUM_LIMIT_V = 50e-6
NOISE, HUM, STUCK, CLIPPED = range(4)
"""The first axis of what `Meter.measure` returns: two levels in volts RMS, and two flags."""

_NOISE_BAND_HZ = (16, 40)
_NOISE_LIMITS_V = (15e-6, 40e-6)  # below the first nothing is noisy, and above the second everything
_TIMES_THE_MEDIAN = 6
_TIMES_THE_NEXT = 4  # a muscle reaches the neighbouring electrodes too
_FLAT_V, _QUIET_V = 0.3e-6, 3e-6
_RAIL_V = 1e-3
_CLIPPED_SHARE, _CLIPPED_RANGE_V = 0.25, 20e-6
_BLOCKS_AT_ONCE = 64


class State(IntEnum):
    GOOD, HUMMING, NOISY, SATURATED, FLAT = range(5)

    def __str__(self) -> str:
        return self.name.lower()


class Meter:
    """Levels of the `electrodes` of one stream."""

    def __init__(self, layout: EegFormat, sfreq: float, mains_hz: float) -> None:
        self._rows, self.length = layout.electrodes, max(4, round(BLOCK_S * sfreq))
        self.names = [layout.ch_names[row] for row in self._rows]
        self._zeros = np.isin(self._rows, layout.own_reference)
        self._scalp = np.isin(self._rows, layout.scalp) & layout.unreferenced
        self._referred = np.isin(self._rows, layout.referred)
        step = sfreq / self.length
        noise = np.arange(_NOISE_BAND_HZ[0], _NOISE_BAND_HZ[1] + 1, step)
        noise, hum = (hertz[hertz < 0.5 * sfreq] for hertz in (noise, mains_hz + step * np.arange(-1, 2)))
        self._n_noise = 2 * len(noise)
        self._basis = np.hstack(
            [_waves(noise / sfreq, self.length, mains_hz / sfreq), _waves(hum / sfreq, self.length)]
        )

    def measure(self, volts: np.ndarray) -> np.ndarray:
        """From `EegFormat.as_recorded` to (4, electrodes, whole blocks)."""
        count = volts.shape[1] // self.length
        levels = np.empty((4, len(self._rows), count), np.float32)
        for first in range(0, count if self._rows else 0, _BLOCKS_AT_ONCE):
            last = min(count, first + _BLOCKS_AT_ONCE)
            piece = volts[self._rows, first * self.length : last * self.length]
            levels[:, :, first:last] = self._levels(piece.reshape(len(self._rows), -1, self.length))
        return levels

    def _levels(self, blocks: np.ndarray) -> list[np.ndarray]:
        top, bottom = blocks.max(axis=2), blocks.min(axis=2)
        if not np.isfinite(top - bottom).all():
            return self._levels(np.nan_to_num(blocks, posinf=0, neginf=0))
        waves = blocks @ self._basis
        if self._scalp.any():  # the median, since an average would spread one bad electrode over all
            waves[self._referred] -= np.median(waves[self._scalp], axis=0)
        power, spread = waves**2, top - bottom
        stuck = (spread < _FLAT_V) | ((spread < _QUIET_V) & (spread < _middle(spread) / 20))
        stuck[self._zeros] = False
        at_limit = ((blocks == top[..., None]) | (blocks == bottom[..., None])).sum(axis=2)
        clipped = (at_limit > 2 + _CLIPPED_SHARE * self.length) & (spread > _CLIPPED_RANGE_V)
        noise, hum = (np.sqrt(part.sum(axis=2)) for part in np.split(power, [self._n_noise], axis=2))
        return [noise, hum, stuck, clipped | (stuck & (np.abs(top) > _RAIL_V))]


def _waves(cycles_a_sample: np.ndarray, length: int, mains: float = 0.0) -> np.ndarray:
    """Tapered sines and cosines, whose squared outputs sum to a mean square.

    They are blind to an offset and a slope, and to `mains` even if it is a thousand times their signal.
    """
    samples, taper = np.arange(length), np.hanning(length + 2)[1:-1]
    phases = 2 * np.pi * np.outer(samples, cycles_a_sample)
    waves = np.hstack([np.cos(phases), np.sin(phases)]) * taper[:, None] * np.sqrt(2 / (length * (taper**2).sum()))
    hum = np.exp(2j * np.pi * mains * samples)[:, None] * np.vander(samples / length, 3 if mains else 0)
    shapes, sizes, _ = np.linalg.svd(np.c_[np.ones(length), samples / length, hum.real, hum.imag], full_matrices=False)
    trend = shapes[:, sizes > 1e-8]
    return waves - trend @ (trend.T @ waves)


def _middle(values: np.ndarray) -> np.ndarray:
    """The lower median over the electrodes. `np.median` would take a good part of the recorder's CPU time."""
    return np.sort(values, axis=0)[(len(values) - 1) // 2]


def judge(levels: np.ndarray, moving: bool = False, known: Collection[int] = ()) -> np.ndarray:
    """Each electrode's `State` in each window of `WINDOW` blocks, or in the one that there is.

    While the participant may be `moving`, only an electrode that stands out from all others is noisy, leaving aside
    those that are `known` to be bad.
    """
    width = min(WINDOW, levels.shape[2])
    windows = levels[:, :, None] if width == levels.shape[2] else sliding_window_view(levels, width, axis=2)
    spare = width // WINDOW
    noise, hum = (np.partition(windows[which], spare, axis=2)[..., spare] for which in (NOISE, HUM))
    noisy = noise > (_TIMES_THE_MEDIAN * _middle(noise)).clip(*_NOISE_LIMITS_V)
    if moving:
        others = np.sort(np.delete(noise, list(known), axis=0), axis=0)
        noisy &= noise > _TIMES_THE_NEXT * others[-2] if len(others) > 1 else False
    states = np.zeros(noise.shape, np.int8)
    states[(hum > HUM_LIMIT_V) & (hum > noise)] = State.HUMMING
    states[noisy] = State.NOISY
    states[windows[STUCK].sum(axis=2) >= width - spare] = State.FLAT
    states[windows[CLIPPED].sum(axis=2) >= width / 2] = State.SATURATED
    return states
