"""Correction by regression, with weights from MNE's `EOGRegression`."""

import mne
import numpy as np
from scipy import ndimage

from analysis.ocular.regressors import FIT_BAND_HZ, Regressors, band_passed, fit_step
from analysis.ocular.roles import Roles
from analysis.signals import Spans, robust_sd

LEAST_ARTEFACT_V = 5e-4
"""In the band of the fit, the eyes make nothing larger than this, or than a few typical blinks."""

_ARTEFACT_BLINKS = 2.5
_ARTEFACT_MARGIN_S = 0.5
_LEAST_USABLE_S = 3.0
_ACTIVITY_WINDOW_S = 0.4
_ACTIVE_SHARE = 0.3


def subtract_by_regression(data: np.ndarray, sfreq: float, roles: Roles, spans: Spans, regressors: Regressors) -> float:
    """Correct the EEG rows of (channels, samples) in place. Return the seconds in which a lead has an artefact."""
    step = fit_step(sfreq)
    sources = regressors.stacked
    sources -= sources.mean(axis=1, keepdims=True)
    eyes = band_passed(sources, sfreq, spans, FIT_BAND_HZ, step)
    eeg = np.vstack([band_passed(data[[row]], sfreq, spans, FIT_BAND_HZ, step) for row in roles.corrected])

    good_eeg = eeg[np.isin(roles.corrected, roles.scalp)]
    leads = eyes[: len(regressors.leads)]
    usable = without_artefacts(leads, good_eeg, sfreq / step, regressors.blink_size)
    chosen = _most_active(eyes, usable, sfreq / step)
    scales = eyes[:, chosen].std(axis=1, keepdims=True) + 1e-30
    weights = _fit_weights(eeg[:, chosen], eyes[:, chosen] / scales) / scales.T
    for row, own_weights in zip(roles.corrected, weights, strict=True):
        data[row] -= own_weights @ sources
    return float(_near_artefacts(leads, sfreq / step, regressors.blink_size).sum() * step / sfreq)


def without_artefacts(leads: np.ndarray, eeg: np.ndarray, rate: float, blink_size: float) -> np.ndarray:
    """Return a mask of the band-passed samples that are not near an artefact of millivolts, which would rule a fit."""
    # One bad electrode spoils only its own weights, so among many the largest tenth is passed over.
    usable = ~_near_artefacts(np.vstack([leads, np.quantile(np.abs(eeg), 0.9, axis=0)]), rate, blink_size)
    return usable if usable.sum() > _LEAST_USABLE_S * rate else np.ones_like(usable)


def _near_artefacts(signals: np.ndarray, rate: float, blink_size: float) -> np.ndarray:
    too_large = (np.abs(signals) > max(LEAST_ARTEFACT_V, _ARTEFACT_BLINKS * blink_size)).any(axis=0)
    return ndimage.maximum_filter1d(too_large, 2 * round(_ARTEFACT_MARGIN_S * rate) + 1)


def _most_active(eyes: np.ndarray, usable: np.ndarray, rate: float) -> np.ndarray:
    """Choose the samples in which the eyes do most. At rest, a fit would learn the EEG that the EOG picks up."""
    standard = eyes / (eyes[:, usable].std(axis=1, keepdims=True) + robust_sd(eyes)[:, None] + 1e-30)
    activity = ndimage.uniform_filter1d((standard**2).sum(axis=0), round(_ACTIVITY_WINDOW_S * rate))
    return usable & (activity >= np.quantile(activity[usable], 1 - _ACTIVE_SHARE))


def _fit_weights(eeg: np.ndarray, eyes: np.ndarray) -> np.ndarray:
    """Return (channels, regressors). The regressors are made orthogonal first, since two may be the same signal."""
    directions, sizes, _ = np.linalg.svd(eyes, full_matrices=False)
    basis = directions[:, sizes > 1e-3 * sizes[0]].T
    both = np.vstack([eeg, basis @ eyes])
    raw = mne.io.RawArray(both, mne.create_info(len(both), 1.0, "misc"), verbose="error")
    rows = np.arange(len(both))
    model = mne.preprocessing.EOGRegression(picks=rows[: len(eeg)], picks_artifact=rows[len(eeg) :], proj=False)
    return model.fit(raw).coef_ @ basis
