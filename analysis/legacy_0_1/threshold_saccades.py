"""Saccades, found by a threshold on the joint speed of HEO and VEO, for models stored by release 0.1.0."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from analysis.eog.jammes import Blink
from analysis.signals import stretches

_MAX_SACCADE_S = 0.25
_BLINK_MARGIN_S = 0.05
# A saccade lasts while its speed is above this share of the threshold.
_EDGE_SHARE = 0.5
# Muscle noise goes back and forth, whereas the size of a saccade is most of the length of its path.
_MIN_STRAIGHTNESS = 0.8


class Saccade(NamedTuple):
    """One saccade. `start` and `stop` are samples, `heo` and `veo` are its size in volts, and the speed is in V/s."""

    start: int
    stop: int
    heo: float
    veo: float
    peak_speed: float


@dataclass(frozen=True)
class SaccadeThresholds:
    """The speed, in V/s, that a purely horizontal or a purely vertical saccade must exceed."""

    heo: float
    veo: float


def find_saccades(
    eog: np.ndarray, sfreq: float, thresholds: SaccadeThresholds, blinks: Sequence[Blink]
) -> list[Saccade]:
    """Find the saccades in low-passed HEO and VEO (2, samples). Movements that touch a blink are left out."""
    velocity = np.diff(eog, axis=1, prepend=eog[:, :1]) * sfreq
    relative_speed = np.hypot(velocity[0] / thresholds.heo, velocity[1] / thresholds.veo)
    n_samples = len(relative_speed)

    in_blink = np.zeros(n_samples, bool)
    margin = round(_BLINK_MARGIN_S * sfreq)
    for blink in blinks:
        in_blink[max(0, blink.start - margin) : blink.stop + margin] = True

    saccades = []
    for start, stop in stretches(relative_speed > _EDGE_SHARE):
        is_whole = start > 1 and stop < n_samples
        is_brief = stop - start <= _MAX_SACCADE_S * sfreq
        if is_whole and is_brief and relative_speed[start:stop].max() > 1 and not in_blink[start:stop].any():
            heo, veo = (eog[:, stop - 1] - eog[:, start - 1]).tolist()
            speed = np.hypot(*velocity[:, start:stop])
            if np.hypot(heo, veo) > _MIN_STRAIGHTNESS * speed.sum() / sfreq:
                saccades.append(Saccade(start, stop, heo, veo, float(speed.max())))
    return saccades
