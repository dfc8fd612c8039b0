"""Fixed spatial filters from the four electrodes to HEO and VEO, and the suppression of muscle activity in VEO.

The anchored filter is the default and needs no reference electrodes. The calibrated filter is fitted to them.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from analysis.eog.band import MINUS, Band
from analysis.eog.blinks import Lids, find_blinks
from analysis.signals import robust_sd

_MIDDLE = np.array([0, 0.5, 0.5, 0])  # The mean of the two inner electrodes.
_EYE_LOWPASS_HZ = 10.0
# A sample belongs to a horizontal saccade if its speed is this many robust SDs, and this many times the vertical speed.
_SACCADE_SDS = 5
_HORIZONTAL_RATIO = 2
# This much time in saccades, or this many blinks, weigh as much as the prior estimate of a leak.
_PRIOR_SACCADE_S = 0.1
_PRIOR_BLINKS = 3
# Against some references the middle electrodes see little of the eyes, and then hardly correlate with the minus rule.
_MIN_MIDDLE_CORRELATION = 0.3
# A larger share of a blink in HEO is no leak, but a wink or a blink during a saccade.
_MAX_BLINK_LEAK = 0.12
_RIDGE_SHARE = 1e-6

# VEO is low-passed at the first cut-off while the face is at rest, and at the second during muscle activity.
_RESTING_LOWPASS_HZ = 40.0
_ACTIVE_LOWPASS_HZ = 8.0
# Muscle activity is the power above this frequency, in a sliding window of this length.
_MUSCLE_ABOVE_HZ = 25.0
_MUSCLE_WINDOW_S = 0.5
# The face counts as at rest up to this multiple of this percentile of the power.
_RESTING_POWER_RATIO = 2
_RESTING_PERCENTILE = 25


def anchored_weights(band: Band) -> np.ndarray:
    """Return weights (2, 4): the minus rule, corrected by two facts that hold without reference electrodes.

    A horizontal saccade has no vertical part, and a blink has no horizontal part. So whatever either shows in the
    other direction is a leak, and is subtracted.
    """
    lowpassed = band.in_trials(band.lowpass(band.data, _EYE_LOWPASS_HZ))
    veo_weights = _veo_weights(np.diff(lowpassed, axis=1), band.sfreq)
    leak = _blink_leak(MINUS[0] @ lowpassed, veo_weights @ lowpassed, band.sfreq)
    heo_weights = MINUS[0] - leak * veo_weights
    return np.stack([heo_weights, veo_weights])


def _veo_weights(velocity: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the four weights of VEO, given the electrodes' velocity (4, samples).

    The middle electrodes against the reference give a far larger VEO than the minus rule does, but their share of the
    horizontal saccades has to be subtracted.
    """
    horizontal, vertical = MINUS @ velocity
    middle = _MIDDLE @ velocity
    coefficients = np.linalg.lstsq(np.c_[horizontal, vertical], middle, rcond=None)[0]
    is_fast = np.abs(horizontal) > _SACCADE_SDS * robust_sd(horizontal)
    in_saccade = is_fast & (np.abs(horizontal) > _HORIZONTAL_RATIO * np.abs(vertical))
    shares = middle[in_saccade] / horizontal[in_saccade]
    leak = _shrunk_median(shares, prior=coefficients[0], prior_weight=_PRIOR_SACCADE_S * sfreq)
    weights = _MIDDLE - leak * MINUS[0]
    if np.corrcoef(weights @ velocity, vertical)[0, 1] > _MIN_MIDDLE_CORRELATION:
        return weights + MINUS[1] / 4
    return MINUS[1]


def _blink_leak(heo: np.ndarray, veo: np.ndarray, sfreq: float) -> float:
    """Return the share of a blink's height in VEO that shows in HEO."""
    # HEO is withheld from the search, which would otherwise pass over the very blinks that leak into it most.
    veo_alone = np.stack([np.zeros_like(veo), veo])
    blinks = [each.hill for each in find_blinks(veo_alone, sfreq, Lids.measure([veo_alone], sfreq))]
    shares = np.empty(len(blinks))
    for index, blink in enumerate(blinks):
        baseline = (heo[blink.start] + heo[blink.stop - 1]) / 2
        shares[index] = (heo[blink.peak] - baseline) / blink.amplitude
    return _shrunk_median(shares[np.abs(shares) < _MAX_BLINK_LEAK], prior=0.0, prior_weight=_PRIOR_BLINKS)


def _shrunk_median(values: np.ndarray, prior: float, prior_weight: float) -> float:
    """Return the median, pulled towards a prior that counts as much as `prior_weight` values."""
    if not len(values):
        return prior
    return float((len(values) * np.median(values) + prior_weight * prior) / (len(values) + prior_weight))


def calibrated_weights(data: np.ndarray, references: np.ndarray) -> np.ndarray:
    """Fit weights (2, 4) by least squares, from the electrodes (4, samples) to the conventional EOG (2, samples)."""
    covariance = data @ data.T
    ridge = _RIDGE_SHARE * np.trace(covariance) * np.eye(4)
    return np.linalg.solve(covariance + ridge, data @ references.T).T


def without_muscle(eog: np.ndarray, band: Band) -> np.ndarray:
    """Smooth VEO more strongly while the brow's muscles, which lie right under the band, are active.

    `eog` and the result are HEO and VEO (2, samples). HEO is not changed.
    """
    heo, veo = eog[:1], eog[1:]
    muscle = veo - band.lowpass(veo, _MUSCLE_ABOVE_HZ)
    power = uniform_filter1d(muscle**2, round(_MUSCLE_WINDOW_S * band.sfreq), axis=1).clip(1e-30)
    resting_power = _RESTING_POWER_RATIO * np.percentile(power, _RESTING_PERCENTILE, axis=1, keepdims=True)
    sharp_share = np.minimum(1, resting_power / power)
    sharp = band.lowpass(veo, _RESTING_LOWPASS_HZ)
    smooth = band.lowpass(veo, _ACTIVE_LOWPASS_HZ)
    return np.vstack([heo, smooth + sharp_share * (sharp - smooth)])
