"""Find blinks and long closures of the eyes in VEO, by their shape and by the size of this person's own blinks.

A blink is a pointed hill whose sides are slower than a saccade. A glance up and back has steep sides and a flat top.
A long closure is a step up that is followed by a step down.

Smooth the signal with `smoothed`, measure the person with `Lids.measure`, and then call `find_blinks` and `find_steps`.
Sizes are in volts, speeds in V/s, and positions in samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from analysis.signals import stretches

_SMOOTHING_SD_S = 0.015
# A hill is examined from this long before its peak to this long after it.
_BEFORE_S = 0.35
AFTER_S = 0.55
_MIN_CLOSURE_S = 0.5
_MAX_CLOSURE_S = 30.0

# The shape of a hill. Its peak must be the highest sample within _PEAK_ALONE_S on either side.
_PEAK_ALONE_S = 0.08
# The width is taken at half height. Anything wider than the maximum is a long closure.
_MIN_WIDTH_S = 0.06
_MAX_WIDTH_S = _MIN_CLOSURE_S
# The lower side must have at least this share of the height of the higher one.
_MIN_SIDE_SHARE = 0.3
# The time of a side is its height divided by its top speed. These limits are for both sides together.
_MIN_SIDES_S = 0.095
_MAX_SIDES_S = 0.55
# Flatness is the width near the top divided by the width near the base: 0.45 for a bell, and 1 for a box.
_POINTED_FLATNESS = 0.64
_MAX_FLATNESS = 0.85
# The start is where the signal is this share of the rise below the peak. The rise counts up to a multiple of the size.
_START_DEPTH_SHARE = 0.9
_MAX_RISE_RATIO = 1.5

# The size of a blink, in SDs of the noise. The higher limit applies while the typical size is not known.
_MIN_NOISE_SDS = 5.5
_SURE_NOISE_SDS = 7.5
# The size of a blink, relative to this person's typical one.
_MIN_SIZE_RATIO = 0.45
_PARTIAL_SIZE_RATIO = 0.7
_MAX_SIZE_RATIO = 5.0
# A partial blink is hardly longer than a whole one, whereas a glance of the same size is.
_MAX_PARTIAL_WIDTH_RATIO = 1.7
# The typical timing is taken from the blinks within this factor of the typical size.
_USUAL_SIZE_FACTOR = 1.5
# A channel is inverted if large hills point down this many times as often as up. Large is a share of the typical size.
_INVERTED_COUNT_RATIO = 3
_LARGE_SIZE_RATIO = 0.6

# The noise is a low percentile of the SDs of short segments, scaled up. Flat segments do not count.
_NOISE_SEGMENT_S = 0.5
_NOISE_PERCENTILE = 30
_NOISE_SCALE = 1.25
_FLAT_SD_V = 1e-12
# The typical size is the mode of a kernel density estimate of the sizes' logarithms.
_DENSITY_POINTS = 60
_DENSITY_BANDWIDTH = 0.25
_MAX_DENSITY_WEIGHT = 3

# A step is sought by comparing the signal this long before and after each sample.
_STEP_REACH_S = 0.2
# That change, and then the change of the median level, must exceed these shares of the typical blink.
_STEP_CANDIDATE_RATIO = 0.5
_MIN_STEP_RATIO = 0.4
# The resting level is the median of this long before a step. A closing starts at most this share of a blink below it.
_REST_S = 3
_MAX_BELOW_REST_RATIO = 0.4


class Blink(NamedTuple):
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


class Step(NamedTuple):
    """A lasting change in the level of VEO."""

    sample: int
    """Where the change is fastest."""
    size: float
    """The change of level, positive upward."""
    time_s: float
    """The time that the change would take at its top speed."""
    from_rest: float
    """The level just before the step, minus the level of the seconds before."""


@dataclass(frozen=True)
class Lids:
    """What one person's blinks look like on one channel. The fields are stored in a model's card by these names."""

    noise: float
    """The SD of the smoothed signal between blinks."""
    size: float = 0.0
    """The size of a typical blink, or 0 if there were no blinks."""
    closing_s: float = 0.0
    width_s: float = 0.0
    sign: int = 1
    """1 if blinks point upward on this channel, and -1 if they point downward."""

    @classmethod
    def measure(cls, pieces: Sequence[np.ndarray], sfreq: float, either_way: bool = False) -> "Lids":
        """Measure the blinks in unbroken pieces of `smoothed` VEO. With `either_way`, find their polarity too."""
        noise = _noise(pieces, sfreq)
        sign = 1
        blinks = _sure_blinks(pieces, sfreq, noise, sign=1)
        if either_way:
            downward = _sure_blinks(pieces, sfreq, noise, sign=-1)
            if _is_inverted(blinks, downward):
                sign = -1
                blinks = downward
        size = _typical_size(blinks)
        usual = [blink for blink in blinks if size / _USUAL_SIZE_FACTOR <= blink.size <= _USUAL_SIZE_FACTOR * size]
        if not usual:
            return cls(noise, size, sign=sign)
        closing_s = float(np.median([blink.closing_s for blink in usual]))
        width_s = float(np.median([blink.width / sfreq for blink in usual]))
        return cls(noise, size, closing_s, width_s, sign)

    def closes(self, step: Step) -> bool:
        """Tell whether a step is the lid closing. An upward saccade is smaller or quicker, or comes back from below."""
        is_large = step.size > self.size > 0
        is_slow = step.time_s > self.closing_s
        starts_from_rest = step.from_rest > -_MAX_BELOW_REST_RATIO * self.size
        return is_large and is_slow and starts_from_rest


def smoothed(veo: np.ndarray, sfreq: float) -> np.ndarray:
    """Smooth along the last axis with a Gaussian, which does not ring, leaves no hum and reaches few samples."""
    return ndimage.gaussian_filter1d(veo, _SMOOTHING_SD_S * sfreq, mode="nearest")


def find_blinks(smooth: np.ndarray, sfreq: float, lids: Lids) -> list[Blink]:
    """Find this person's blinks in one unbroken piece of `smoothed` VEO."""
    if lids.size:
        min_size = max(_MIN_NOISE_SDS * lids.noise, _MIN_SIZE_RATIO * lids.size)
    else:
        min_size = _SURE_NOISE_SDS * lids.noise
    return [hill for hill in _find_hills(lids.sign * smooth, sfreq, min_size) if _is_blink(hill, sfreq, lids)]


