"""Correction by regression that uses the past alone, so that it can run on a stream or before a trigger."""

import numpy as np

from analysis.ocular.regression import LEAST_ARTEFACT_V
from analysis.ocular.regressors import FIT_BAND_HZ
from analysis.signals import CausalFilter, butterworth

_BLOCK_S = 0.08  # The weights are fitted again this often.
_RESTING_V = 1e-5  # The ridge penalty is that of one second at this size, so that a few samples set no wild weights.
_ACTIVE_V = 4e-5  # A block counts fully if the leads are this large, and less if they are smaller.


class CausalCorrection:
    """Subtracts the leads from the EEG, with weights that are fitted to all earlier samples.

    The output is the same however the stream is cut into chunks. The first blink is corrected only in part.
    """

    def __init__(self, n_channels: int, n_leads: int, sfreq: float) -> None:
        self._block = max(1, round(_BLOCK_S * sfreq))
        self._covariance = np.eye(n_leads) * _RESTING_V**2 * sfreq
        self._cross_covariance = np.zeros((n_leads, n_channels))
        self._weights: np.ndarray = np.zeros((n_channels, n_leads))
        self._sections = butterworth(sfreq, *FIT_BAND_HZ, order=2)
        self.restart()

    def restart(self) -> None:
        """Call this at a break in the stream. The weights are kept."""
        self._filter = CausalFilter(self._sections)
        self._waiting = np.zeros((sum(self._weights.shape), 0))
        self._last_leads: np.ndarray | None = None
        self._subtracted = np.zeros((len(self._weights), 1))

    def __call__(self, eeg: np.ndarray, leads: np.ndarray) -> np.ndarray:
        """Correct the next chunk of (channels, samples) by (leads, samples). Both are finite, and in volts."""
        filtered = self._filter(np.vstack([leads, eeg]))
        corrected = np.empty(eeg.shape)
        start = 0
        while start < eeg.shape[1]:
            part = slice(start, start + self._block - self._waiting.shape[1])
            corrected[:, part] = eeg[:, part] - self._ocular_part(leads[:, part])
            self._waiting = np.hstack([self._waiting, filtered[:, part]])
            if self._waiting.shape[1] == self._block:
                self._learn()
            start = part.stop
        return corrected

    def _ocular_part(self, leads: np.ndarray) -> np.ndarray:
        """Only the leads' changes are weighted, so that their offsets cause no step when the weights change."""
        last = leads[:, :1] if self._last_leads is None else self._last_leads
        ocular = self._subtracted + self._weights @ (leads - last)
        self._last_leads = leads[:, -1:]
        self._subtracted = ocular[:, -1:]
        return ocular

    def _learn(self) -> None:
        leads, eeg = np.split(self._waiting, [len(self._covariance)])
        self._waiting = self._waiting[:, :0]
        size = np.abs(leads).max()
        if max(size, np.median(np.abs(eeg).max(axis=1))) > LEAST_ARTEFACT_V:
            return
        importance = min(1.0, size / _ACTIVE_V) ** 2
        self._covariance += importance * leads @ leads.T
        self._cross_covariance += importance * leads @ eeg.T
        self._weights = np.linalg.solve(self._covariance, self._cross_covariance).T
