"""Finding saccades in HEO and VEO: peaks of speed that a ramp fits, and changes of gaze across a blink.

Signals are (2, samples) in volts. Speed is judged against the noise around it, in each channel apart. So a channel that
is faulty for a while hides nothing that the other shows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from analysis.eog.blinks import Candidate, Lids
from analysis.eog.ramps import Saccade, fit_saccade, smoothed_velocity
from analysis.signals import SD_PER_MAD, robust_sd

# The SDs of the three Gaussian kernels, and for each the speed that a saccade must reach, in robust SDs of the noise.
_SMOOTHING_WIDTHS_S = (0.004, 0.01, 0.02)
_MIN_SPEED_SDS = (6.0, 5.5, 5.5)
# The noise around a sample is measured over this long. It counts, at a share of its size, where it exceeds the usual.
_LOCAL_NOISE_S = 1.0
_LOCAL_NOISE_SHARE = 0.7
_IGNORED_NOISE_V_S = 1e6  # The noise that a faulty channel is given.
_WOBBLE_S = 0.05  # The eye wobbles for this long after a saccade.
# After an upward saccade the lid sinks back, for this long and by at most this share of the saccade's size.
_OVERSHOOT_S = 0.12
_OVERSHOOT_SHARE = 0.8
# A corrective saccade follows within this time, and is under this share of the size.
_CORRECTION_S = 0.25
_CORRECTION_SHARE = 0.15
_HIDDEN_REACH_S = 0.2  # A saccade during a blink is fitted with this much signal on either side.
_LID_MARGIN_S = 0.04
_MIN_SIZE_SHARE = 0.04  # Saccades below this share of the person's typical size are not reported.
# Gaze has moved during a blink if HEO or VEO has stepped by a share of the blink, and by some SDs of the noise.
_BLINK_STEP_SHARES = (0.15, 0.35)
_BLINK_STEP_SDS = 5.0
# Without any noise, every rounding error would be a saccade. So the noise counts as at least this share of the signal's
# range a second, kept within these limits.
_NOISE_FLOOR_SHARE = 1e-3
_NOISE_FLOOR_LIMITS_V_S = (1e-12, 1e-6)


@dataclass(frozen=True)
class Eyes:
    """One person's noise and typical saccade. The fields are stored in a model's card by these names."""

    noise: Sequence[Sequence[float]]
    """The robust SD of the velocity in V/s: for each width of smoothing, that of HEO and that of VEO."""
    size: float = 0.0
    """The size of a typical saccade in volts, or 0 if there were none."""

    @classmethod
    def measure_noise(cls, pieces: Sequence[np.ndarray], faulty: Sequence[np.ndarray], sfreq: float) -> "Eyes":
        """Measure unbroken pieces, apart from the samples that are `faulty`."""
        good = ~np.hstack(faulty)
        noise = np.zeros((len(_SMOOTHING_WIDTHS_S), 2))
        for row, width_s in enumerate(_SMOOTHING_WIDTHS_S):
            velocity = np.hstack([smoothed_velocity(piece, sfreq, width_s) for piece in pieces])
            for channel in np.flatnonzero(good.any(axis=1)):
                noise[row, channel] = robust_sd(velocity[channel, good[channel]])
        largest_range = max(float(np.ptp(piece, axis=1).max()) for piece in pieces)
        floor = np.clip(largest_range * _NOISE_FLOOR_SHARE, *_NOISE_FLOOR_LIMITS_V_S)
        return cls(np.maximum(noise, floor).tolist())

    def with_size_of(self, saccades: Sequence[Saccade]) -> "Eyes":
        """The typical size is a median in which each saccade is weighted by the square root of its size."""
        if not saccades:
            return self
        sizes = np.sort([saccade.size for saccade in saccades])
        weights = np.sqrt(sizes).cumsum()
        return Eyes(self.noise, float(sizes[weights.searchsorted(weights[-1] / 2)]))

    def is_large_enough(self, saccade: Saccade) -> bool:
        return saccade.size > _MIN_SIZE_SHARE * self.size


def find_saccades(
    eog: np.ndarray, faulty: np.ndarray, sfreq: float, eyes: Eyes, lid_spans: Sequence[tuple[int, int]]
) -> list[Saccade]:
    """Find the saccades in one unbroken piece, outside the spans in which the lid moves.

    The narrowest smoothing goes first, and the fastest peaks first within it. Each saccade takes its samples, so that
    it is not found again. Its size in a channel that is `faulty` there is NaN.
    """
    margin = round(_LID_MARGIN_S * sfreq)
    wobble = round(_WOBBLE_S * sfreq)
    taken = np.zeros(eog.shape[1], bool)
    for start, stop in lid_spans:
        taken[max(0, start - margin) : stop + margin] = True

    saccades = []
    for width_s, min_speed, usual_noise in zip(_SMOOTHING_WIDTHS_S, _MIN_SPEED_SDS, np.array(eyes.noise), strict=True):
        velocity = smoothed_velocity(eog, sfreq, width_s)
        noise = np.maximum(usual_noise[:, None], _local_noise(velocity, sfreq))
        noise[faulty] = _IGNORED_NOISE_V_S
        speed = np.hypot(*(velocity / noise))
        is_local_maximum = speed == ndimage.maximum_filter1d(speed, 2 * wobble + 1)
        peaks = np.flatnonzero((speed > min_speed) & is_local_maximum)
        for peak in peaks[np.argsort(-speed[peaks], kind="stable")].tolist():
            if taken[peak]:
                continue
            saccade = fit_saccade(eog, velocity, peak, sfreq, width_s, noise[:, peak])
            if saccade is None or taken[saccade.start : saccade.stop].all():
                continue
            taken[max(0, saccade.start - margin // 2) : saccade.stop + wobble] = True
            saccades.append(saccade.without(faulty[:, peak]))
    return _without_aftermath(sorted(saccades), sfreq)


def _local_noise(velocity: np.ndarray, sfreq: float) -> np.ndarray:
    window = 2 * round(_LOCAL_NOISE_S * sfreq / 2) + 1
    medians = np.array([ndimage.median_filter(np.abs(row), window, mode="reflect") for row in velocity])
    return _LOCAL_NOISE_SHARE * SD_PER_MAD * medians


def _without_aftermath(saccades: list[Saccade], sfreq: float) -> list[Saccade]:
    """Leave out what belongs to the saccade just before: the lid's return, and a small correction of the aim."""
    kept: list[Saccade] = []
    for saccade in saccades:
        if kept:
            main = kept[-1]
            delay_s = (saccade.start - main.stop) / sfreq
            goes_back = (
                saccade.veo * main.veo < 0 and abs(saccade.heo) < abs(saccade.veo) < _OVERSHOOT_SHARE * main.size
            )
            is_overshoot = goes_back and delay_s < _OVERSHOOT_S
            is_correction = saccade.size < _CORRECTION_SHARE * main.size and delay_s < _CORRECTION_S
            if is_overshoot or is_correction:
                continue
        kept.append(saccade)
    return kept