def _is_blink(hill: Blink, sfreq: float, lids: Lids) -> bool:
    """Tell whether a hill has a shape that suits its size."""
    is_pointed = hill.flatness < _POINTED_FLATNESS
    if hill.size < _PARTIAL_SIZE_RATIO * lids.size:
        return is_pointed and hill.width < _MAX_PARTIAL_WIDTH_RATIO * lids.width_s * sfreq
    # A flat top is allowed if the rise looks like the lid closing: the eyes were then held shut for a moment.
    is_held_shut = lids.closes(Step(hill.start, hill.size, hill.closing_s, from_rest=0.0))
    max_size = _MAX_SIZE_RATIO * lids.size if lids.size else np.inf
    return (is_pointed or is_held_shut) and hill.size < max_size


def _sure_blinks(pieces: Sequence[np.ndarray], sfreq: float, noise: float, sign: int) -> list[Blink]:
    """Return the pointed hills of one polarity that stand far above the noise."""
    blinks = []
    for piece in pieces:
        hills = _find_hills(sign * piece, sfreq, _SURE_NOISE_SDS * noise)
        blinks += [hill for hill in hills if hill.flatness < _POINTED_FLATNESS]
    return blinks


def _is_inverted(upward: Sequence[Blink], downward: Sequence[Blink]) -> bool:
    """Tell whether clearly more of the large hills point downward than upward."""
    large = _typical_size(downward) * _LARGE_SIZE_RATIO
    n_downward = sum(hill.size > large for hill in downward)
    n_upward = sum(hill.size > large for hill in upward)
    return n_downward > 1 + _INVERTED_COUNT_RATIO * n_upward


def _noise(pieces: Sequence[np.ndarray], sfreq: float) -> float:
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
    return _NOISE_SCALE * float(np.percentile(sds, _NOISE_PERCENTILE))


