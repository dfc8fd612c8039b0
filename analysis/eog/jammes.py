"""The paper's blink detector, after Jammes et al.: a peak of closing velocity, soon followed by one of reopening.

The ICA methods count each component's blinks with it, and models stored by release 0.1.0 use it live. The blinks in
reports come from `analysis.eog.blinks` instead.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from analysis.signals import robust_sd, stretches

LOWPASS_HZ = 10.0
"""Signals must be low-passed at this cut-off before they come here."""

_MAX_PEAK_TO_PEAK_S = 0.5
_MAX_LOBE_S = 0.6
# A closing or a reopening lasts while the speed is above this share of its threshold.
_LOBE_EDGE_SHARE = 0.25
# The height of the reopening, relative to that of the closing.
_MIN_FALL_RATIO = 0.35
_MAX_FALL_RATIO = 3
# The closing threshold is the larger of this many robust SDs of the velocity, and this share of the top speed.
_CLOSING_SDS = 4
_TOP_SPEED_SHARE = 0.4
_TOP_SPEED_PERCENTILE = 99.5
_REOPENING_SHARE = 0.45


class Blink(NamedTuple):
    """One blink. Positions are in samples, the amplitude is in the signal's unit, and speeds in that unit a second."""

    start: int
    peak: int
    stop: int
    amplitude: float
    closing_speed: float
    reopening_speed: float


class _Lobe(NamedTuple):
    """A fast movement in one direction. `sign` is 1 for a closing and -1 for a reopening; the rest are samples."""

    start: int
    stop: int
    sign: int
    fastest: int


@dataclass(frozen=True)
class BlinkThresholds:
    """The speeds that a closing and a reopening must exceed."""

    closing: float
    reopening: float

    @classmethod
    def relative_to(cls, veo: np.ndarray, sfreq: float) -> "BlinkThresholds":
        """Set the thresholds from the spread of the signal's own velocity, since a component's scale is arbitrary.

        In a quiet recording the spread is tiny, and any pair of small saccades would pass. So the thresholds are also
        tied to the fastest movements there are, which are the blinks.
        """
        velocity = np.diff(veo) * sfreq
        spread = float(robust_sd(velocity))
        top_speed = float(np.percentile(np.abs(velocity), _TOP_SPEED_PERCENTILE))
        closing = max(_CLOSING_SDS * spread, _TOP_SPEED_SHARE * top_speed, 1e-300)
        return cls(closing, _REOPENING_SHARE * closing)


def find_blinks(veo: np.ndarray, sfreq: float, thresholds: BlinkThresholds) -> list[Blink]:
    """Find the blinks in low-passed VEO. Each depends only on the samples from just before its start to its stop."""
    velocity = np.diff(veo, prepend=veo[:1]) * sfreq
    lobes = _find_lobes(velocity, 1, thresholds.closing) + _find_lobes(velocity, -1, thresholds.reopening)
    blinks = []
    for closing, reopening in pairwise(sorted(lobes)):
        if closing.sign != 1 or reopening.sign != -1:
            continue
        start, stop = closing.start, reopening.stop
        longer_lobe = max(closing.stop - closing.start, reopening.stop - reopening.start)
        peak_to_peak = reopening.fastest - closing.fastest
        is_brief = longer_lobe <= _MAX_LOBE_S * sfreq and peak_to_peak <= _MAX_PEAK_TO_PEAK_S * sfreq
        is_whole = start > 1 and stop < len(veo)
        if not (is_brief and is_whole):
            continue
        peak = start + int(veo[start:stop].argmax())
        rise = veo[peak] - veo[start - 1]
        fall = veo[peak] - veo[stop - 1]
        if _MIN_FALL_RATIO * rise < fall < _MAX_FALL_RATIO * rise:
            closing_speed = float(velocity[closing.fastest])
            reopening_speed = -float(velocity[reopening.fastest])
            blinks.append(Blink(start, peak, stop, float(rise), closing_speed, reopening_speed))
    return blinks


def _find_lobes(velocity: np.ndarray, sign: int, threshold: float) -> list[_Lobe]:
    """Find the movements in the direction of `sign` whose speed exceeds the threshold at some sample."""
    speed = sign * velocity
    fast_samples = np.flatnonzero(speed > threshold)
    spans = np.array(stretches(speed > _LOBE_EDGE_SHARE * threshold), int).reshape(-1, 2)
    has_fast_sample = fast_samples.searchsorted(spans[:, 0]) < fast_samples.searchsorted(spans[:, 1])
    lobes = []
    for start, stop in spans[has_fast_sample].tolist():
        fastest = start + int(speed[start:stop].argmax())
        lobes.append(_Lobe(start, stop, sign, fastest))
    return lobes


def count_blinks(values: np.ndarray, sfreq: float) -> int:
    """Count the blinks in a low-passed component of unknown sign, in whichever polarity has more."""
    thresholds = BlinkThresholds.relative_to(values, sfreq)
    return max(len(find_blinks(sign * values, sfreq, thresholds)) for sign in (1, -1))
