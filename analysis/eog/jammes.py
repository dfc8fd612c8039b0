"""The paper's blink detector, after Jammes et al.: a closing peak of velocity, and a reopening peak soon after."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from analysis.signals import robust_sd, stretches

LOWPASS_HZ = 10.0
MAX_PEAK_TO_PEAK_S = 0.5
MAX_LOBE_S = 0.6
_EDGE = 0.25  # a closing or reopening lasts while the speed is above this share of its threshold


class Blink(NamedTuple):
    start: int
    peak: int
    stop: int
    amplitude: float
    closing_speed: float
    reopening_speed: float


@dataclass(frozen=True)
class BlinkThresholds:
    closing: float
    reopening: float

    @classmethod
    def relative_to(cls, veo: np.ndarray, sfreq: float) -> "BlinkThresholds":
        """From the velocity's own spread, since a component's scale is arbitrary.

        In a quiet recording the spread is tiny, and any pair of small saccades would pass. So the
        thresholds are also tied to the fastest movements there are, which are the blinks.
        """
        velocity = np.diff(veo) * sfreq
        closing = max(4 * float(robust_sd(velocity)), 0.4 * float(np.percentile(np.abs(velocity), 99.5)), 1e-300)
        return cls(closing, 0.45 * closing)


def find_blinks(veo: np.ndarray, sfreq: float, thresholds: BlinkThresholds) -> list[Blink]:
    """`veo` is low-passed. A blink depends only on the samples from just before its start to its stop."""
    velocity = np.diff(veo, prepend=veo[:1]) * sfreq
    lobes = []
    for sign, threshold in ((1, thresholds.closing), (-1, thresholds.reopening)):
        fast = np.flatnonzero(sign * velocity > threshold)
        spans = np.array(stretches(sign * velocity > _EDGE * threshold), int).reshape(-1, 2)
        for start, stop in spans[fast.searchsorted(spans[:, 0]) < fast.searchsorted(spans[:, 1])].tolist():
            lobes.append((start, stop, sign, start + int((sign * velocity[start:stop]).argmax())))
    lobes.sort()
    blinks = []
    for (start, closed, first, closing), (opening, stop, second, reopening) in pairwise(lobes):
        brief = (
            max(closed - start, stop - opening) <= MAX_LOBE_S * sfreq
            and reopening - closing <= MAX_PEAK_TO_PEAK_S * sfreq
        )
        if (first, second) == (1, -1) and brief and start > 1 and stop < len(veo):
            peak = start + int(veo[start:stop].argmax())
            rise, fall = veo[peak] - veo[start - 1], veo[peak] - veo[stop - 1]
            if 0.35 * rise < fall < 3 * rise:
                blinks.append(
                    Blink(start, peak, stop, float(rise), float(velocity[closing]), -float(velocity[reopening]))
                )
    return blinks


def count_blinks(values: np.ndarray, sfreq: float) -> int:
    """For a low-passed component of unknown sign: the count of the better polarity."""
    thresholds = BlinkThresholds.relative_to(values, sfreq)
    return max(len(find_blinks(sign * values, sfreq, thresholds)) for sign in (1, -1))