def _typical_size(hills: Sequence[Blink]) -> float:
    """Return the most common size. Larger hills count for more, since small ones are mostly not blinks."""
    if not hills:
        return 0.0
    log_sizes = np.log([hill.size for hill in hills])
    weights = np.exp(np.minimum(log_sizes - np.median(log_sizes), np.log(_MAX_DENSITY_WEIGHT)))
    grid = np.linspace(log_sizes.min(), log_sizes.max(), _DENSITY_POINTS)
    kernels = np.exp(-0.5 * ((grid[:, None] - log_sizes) / _DENSITY_BANDWIDTH) ** 2)
    density = kernels @ weights
    return float(np.exp(grid[density.argmax()]))


def _find_hills(smooth: np.ndarray, sfreq: float, min_size: float) -> list[Blink]:
    """Find the upward hills that are larger than `min_size` and whose shape a blink could have."""
    is_peak = smooth == ndimage.maximum_filter1d(smooth, 2 * round(_PEAK_ALONE_S * sfreq) + 1)
    lowest_nearby = ndimage.minimum_filter1d(smooth, 2 * round(_BEFORE_S * sfreq) + 1)
    is_peak &= smooth - lowest_nearby > min_size
    is_peak[1:] &= smooth[1:] > smooth[:-1]  # Of a plateau, only the first sample counts.
    hills = [_measure_hill(smooth, peak, sfreq, min_size) for peak in np.flatnonzero(is_peak).tolist()]
    return [hill for hill in hills if hill is not None]


def _measure_hill(smooth: np.ndarray, peak: int, sfreq: float, min_size: float) -> Blink | None:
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
    return Blink(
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


def find_steps(smooth: np.ndarray, sfreq: float, lids: Lids, blinks: Sequence[Blink]) -> list[Step]:
    """Find the lasting changes of level in `smoothed` VEO that are large enough to be the lid's, apart from blinks."""
    reach = round(_STEP_REACH_S * sfreq)
    veo = lids.sign * smooth
    if not lids.size or len(veo) <= 2 * reach:
        return []
    change = veo[2 * reach :] - veo[: -2 * reach]
    steps = set()
    for sign in (1, -1):
        for first, last in stretches(sign * change > _STEP_CANDIDATE_RATIO * lids.size):
            start = first + int((sign * change[first:last]).argmax())
            speeds = sign * np.diff(veo[start : start + 2 * reach + 1]) * sfreq
            sample = start + int(speeds.argmax())
            if not 2 * reach <= sample < len(veo) - reach:
                continue
            if any(blink.start - reach / 2 <= sample <= blink.stop + reach / 2 for blink in blinks):
                continue
            level_before = np.median(veo[sample - 2 * reach : sample - reach // 2])
            level_after = np.median(veo[sample + reach // 2 :][: 2 * reach])
            size = float(level_after - level_before)
            if sign * size > _MIN_STEP_RATIO * lids.size:
                resting_level = np.median(veo[max(0, sample - round(_REST_S * sfreq)) : sample])
                time_s = abs(size) / float(speeds.max())
                steps.add(Step(sample, size, time_s, float(level_before - resting_level)))
    return sorted(steps)


def first_sample(event: Step | Blink) -> int:
    """Return the sample by which steps and blinks are put in order."""
    return event.start if isinstance(event, Blink) else event.sample


class Closures:
    """Pairs each closing of the eyes with its reopening. Show it all steps and blinks in the order of time."""

    def __init__(self, lids: Lids, sfreq: float) -> None:
        self._lids = lids
        self._sfreq = sfreq
        self._closing: Step | None = None

    def see(self, event: Step | Blink) -> tuple[Step, Step] | None:
        """Return the closing and the reopening if this event ends a long closure."""
        closing = self._closing
        self._closing = None
        if isinstance(event, Blink):  # Nobody blinks with closed eyes, so the last step was no closing.
            return None
        if event.size > 0:
            if self._lids.closes(event):
                self._closing = event
        elif closing and _MIN_CLOSURE_S <= (event.sample - closing.sample) / self._sfreq <= _MAX_CLOSURE_S:
            return closing, event
        return None
