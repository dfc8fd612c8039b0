"""The rules by which a forehead model of release 0.2.0 finds blinks and saccades. They look at VEO's shape alone."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from analysis.eog.blinks import Lids
from analysis.eog.closures import find_steps, is_closing
from analysis.eog.hills import Hill, find_hills, smoothed
from analysis.eog.person import Found
from analysis.eog.ramps import Saccade, fit_saccade, smoothed_velocity
from analysis.eog.saccades import Eyes

_POINTED_FLATNESS = 0.64
# The size of a blink, in SDs of the noise. The higher limit applies while the typical size is not known.
_MIN_NOISE_SDS = 5.5
_SURE_NOISE_SDS = 7.5
# The size of a blink, relative to this person's typical one.
_MIN_SIZE_RATIO = 0.45
_PARTIAL_SIZE_RATIO = 0.7
_MAX_SIZE_RATIO = 5.0
# A partial blink is hardly longer than a whole one, whereas a glance of the same size is.
_MAX_PARTIAL_WIDTH_RATIO = 1.7
# The SDs of the three Gaussian kernels, and for each the speed that a saccade must reach, in robust SDs of the noise.
_SMOOTHING_WIDTHS_S = (0.005, 0.01, 0.02)
_MIN_SPEED_SDS = (6.5, 5.5, 5.0)
# The eye wobbles for this long after a saccade.
_WOBBLE_S = 0.05
_LID_MARGIN_S = 0.04
# Saccades below this share of the person's typical size are not reported.
_MIN_SIZE_SHARE = 0.05
_CLOSING_MARGIN_S = 0.15


class ShapeRules:
    """It stands in for a `Person`."""

    history_s = 6.0

    def __init__(self, details: Mapping[str, Any], sfreq: float) -> None:
        self.lids = Lids(**details["lids"])
        self.eyes = Eyes(**details["eyes"])
        self._sfreq = sfreq

    def search(self, eog: np.ndarray) -> Found:
        smooth = smoothed(eog, self._sfreq)
        blinks = _find_blinks(smooth[1], self._sfreq, self.lids)
        steps = find_steps(smooth[1], self._sfreq, self.lids, blinks)
        margin = round(_CLOSING_MARGIN_S * self._sfreq)
        spans = [(blink.start, blink.stop) for blink in blinks]
        spans += [(step.sample - margin, step.sample + margin) for step in steps if is_closing(step, self.lids)]
        return Found(blinks, steps, _find_saccades(eog, self._sfreq, self.eyes, spans), smooth[0])


def _find_blinks(smooth: np.ndarray, sfreq: float, lids: Lids) -> list[Hill]:
    """Find this person's blinks in one unbroken piece of `smoothed` VEO."""
    if lids.size:
        min_size = max(_MIN_NOISE_SDS * lids.noise, _MIN_SIZE_RATIO * lids.size)
    else:
        min_size = _SURE_NOISE_SDS * lids.noise
    return [hill for hill in find_hills(lids.sign * smooth, sfreq, min_size) if _is_blink(hill, sfreq, lids)]


def _is_blink(hill: Hill, sfreq: float, lids: Lids) -> bool:
    """Tell whether a hill has a shape that suits its size."""
    is_pointed = hill.flatness < _POINTED_FLATNESS
    if hill.size < _PARTIAL_SIZE_RATIO * lids.size:
        return is_pointed and hill.width < _MAX_PARTIAL_WIDTH_RATIO * lids.width_s * sfreq
    # A flat top is allowed if the rise looks like the lid closing: the eyes were then held shut for a moment.
    is_held_shut = hill.size > lids.size > 0 and hill.closing_s > lids.closing_s
    max_size = _MAX_SIZE_RATIO * lids.size if lids.size else np.inf
    return (is_pointed or is_held_shut) and hill.size < max_size


def _find_saccades(eog: np.ndarray, sfreq: float, eyes: Eyes, lids: Sequence[tuple[int, int]]) -> list[Saccade]:
    """Find the saccades in unbroken HEO and VEO (2, samples), outside the spans `lids` in which the lid moves.

    The narrowest smoothing goes first, and the fastest peaks first within it. Each saccade takes its samples, so that
    it is not found again.
    """
    margin = round(_LID_MARGIN_S * sfreq)
    wobble = round(_WOBBLE_S * sfreq)
    taken = np.zeros(eog.shape[1], bool)
    for start, stop in lids:
        taken[max(0, start - margin) : stop + margin] = True

    saccades = []
    for width_s, min_speed, noise in zip(_SMOOTHING_WIDTHS_S, _MIN_SPEED_SDS, np.array(eyes.noise), strict=True):
        velocity = smoothed_velocity(eog, sfreq, width_s)
        speed = np.hypot(*(velocity / noise[:, None]))
        is_local_maximum = speed == ndimage.maximum_filter1d(speed, 2 * wobble + 1)
        peaks = np.flatnonzero((speed > min_speed) & is_local_maximum)
        fastest_first = peaks[np.argsort(-speed[peaks], kind="stable")]
        for peak in fastest_first.tolist():
            if taken[peak]:
                continue
            saccade = fit_saccade(eog, velocity, peak, sfreq, width_s, noise)
            if saccade is None or taken[saccade.start : saccade.stop].all():
                continue
            taken[max(0, saccade.start - margin // 2) : saccade.stop + wobble] = True
            if np.hypot(saccade.heo, saccade.veo) > _MIN_SIZE_SHARE * eyes.size:
                saccades.append(saccade)
    return sorted(saccades)
