"""Telling blinks from the other hills in VEO, by their shape, their surroundings and this person's own blinks.

A blink is a pointed hill that comes from rest and returns to it. An upward saccade leaves VEO higher than it was,
although the lid's overshoot puts a peak on it. A sideways saccade that leaks into VEO moves HEO more. A movement of the
face comes with muscle activity, and with unrest before and after.

Signals are HEO and VEO as (2, samples) in volts. Without a horizontal channel, HEO is all zeros.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from analysis.eog.hills import Hill, find_hills, noise_sd, smoothed
from analysis.eog.surroundings import Surroundings, survey

# Flatness is 0.45 for a bell and 1 for a box.
_POINTED_FLATNESS = 0.66
# The size of a blink, in SDs of the noise. The higher limit applies to the blinks that a person is measured by.
_MIN_NOISE_SDS = 5.5
_CLEAR_NOISE_SDS = 7.0
# A hill returns to rest if VEO's step across it is under a share of its height, and HEO's under a share of its size.
_RETURN_SHARE = 0.3
_HEO_STEP_SHARE = 0.4
# Calm flanks have a range under a share of the hill's size, and for a clear blink also under some SDs of the noise.
_CALM_SHARE = 0.35
_CALM_NOISE_SDS = 7.0
_TAIL_SHARE = 0.16  # The lid's slow reopening may reach into one flank by this share.
_RESTLESS_SHARE = 0.6
_CLEAR_WIDTH_S = (0.07, 0.35)
# Muscles are at work if a hill is this many times as rough as the calm signal, beyond a share of its own size.
_MUSCLE_RATIO = 2.5
_OWN_ROUGHNESS = 0.03
_QUICK_WIDTH_S = 0.125  # Smoothing takes more from a narrower blink, as children make them.

# The size of a blink, relative to this person's typical one. An unclear blink must be nearer to it than a clear one.
_CLEAR_SIZE_RATIOS = (0.45, 5.0)
_UNCLEAR_SIZE_RATIOS = (0.7, 2.0)
_MAX_WIDTH_RATIO = 2.2
_MAX_PARTIAL_WIDTH_RATIO = 1.7  # A partial blink is hardly longer than a whole one, but a glance of its size is.
_USUAL_SIZE_FACTOR = 1.5  # The typical timing is that of the blinks within this factor of the typical size.

# The typical size is the mode of a kernel density estimate of the sizes' logarithms.
_DENSITY_POINTS = 60
_DENSITY_BANDWIDTH = 0.25
_MAX_DENSITY_WEIGHT = 2.0
_INVERTED_RATIO = 2.0  # A channel is inverted if its downward blinks outnumber the upward ones by this factor.
# A person is not measured by clear hills that are under this share of all hills of their size, since those are chance.
_LEAST_CLEAR_SHARE = 0.2


class Candidate(NamedTuple):
    hill: Hill
    around: Surroundings


@dataclass(frozen=True)
class Lids:
    """What one person's blinks look like. The fields are stored in a model's card by these names."""

    noise: float
    """The SD of the smoothed VEO between blinks."""
    size: float = 0.0
    """The size of a typical blink, or 0 if there were no clear blinks."""
    closing_s: float = 0.0
    width_s: float = 0.0
    sign: int = 1
    """1 if blinks point upward on this channel, and -1 if they point downward."""
    roughness: float = 0.0
    """The SD of what smoothing takes from the calm VEO: hum, noise and the muscles' tone."""
    leak: float = 0.0
    """The share of a blink that shows in HEO."""
    count: int = 0
    """The number of clear blinks of about the typical size."""

    @classmethod
    def measure(cls, pieces: Sequence[np.ndarray], sfreq: float, either_way: bool = False) -> "Lids":
        """Measure a person by their clear blinks, in unbroken pieces. With `either_way`, find the polarity too."""
        smooth = [smoothed(piece[1], sfreq) for piece in pieces]
        rough = [piece[1] - own for piece, own in zip(pieces, smooth, strict=True)]
        noise = noise_sd(smooth, sfreq)
        roughness = float(np.nan_to_num(noise_sd(rough, sfreq), posinf=0.0))
        upward = cls(noise, sign=1, roughness=roughness)._with_typical_blink(pieces, sfreq)
        if not either_way:
            return upward
        downward = cls(noise, sign=-1, roughness=roughness)._with_typical_blink(pieces, sfreq)
        return downward if downward.count > 1 + _INVERTED_RATIO * upward.count else upward

    def _with_typical_blink(self, pieces: Sequence[np.ndarray], sfreq: float) -> "Lids":
        least = _CLEAR_NOISE_SDS * self.noise
        found = [each for piece in pieces for each in _candidates(piece, sfreq, self.sign, least)]
        clear = [each for each in found if _is_clear(each, sfreq, self)]
        if not clear:
            return self
        size = _typical_size([each.hill.size for each in clear])
        usual = [each for each in clear if _is_near(each.hill.size, size)]
        if len(usual) < max(1, _LEAST_CLEAR_SHARE * sum(_is_near(each.hill.size, size) for each in found)):
            return self
        return Lids(
            noise=self.noise,
            size=size,
            closing_s=float(np.median([each.hill.closing_s for each in usual])),
            width_s=float(np.median([each.hill.width / sfreq for each in usual])),
            sign=self.sign,
            roughness=self.roughness,
            leak=float(np.median([self.sign * each.around.heo_peak / each.around.height for each in usual])),
            count=len(usual),
        )


