"""Saccades by a threshold on the speed of HEO and VEO together, for models saved by 0.1.0."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from analysis.eog.jammes import Blink
from analysis.signals import stretches

MAX_SACCADE_S = 0.25
_BLINK_MARGIN_S = 0.05


class Saccade(NamedTuple):
    start: int
    stop: int
    heo: float
    veo: float
    peak_speed: float


@dataclass(frozen=True)
class SaccadeThresholds:
    heo: float
    veo: float


def find_saccades(
    eog: np.ndarray, sfreq: float, thresholds: SaccadeThresholds, blinks: Sequence[Blink]
) -> list[Saccade]:
    """`eog` is low-passed HEO and VEO. Whatever touches a blink is the lid, and is left out."""
    velocity = np.diff(eog, axis=1, prepend=eog[:, :1]) * sfreq
    speed = np.hypot(velocity[0] / thresholds.heo, velocity[1] / thresholds.veo)
    lid, margin = np.zeros(len(speed), bool), round(_BLINK_MARGIN_S * sfreq)
    for blink in blinks:
        lid[max(0, blink.start - margin) : blink.stop + margin] = True
    saccades = []
    for start, stop in stretches(speed > 0.5):
        whole = start > 1 and stop < len(speed) and stop - start <= MAX_SACCADE_S * sfreq
        if whole and speed[start:stop].max() > 1 and not lid[start:stop].any():
            heo, veo = (eog[:, stop - 1] - eog[:, start - 1]).tolist()
            # Muscle noise goes back and forth; a saccade gets somewhere.
            if np.hypot(heo, veo) > 0.8 * np.hypot(*velocity[:, start:stop]).sum() / sfreq:
                saccades.append(Saccade(start, stop, heo, veo, float(np.hypot(*velocity[:, start:stop]).max())))
    return saccades
