"""What lies around a hill in VEO. A blink comes from rest and returns to it, unlike a saccade or a grimace."""

from typing import NamedTuple

import numpy as np

from analysis.eog.hills import AFTER_S, Hill

# A flank is this long. It lies beyond the hill's foot, which is a share of its width beyond its half height.
_FLANK_S = 0.15
_GAP_S = 0.05
_RISE_WIDTHS = 0.5
_FALL_WIDTHS = 0.8  # The lid opens more slowly than it closes.
_LATEST_S = AFTER_S + 0.03  # A live detector cannot wait for more.

# The electrodes of a DC amplifier can drift steeply while they settle. Such a slope is measured before the hill.
_DRIFT_S = 2.0
_DRIFT_LAG_S = 0.25
_STEEP_V_S = 4e-5


class Surroundings(NamedTuple):
    """All are in volts."""

    heo_step: float
    """HEO's level after the hill, minus its level before."""
    veo_step: float
    """The same for VEO, positive in the hill's own direction."""
    height: float
    """The peak above the lower of the two flanks."""
    unrest: float
    """The range of VEO in the calmer flank."""
    worst_unrest: float
    """The range of VEO in the other flank."""
    muscle: float
    """The SD of what smoothing took from the hill."""
    heo_peak: float
    """HEO at the peak, minus the mean of its two levels. It shows how much of a blink leaks into HEO."""


def survey(hill: Hill, smooth: np.ndarray, rough: np.ndarray, sfreq: float, sign: int) -> Surroundings:
    """`smooth` is HEO and VEO (2, samples) after smoothing, and `rough` is what smoothing took from VEO."""
    length = round(_FLANK_S * sfreq)
    gap = round(_GAP_S * sfreq)
    before_end = max(2, hill.closed[0] - round(_RISE_WIDTHS * hill.width) - gap)
    after_end = hill.closed[1] + round(_FALL_WIDTHS * hill.width) + gap + length
    after_end = min(after_end, hill.peak + round(_LATEST_S * sfreq), smooth.shape[1])
    after_start = min(max(after_end - length, hill.closed[1]), after_end - 2)
    slopes = _steep_slopes(smooth[:, max(0, before_end - round(_DRIFT_S * sfreq)) : before_end], sfreq)

    def level(start: int, stop: int) -> np.ndarray:
        values = smooth[:, start:stop]
        return values - slopes * (start - hill.peak + np.arange(values.shape[1]))

    before = level(max(0, before_end - length), before_end)
    after = level(after_start, after_end)
    heo_before, veo_before = np.median(before, axis=1).tolist()
    heo_after, veo_after = np.median(after, axis=1).tolist()
    ranges = [float(np.ptp(before[1])), float(np.ptp(after[1]))]
    return Surroundings(
        heo_step=heo_after - heo_before,
        veo_step=sign * (veo_after - veo_before),
        height=sign * float(smooth[1, hill.peak]) - min(sign * veo_before, sign * veo_after),
        unrest=min(ranges),
        worst_unrest=max(ranges),
        muscle=float(rough[hill.start : hill.stop].std()),
        heo_peak=float(smooth[0, hill.peak]) - (heo_before + heo_after) / 2,
    )


def _steep_slopes(past: np.ndarray, sfreq: float) -> np.ndarray:
    """Return each channel's drift as (2, 1) in volts a sample. It is 0 unless three quarters of the past are steep."""
    lag = round(_DRIFT_LAG_S * sfreq)
    if past.shape[1] < 4 * lag:
        return np.zeros((2, 1))
    low, median, high = np.quantile((past[:, lag:] - past[:, :-lag]) / lag, [0.25, 0.5, 0.75], axis=1, keepdims=True)
    return np.where(np.maximum(low, -high) * sfreq > _STEEP_V_S, median, 0.0)
