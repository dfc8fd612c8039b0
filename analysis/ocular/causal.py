"""Correction by regression that uses the past alone, so that it can run on a stream or before a trigger."""

import numpy as np

from analysis.ocular.regression import LEAST_ARTEFACT_V
from analysis.ocular.regressors import FIT_BAND_HZ
from analysis.signals import CausalFilter, butterworth

_BLOCK_S = 0.08  # The weights are fitted again this often.
# Sizes are measured against the leads' resting level. A block counts from the first size on, and fully from the second.
# At rest, a fit would learn the EEG that the leads pick up.
_ACTIVE_LEVELS = (2.0, 4.0)
_ARTEFACT_LEVELS = 50.0
_LEVEL_GROWTH = 2.0  # In the mean that gives the level, no block counts as more than this many times the level so far.
_SETTLING_S = 1.0  # Nothing is learnt before the level is known.
_RIDGE_S = 0.3  # The ridge penalty is that of this much time at rest, so that a few samples set no wild weights.
_BASELINE_S = 3.0


class CausalCorrection:
    """Subtracts the leads from the EEG, with weights that are fitted to all earlier samples.

    The output is the same however the stream is cut into chunks. The first blink is corrected only in part.
    """

    def __init__(self, n_channels: int, n_leads: int, sfreq: float) -> None:
        self._block = max(1, round(_BLOCK_S * sfreq))
        self._ridge_samples = _RIDGE_S * sfreq
        self._level = 0.0
        self._n_blocks = 0
        self._covariance = np.zeros((n_leads, n_leads))
        self._cross_covariance = np.zeros((n_leads, n_channels))
        self._weights: np.ndarray = np.zeros((n_channels, n_leads))
        self._sections = butterworth(sfreq, *FIT_BAND_HZ, order=2)
        self.restart()

    def restart(self) -> None:
        """Call this at a break in the stream. The weights are kept."""
        self._filter = CausalFilter(self._sections)
        self._waiting = np.zeros((sum(self._weights.shape), 0))
        self._last_leads: np.ndarray | None = None
        self._baseline: np.ndarray | None = None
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
        assert self._last_leads is not None
        if self._baseline is None:
            self._baseline = self._last_leads
        deflection = self._last_leads - self._baseline
        self._baseline = self._baseline + deflection * _BLOCK_S / _BASELINE_S

        importance = self._importance(leads, eeg)
        if not importance:
            return
        self._covariance += importance * leads @ leads.T
        self._cross_covariance += importance * leads @ eeg.T
        ridge = self._ridge_samples * self._level**2 * np.eye(len(leads))
        weights = np.linalg.solve(self._covariance + ridge, self._cross_covariance).T
        # A blink that is under way has to end under the new weights, so it is weighted anew. Otherwise a step stays.
        self._subtracted = self._subtracted + (weights - self._weights) @ deflection
        self._weights = weights

    def _importance(self, leads: np.ndarray, eeg: np.ndarray) -> float:
        """Update the resting level, and return how much this block counts in the fit, from 0 to 1."""
        size = float(np.sqrt(np.mean(leads**2)))
        self._n_blocks += 1
        is_settled = self._n_blocks > _SETTLING_S / _BLOCK_S and self._level > 0
        counted = min(size, _LEVEL_GROWTH * self._level) if is_settled else size
        self._level += (counted - self._level) / self._n_blocks
        largest = max(np.abs(leads).max(), np.median(np.abs(eeg).max(axis=1)))
        if not is_settled or largest > max(LEAST_ARTEFACT_V, _ARTEFACT_LEVELS * self._level):
            return 0.0
        return float(np.interp(size / self._level, _ACTIVE_LEVELS, (0.0, 1.0)))