def find_blinks(eog: np.ndarray, sfreq: float, lids: Lids) -> list[Candidate]:
    """Find this person's blinks in one unbroken piece."""
    if lids.size:
        least = max(_MIN_NOISE_SDS * lids.noise, _CLEAR_SIZE_RATIOS[0] * lids.size)
    else:
        least = _CLEAR_NOISE_SDS * lids.noise
    return [each for each in _candidates(eog, sfreq, lids.sign, least) if _is_blink(each, sfreq, lids)]


def _candidates(eog: np.ndarray, sfreq: float, sign: int, least_size: float) -> list[Candidate]:
    smooth = smoothed(eog, sfreq)
    rough = eog[1] - smooth[1]
    hills = find_hills(sign * smooth[1], sfreq, least_size)
    return [Candidate(hill, survey(hill, smooth, rough, sfreq, sign)) for hill in hills]


def _is_blink(candidate: Candidate, sfreq: float, lids: Lids) -> bool:
    hill, around = candidate
    if not lids.size:
        return _is_clear(candidate, sfreq, lids)
    size_ratio = hill.size / lids.size
    width_ratio = hill.width / sfreq / lids.width_s
    is_pointed = hill.flatness < _POINTED_FLATNESS
    if size_ratio < _UNCLEAR_SIZE_RATIOS[0]:
        is_brief = width_ratio < _MAX_PARTIAL_WIDTH_RATIO
        return is_brief and is_pointed and _returns_to_rest(candidate) and _is_calm(candidate, sfreq, lids)
    if _returns_to_rest(candidate) and _is_calm(candidate, sfreq, lids):
        # A flat top is allowed if the rise looks like the lid closing: the eyes were then held shut for a moment.
        is_held_shut = size_ratio > 1 and hill.closing_s > lids.closing_s
        return (is_pointed or is_held_shut) and size_ratio < _CLEAR_SIZE_RATIOS[1]
    # A saccade or a movement came with it, so the hill itself must be much like this person's blinks.
    is_typical = size_ratio < _UNCLEAR_SIZE_RATIOS[1] and 1 / _MAX_WIDTH_RATIO < width_ratio < _MAX_WIDTH_RATIO
    return is_typical and is_pointed and around.unrest < _RESTLESS_SHARE * hill.size


def _is_clear(candidate: Candidate, sfreq: float, lids: Lids) -> bool:
    """Whether a hill is a blink beyond doubt, whatever its size. Artefacts of millivolts are not calm enough."""
    hill, around = candidate
    has_shape = hill.flatness < _POINTED_FLATNESS and _CLEAR_WIDTH_S[0] < hill.width / sfreq < _CLEAR_WIDTH_S[1]
    least_unrest = _CALM_NOISE_SDS * lids.noise
    is_still = around.unrest < max(least_unrest, _OWN_ROUGHNESS * hill.size)
    is_still &= around.worst_unrest < max(least_unrest, _TAIL_SHARE * hill.size)
    return has_shape and is_still and _returns_to_rest(candidate) and _is_calm(candidate, sfreq, lids)


def _returns_to_rest(candidate: Candidate) -> bool:
    hill, around = candidate
    return abs(around.veo_step) < _RETURN_SHARE * around.height and abs(around.heo_step) < _HEO_STEP_SHARE * hill.size


def _is_calm(candidate: Candidate, sfreq: float, lids: Lids) -> bool:
    hill, around = candidate
    own_roughness = _OWN_ROUGHNESS * max(1.0, _QUICK_WIDTH_S * sfreq / hill.width) ** 2
    is_relaxed = around.muscle < _MUSCLE_RATIO * lids.roughness + own_roughness * hill.size
    return is_relaxed and around.worst_unrest < _CALM_SHARE * hill.size


def _is_near(size: float, typical: float) -> bool:
    return typical / _USUAL_SIZE_FACTOR <= size <= typical * _USUAL_SIZE_FACTOR


def _typical_size(sizes: Sequence[float]) -> float:
    """The most common size. Larger ones count a little more, since partial blinks are common too."""
    log_sizes = np.log(sizes)
    weights = np.exp(np.minimum(log_sizes - np.median(log_sizes), np.log(_MAX_DENSITY_WEIGHT)))
    grid = np.linspace(log_sizes.min(), log_sizes.max(), _DENSITY_POINTS)
    kernels = np.exp(-0.5 * ((grid[:, None] - log_sizes) / _DENSITY_BANDWIDTH) ** 2)
    return float(np.exp(grid[(kernels @ weights).argmax()]))
