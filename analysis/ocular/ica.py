"""Correction by MNE's ICA. The components that follow the eyes are removed."""

import warnings

import mne
import numpy as np

from analysis.ocular.regression import without_artefacts
from analysis.ocular.regressors import Regressors, band_passed
from analysis.ocular.roles import Roles
from analysis.signals import Spans
from protocols.errors import OculabError

_BAND_HZ = (1.0, 40.0)
_RATE_HZ = 100.0
_MOST_COMPONENTS = 20
_MOST_SAMPLES = 100_000
_LEAST_CHANNELS = 3
_OCULAR_SHARE = 0.35  # A component is ocular if the regressors explain this share of its variance below 8 Hz.
_OCULAR_BAND_HZ = (1.0, 8.0)


def subtract_components(data: np.ndarray, sfreq: float, roles: Roles, spans: Spans, regressors: Regressors) -> int:
    """Correct the EEG rows of (channels, samples) in place. Return the number of components that were removed."""
    rows = roles.scalp + roles.eog
    if len(rows) < _LEAST_CHANNELS:
        raise OculabError(f'ICA needs {_LEAST_CHANNELS} good channels, and there are {len(rows)}. Use "regression".')
    step = max(1, int(sfreq // _RATE_HZ))

    def filtered(values: np.ndarray, band_hz: tuple[float, float]) -> np.ndarray:
        return band_passed(values, sfreq, spans, band_hz, step)

    wide = np.vstack([filtered(data[[row]], _BAND_HZ) for row in roles.corrected + roles.eog])
    used = wide[np.isin(roles.corrected + roles.eog, rows)]
    usable = without_artefacts(used[:0], used, sfreq / step, regressors.blink_size)
    unmixing = _unmixing(used[:, usable])
    sources = unmixing @ data[rows]

    slow_sources = filtered(sources, _OCULAR_BAND_HZ)[:, usable].T
    eyes = filtered(regressors.stacked, _OCULAR_BAND_HZ)[:, usable].T
    eyes /= eyes.std(axis=0) + 1e-30
    unexplained = slow_sources - eyes @ np.linalg.lstsq(eyes, slow_sources, rcond=None)[0]
    is_ocular = 1 - unexplained.var(axis=0) / slow_sources.var(axis=0) > _OCULAR_SHARE

    # The mixing is fitted again, so that channels that were left out of the ICA are corrected too.
    mixing = np.linalg.lstsq((unmixing @ used[:, usable]).T, wide[:, usable].T, rcond=None)[0].T
    ocular = sources[is_ocular]
    ocular -= np.nanmean(ocular, axis=1, keepdims=True)
    for row, weights in zip(roles.corrected, mixing, strict=False):
        data[row] -= weights[is_ocular] @ np.nan_to_num(ocular)
    return int(is_ocular.sum())


def _unmixing(filtered: np.ndarray) -> np.ndarray:
    """Fit FastICA to (channels, samples), and return the matrix (components, channels)."""
    training = filtered[:, :: max(1, filtered.shape[1] // _MOST_SAMPLES)]
    sizes = np.linalg.svd(training, compute_uv=False)
    rank = int((sizes > 1e-5 * sizes[0]).sum())  # An average reference costs one dimension.
    if rank < 2:
        raise OculabError('All channels hold the same signal, so ICA cannot separate them. Use "regression".')
    raw = mne.io.RawArray(training, mne.create_info(len(training), _RATE_HZ, "eeg"), verbose="error")
    ica = mne.preprocessing.ICA(min(rank, _MOST_COMPONENTS), random_state=0, max_iter=300, verbose="error")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The eyes' components are found first, even if the weak ones do not converge.
        ica.fit(raw, verbose="error")
    return ica.unmixing_matrix_ @ ica.pca_components_[: ica.n_components_] / ica.pre_whitener_.T
