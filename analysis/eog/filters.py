"""Fixed spatial filters from the four electrodes to HEO and VEO: the blind default, and the calibrated one."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from analysis.eog.band import MINUS, Band
from analysis.eog.blinks import Lids, find_blinks
from analysis.signals import robust_sd

_MIDDLE = np.array([0, 0.5, 0.5, 0])
_SHARP_HZ, _EYES_HZ, _SMOOTH_HZ = 40.0, 10.0, 8.0
_MAX_LEAK = 0.12
_EVIDENCE_S = 0.1  # this much saccade time, or three blinks, weigh as much as the prior


def anchored_weights(band: Band) -> np.ndarray:
    """The minus rule, corrected by two things that are known without a reference. Returns (2, 4).

    A blink has no horizontal part, so whatever of it shows in HEO is a leak, and is taken out.
    A horizontal saccade has no vertical part. So VEO can come from the middle electrodes against the
    reference, a far larger signal than the minus rule's, once their share of those saccades is taken out.
    """
    smooth = band.in_trials(band.lowpass(band.data, _EYES_HZ))
    velocity = np.diff(smooth, axis=1)
    across, upward = MINUS @ velocity
    middle = _MIDDLE @ velocity
    prior = np.linalg.lstsq(np.c_[across, upward], middle, rcond=None)[0][0]
    sideways = (np.abs(across) > 5 * robust_sd(across)) & (np.abs(across) > 2 * np.abs(upward))
    leak = _shrunk_median(middle[sideways] / across[sideways], prior, _EVIDENCE_S * band.sfreq)
    vertical = _MIDDLE - leak * MINUS[0]
    # Against some references the middle electrodes see little of the eyes. Their agreement with the minus rule tells.
    agreement = np.corrcoef(vertical @ velocity, upward)[0, 1]
    vertical = vertical + MINUS[1] / 4 if agreement > 0.3 else MINUS[1]

    veo, heo = vertical @ smooth, MINUS[0] @ smooth
    blinks = find_blinks(veo, band.sfreq, Lids.measure([veo], band.sfreq))
    shares = np.array([(heo[b.peak] - (heo[b.start] + heo[b.stop - 1]) / 2) / b.amplitude for b in blinks])
    # A larger share is no leak but a wink, or a blink during a saccade.
    leak = _shrunk_median(shares[np.abs(shares) < _MAX_LEAK], 0.0, 3)
    return np.stack([MINUS[0] - leak * vertical, vertical])


def _shrunk_median(values: np.ndarray, prior: float, prior_weight: float) -> float:
    if not len(values):
        return prior
    return float((len(values) * np.median(values) + prior_weight * prior) / (len(values) + prior_weight))


def calibrated_weights(data: np.ndarray, references: np.ndarray) -> np.ndarray:
    """Least squares from (4, samples) to the conventional (2, samples)."""
    covariance = data @ data.T
    return np.linalg.solve(covariance + 1e-6 * np.trace(covariance) * np.eye(4), data @ references.T).T


def without_muscle(eog: np.ndarray, band: Band) -> np.ndarray:
    """VEO is sharp while the face is at rest, and smooth while the brow's muscles, right under the band, are active."""
    heo, eog = eog[:1], eog[1:]
    sharp, smooth = band.lowpass(eog, _SHARP_HZ), band.lowpass(eog, _SMOOTH_HZ)
    power = uniform_filter1d((eog - band.lowpass(eog, 25.0)) ** 2, round(0.5 * band.sfreq), axis=1).clip(1e-30)
    quiet = np.minimum(1, 2 * np.percentile(power, 25, axis=1, keepdims=True) / power)
    return np.vstack([heo, smooth + quiet * (sharp - smooth)])
