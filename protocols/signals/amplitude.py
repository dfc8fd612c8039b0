"""Detecting a wrong unit: are the amplitudes plausible for electrodes on skin?"""

from dataclasses import dataclass

import numpy as np

from protocols.errors import listing
from protocols.rig.eeg_format import EegFormat
from protocols.rig.units import NAMED

# A step is the typical change from one sample to the next. With electrodes on skin it is well inside this range,
# and with a wrong unit it is far outside.
_PLAUSIBLE_STEP_V = (3e-8, 7e-4)
_USUAL_STEP_V = 4e-6
# With the cap on, steps are under this size, and very different from those without it.
_WORN_STEP_V = 1e-4
_LEAST_WORN_RATIO = 10
_LEAST_WORN_SHARE = 0.1
# Steps are measured in this many pieces, which are spread over the recording.
_PIECES = 30
_PIECE_S = 1.0
_HUM_WIDTH_HZ = 3.5
_HARMONICS = 7
_RAILED_SHARE = 0.2  # A piece with this share of its samples at its extremes is saturated.
_LEAST_CLEAR_SHARE = 0.1  # If no more of the spectrum is free of hum, all of it is used.


@dataclass(frozen=True)
class UnitProblem:
    """Why the unit seems wrong, and which one would fit."""

    cause: str
    unit: str
    """The unit that would fit. If none would, all units are listed."""
    concerns_all: bool
    """Whether it concerns all electrodes. Otherwise the others have another unit, which may be right."""


def judged_samples(n_samples: int, sfreq: float) -> np.ndarray:
    """Return the indices (pieces, samples) at which steps are measured. Put end to end, they give the same steps."""
    length = min(n_samples, max(16, round(_PIECE_S * sfreq)))
    n_pieces = min(_PIECES, n_samples // max(1, length))
    starts = np.linspace(0, n_samples - length, n_pieces).astype(int)
    return starts[:, None] + np.arange(length)


def step_sizes(layout: EegFormat, volts: np.ndarray, sfreq: float) -> np.ndarray:
    """Return each electrode's typical step in volts, from `volts` (channels, samples).

    Mains hum and saturated pieces are left out. An electrode that is saturated or flat throughout gets NaN.
    """
    judged = judged_samples(volts.shape[1], sfreq)
    n_pieces, length = judged.shape
    if length < 8 or not layout.electrodes:
        return np.full(len(layout.electrodes), np.nan)
    pieces = np.array([volts[row][judged] for row in layout.electrodes], float)
    pieces = np.nan_to_num(pieces, posinf=0, neginf=0)
    at_limit = (pieces == pieces.max(axis=2, keepdims=True)) | (pieces == pieces.min(axis=2, keepdims=True))
    free = at_limit.sum(axis=2) < 2 + _RAILED_SHARE * length
    taper = np.hanning(length + 1)[1:-1]
    power = np.abs(np.fft.rfft(np.diff(pieces) * taper)) ** 2 * 2 / ((length - 1) * (taper**2).sum())
    clear = _free_of_hum(length, sfreq)
    if clear.mean() > _LEAST_CLEAR_SHARE:
        power = power[..., clear]
    steps = np.sqrt(power.sum(axis=2))
    return np.array([_typical(row[usable], n_pieces) for row, usable in zip(steps, free, strict=True)])


def _typical(steps: np.ndarray, n_pieces: int) -> float:
    """Return the median step. If the amplifier ran on for long without the cap, return that of the part with it."""
    if not len(steps):
        return np.nan
    median = float(np.median(steps))
    worn = steps[(steps >= _PLAUSIBLE_STEP_V[0]) & (steps <= _WORN_STEP_V)]
    if not _is_plausible(median) and len(worn) >= _LEAST_WORN_SHARE * n_pieces:
        median_worn = float(np.median(worn))
        if not 1 / _LEAST_WORN_RATIO < median / median_worn < _LEAST_WORN_RATIO:
            return median_worn
    return median


def _free_of_hum(length: int, sfreq: float) -> np.ndarray:
    """Mark the frequency bins of a piece's steps that are far from all harmonics of 50 and 60 Hz.

    Half the sampling rate counts as hum too, since resampling a recording with a huge step leaves a tone there.
    """
    harmonics = np.outer([50, 60], np.arange(1, _HARMONICS + 1)).ravel()
    aliased = np.r_[np.abs((harmonics + sfreq / 2) % sfreq - sfreq / 2), sfreq / 2]
    frequencies = np.fft.rfftfreq(length - 1, 1 / sfreq)
    distance_hz = np.abs(frequencies[:, None] - aliased).min(axis=1)
    return distance_hz > _HUM_WIDTH_HZ * sfreq / length


def _is_plausible(step_v: float) -> bool:
    return _PLAUSIBLE_STEP_V[0] <= step_v <= _PLAUSIBLE_STEP_V[1]


def unit_problem(layout: EegFormat, volts: np.ndarray, sfreq: float) -> UnitProblem | None:
    """Say why the unit of `volts` (channels, samples) seems wrong, or return None if it is plausible.

    Channels that state the same unit are judged together, since a few odd ones among them are just bad electrodes.
    """
    sizes = step_sizes(layout, volts, sfreq)
    units = np.array([layout.units[row] for row in layout.electrodes])
    moving = np.isfinite(sizes) & (sizes > 0)
    for unit in np.unique(units[moving]):
        own = moving & (units == unit)
        step = float(np.median(sizes[own]))
        if _is_plausible(step):
            continue
        concerns_all = bool((own == moving).all())
        names = "The EEG" if concerns_all else listing(np.array(layout.ch_names)[layout.electrodes][own])
        best = min(NAMED, key=lambda name: abs(np.log(step * NAMED[name] / unit / _USUAL_STEP_V)))
        fits = _is_plausible(step * NAMED[best] / unit)
        rounded_uv = float(f"{step * 1e6:.2g}")
        amount = "much" if step > _USUAL_STEP_V else "little"
        cause = (
            f"{names} changes by about {rounded_uv:,g} µV a sample, hum and railing aside, "
            f"which is far too {amount} for electrodes on skin: its unit is probably wrong."
        )
        return UnitProblem(cause, best if fits else "V, mV, uV or nV", concerns_all)
    return None


def hold_last_finite(data: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Replace each value of `data` (channels, samples) that is not finite with the last finite one.

    A single NaN would stay in a filter's state for ever. `before` holds each channel's value before the first sample.
    """
    if np.isfinite(data).all():
        return data
    padded = np.c_[before, data]
    finite_indices = np.where(np.isfinite(padded), np.arange(padded.shape[1]), 0)
    source = np.maximum.accumulate(finite_indices, axis=1)
    return np.take_along_axis(padded, source, axis=1)[:, 1:]