def saccade_during(blink: Candidate, eog: np.ndarray, sfreq: float, lids: Lids) -> Saccade | None:
    """The change of gaze across a blink, if there is one.

    The lid hides its course in VEO. So it is timed by HEO if that has moved, and otherwise by the lid's closing.
    """
    hill, around = blink
    least_heo, least_veo = (max(share * hill.size, _BLINK_STEP_SDS * lids.noise) for share in _BLINK_STEP_SHARES)
    moved_sideways = abs(around.heo_step) > least_heo
    if not moved_sideways and abs(around.veo_step) <= least_veo:
        return None
    saccade = Saccade(hill.start, hill.peak, around.heo_step, lids.sign * around.veo_step, np.nan, during_blink=True)
    if not moved_sideways:
        return saccade
    reach = round(_HIDDEN_REACH_S * sfreq)
    first = max(0, hill.start - reach)
    stretch = eog[:, first : hill.stop + reach]
    sideways = np.stack([stretch[0] - lids.leak * stretch[1], np.zeros(stretch.shape[1])])
    width_s = _SMOOTHING_WIDTHS_S[1]
    velocity = smoothed_velocity(sideways, sfreq, width_s)
    margin = round(_LID_MARGIN_S * sfreq)
    lowest = max(0, hill.start - margin - first)
    peak = lowest + int((np.sign(around.heo_step) * velocity[0, lowest : hill.stop + margin - first]).argmax())
    fitted = fit_saccade(sideways, velocity, peak, sfreq, width_s, np.ones(2))
    if fitted is None or abs(fitted.heo) < abs(around.heo_step) / 2:  # The step was made before or after the blink.
        return saccade if abs(around.veo_step) > least_veo else None
    return saccade._replace(start=first + fitted.start, stop=first + fitted.stop)
