"""Hills in VEO: peaks whose two sides have the timing that a blink could have.

Which of them are blinks is not decided here. Sizes are in volts, speeds in V/s, and positions in samples.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

_SMOOTHING_SD_S = 0.015
# A hill is examined from this long before its peak to this long after it.
_BEFORE_S = 0.35
AFTER_S = 0.55

# The shape of a hill. Its peak must be the highest sample within _PEAK_ALONE_S on either side.
_PEAK_ALONE_S = 0.08
# The width is taken at half height. Anything wider than the maximum is a long closure.
_MIN_WIDTH_S = 0.06
_MAX_WIDTH_S = 0.5
# The lower side must have at least this share of the height of the higher one.
_MIN_SIDE_SHARE = 0.3
# The time of a side is its height divided by its top speed. These limits are for both sides together.
_MIN_SIDES_S = 0.095
_MAX_SIDES_S = 0.55
# Flatness is the width near the top divided by the width near the base: 0.45 for a bell, and 1 for a box.
_MAX_FLATNESS = 0.85
# The start is where the signal is this share of the rise below the peak. The rise counts up to a multiple of the size.
_START_DEPTH_SHARE = 0.9
_MAX_RISE_RATIO = 1.5

# The noise is a low percentile of the SDs of short segments, scaled up. Flat segments do not count.
_NOISE_SEGMENT_S = 0.5
_NOISE_PERCENTILE = 30
_NOISE_SCALE = 1.25
_FLAT_SD_V = 1e-12
# A saturated channel that was resampled is not quite flat. It is far calmer than any electrode, or itself elsewhere.
_SATURATED_SD_V = 5e-8
_SATURATED_SHARE = 0.02


class Hill(NamedTuple):
    """A hill in VEO that is, or may be, a blink."""

    start: int
    peak: int
    stop: int
    amplitude: float
    """The height of its rising side."""
    closing_speed: float
    reopening_speed: float
    size: float
    """The height of the lower of its two sides."""
    closed: tuple[int, int]
    """The samples between which the lid was more than half way down."""
    flatness: float
    """The width near its top divided by the width near its base."""

    @property
    def closing_s(self) -> float:
        """The time that the closing would take at its top speed."""
        return self.amplitude / self.closing_speed

    @property
    def width(self) -> int:
        """The number of samples for which the lid was more than half way down."""
        return self.closed[1] - self.closed[0]


def smoothed(veo: np.ndarray, sfreq: float) -> np.ndarray:
    """Smooth along the last axis with a Gaussian, which does not ring, leaves no hum and reaches few samples."""
    return ndimage.gaussian_filter1d(veo, _SMOOTHING_SD_S * sfreq, mode="nearest")


def noise_sd(pieces: Sequence[np.ndarray], sfreq: float) -> float:
    """Estimate the noise from the calmer detrended segments, since blinks and glances may fill most of the others."""
    length = round(_NOISE_SEGMENT_S * sfreq)
    by_piece = [piece[: len(piece) // length * length].reshape(-1, length) for piece in pieces]
    segments = np.vstack([np.zeros(length), *by_piece])  # The row of zeros lets this work without any piece.
    ramp = np.linspace(-1, 1, length)
    slopes = segments @ ramp / (ramp @ ramp)
    sds = (segments - np.outer(slopes, ramp)).std(axis=1)
    sds = sds[sds > _FLAT_SD_V]
    if not len(sds):
        return np.inf
    sds = sds[sds > min(_SATURATED_SD_V, _SATURATED_SHARE * np.percentile(sds, 80))]
    return _NOISE_SCALE * float(np.percentile(sds, _NOISE_PERCENTILE))


def find_hills(smooth: np.ndarray, sfreq: float, min_size: float) -> list[Hill]:
    """Find the upward hills that are larger than `min_size` and whose shape a blink could have."""
    is_peak = smooth == ndimage.maximum_filter1d(smooth, 2 * round(_PEAK_ALONE_S * sfreq) + 1)
    lowest_nearby = ndimage.minimum_filter1d(smooth, 2 * round(_BEFORE_S * sfreq) + 1)
    is_peak &= smooth - lowest_nearby > min_size
    is_peak[1:] &= smooth[1:] > smooth[:-1]  # Of a plateau, only the first sample counts.
    hills = [_measure_hill(smooth, peak, sfreq, min_size) for peak in np.flatnonzero(is_peak).tolist()]
    return [hill for hill in hills if hill is not None]


def _measure_hill(smooth: np.ndarray, peak: int, sfreq: float, min_size: float) -> Hill | None:
    """Measure the hill around a peak. Return None if its size or shape rules out a blink."""
    first = max(0, peak - round(_BEFORE_S * sfreq))
    last = peak + round(AFTER_S * sfreq)
    depth_before = _depth_below_peak(smooth[first : peak + 1][::-1])
    depth_after = _depth_below_peak(smooth[peak : last + 1])
    rise = float(depth_before[-1])
    fall = float(depth_after[-1])
    size = min(rise, fall)
    if size <= min_size or size < _MIN_SIDE_SHARE * max(rise, fall):
        return None

    # On each side, count the samples from the peak down to four levels: top, half height, base and foot.
    depths = size * np.array([0.25, 0.5, 0.75, 0.9])
    samples_before = np.interp(depths, depth_before, np.arange(len(depth_before)))
    samples_after = np.interp(depths, depth_after, np.arange(len(depth_after)))
    top_width_s, width_s, base_width_s, _ = (samples_before + samples_after) / sfreq
    closing_speed = sfreq * float(np.diff(depth_before).max())
    reopening_speed = sfreq * float(np.diff(depth_after).max())
    sides_s = rise / closing_speed + fall / reopening_speed
    has_blink_timing = _MIN_WIDTH_S < width_s < _MAX_WIDTH_S and _MIN_SIDES_S < sides_s < _MAX_SIDES_S
    if not (has_blink_timing and top_width_s < _MAX_FLATNESS * base_width_s):
        return None

    start_depth = _START_DEPTH_SHARE * min(rise, _MAX_RISE_RATIO * size)
    return Hill(
        start=max(0, peak - int(depth_before.searchsorted(start_depth)) - 1),
        peak=peak,
        stop=min(len(smooth), peak + int(np.ceil(samples_after[3])) + 1),
        amplitude=rise,
        closing_speed=closing_speed,
        reopening_speed=reopening_speed,
        size=size,
        closed=(peak - round(samples_before[1]), peak + round(samples_after[1])),
        flatness=top_width_s / base_width_s,
    )


def _depth_below_peak(side: np.ndarray) -> np.ndarray:
    """Follow one side away from the peak at `side[0]`, and give the greatest depth reached by each sample.

    The result ends where the signal climbs above the peak.
    """
    higher = np.flatnonzero(side > side[0])
    if len(higher):
        side = side[: higher[0]]
    return np.maximum.accumulate(side[0] - side)
