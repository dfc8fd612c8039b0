"""Whether signals can be electrodes on skin in the unit that they are taken to have."""

from dataclasses import dataclass

import numpy as np

from protocols.errors import listing
from protocols.rig.eeg_format import EegFormat
from protocols.rig.units import NAMED

# Typical change from one sample to the next. Skin is well inside this; a wrong unit is far outside.
_PLAUSIBLE_STEP_V, _USUAL_STEP_V = (3e-8, 7e-4), 4e-6
_PIECES, _PIECE_S = 30, 1.0
_HUM_WIDTH_HZ, _HARMONICS = 3.5, 7
_RAILED_SHARE = 0.2


@dataclass(frozen=True)
class UnitProblem:
    cause: str
    unit: str
    """The unit that would fit, or all that there are."""


def step_sizes(layout: EegFormat, volts: np.ndarray, sfreq: float) -> np.ndarray:
    """Each electrode's typical step, without mains hum and without the times when it sits at a limit.

    NaN for one that never moves freely.
    """
    length = min(volts.shape[1], max(16, round(_PIECE_S * sfreq)))
    if length < 8 or not layout.electrodes:
        return np.full(len(layout.electrodes), np.nan)
    starts = np.linspace(0, volts.shape[1] - length, min(_PIECES, volts.shape[1] // length)).astype(int)
    pieces = np.stack([volts[layout.electrodes, start : start + length] for start in starts], 1).astype(float)
    pieces = np.nan_to_num(pieces, posinf=0, neginf=0)
    at_limit = (pieces == pieces.max(axis=2, keepdims=True)) | (pieces == pieces.min(axis=2, keepdims=True))
    free = at_limit.sum(axis=2) < 2 + _RAILED_SHARE * length
    taper = np.hanning(length + 1)[1:-1]
    power = np.abs(np.fft.rfft(np.diff(pieces) * taper)) ** 2 * 2 / ((length - 1) * (taper**2).sum())
    hums = np.outer([50, 60], np.arange(1, _HARMONICS + 1)).ravel()
    hums = np.abs((hums + sfreq / 2) % sfreq - sfreq / 2)  # as the rate folds them
    clear = np.abs(np.fft.rfftfreq(length - 1, 1 / sfreq)[:, None] - hums).min(axis=1) > _HUM_WIDTH_HZ * sfreq / length
    steps = np.sqrt(power[..., clear].sum(axis=2) if clear.mean() > 0.1 else power.sum(axis=2))
    return np.array(
        [np.median(row[usable]) if usable.any() else np.nan for row, usable in zip(steps, free, strict=True)]
    )


def unit_problem(layout: EegFormat, volts: np.ndarray, sfreq: float) -> UnitProblem | None:
    """Channels that state one unit are judged together: a few odd ones among them are bad electrodes."""
    sizes, units = step_sizes(layout, volts, sfreq), np.array([layout.units[row] for row in layout.electrodes])
    moving = np.isfinite(sizes) & (sizes > 0)
    for unit in np.unique(units[moving]):
        own = moving & (units == unit)
        step = float(np.median(sizes[own]))
        if _PLAUSIBLE_STEP_V[0] <= step <= _PLAUSIBLE_STEP_V[1]:
            continue
        names = "The EEG" if (own == moving).all() else listing(np.array(layout.ch_names)[layout.electrodes][own])
        best = min(NAMED, key=lambda name: abs(np.log(step * NAMED[name] / unit / _USUAL_STEP_V)))
        fits = _PLAUSIBLE_STEP_V[0] <= step * NAMED[best] / unit <= _PLAUSIBLE_STEP_V[1]
        cause = (
            f"{names} changes by about {float(f'{step * 1e6:.2g}'):,g} µV a sample, hum and railing aside, "
            "which is far too "
            f"{'much' if step > _USUAL_STEP_V else 'little'} for electrodes on skin: its unit is probably wrong."
        )
        return UnitProblem(cause, best if fits else "V, mV, uV or nV")
    return None


def hold_last_finite(data: np.ndarray, before: np.ndarray) -> np.ndarray:
    """One NaN would stay in a filter for good, so each takes the value before it."""
    if np.isfinite(data).all():
        return data
    padded = np.c_[before, data]
    source = np.maximum.accumulate(np.where(np.isfinite(padded), np.arange(padded.shape[1]), 0), axis=1)
    return np.take_along_axis(padded, source, axis=1)[:, 1:]
