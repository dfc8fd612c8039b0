"""An epoch's features, from the samples up to its trigger and from nothing later. Offline and live share this."""

from copy import copy
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np

from analysis.signals import CausalFilter, butterworth

_SETTLE_S = 0.15  # the filter's start has died away after this
_MAX_SFREQ = 500.0
_DRIFT_BLOCK_S = 0.5
_LEAST_DRIFT_BLOCKS = 4


@dataclass(frozen=True)
class FeatureMaker:
    sfreq: float
    lowpass_hz: float
    window_s: float
    baseline_s: float
    drift_s: float = 0.0
    """A model that does not name it was trained with the drift left in."""

    @property
    def n_needed(self) -> int:
        """How many samples before the trigger must be there. The trigger's own sample does not go in."""
        return round((self.window_s + _SETTLE_S) * self.sfreq)

    @property
    def n_wanted(self) -> int:
        """How many are used, if no gap lies among them."""
        return self.n_needed + round(self.drift_s * self.sfreq)

    @property
    def step(self) -> int:
        return max(1, int(self.sfreq // _MAX_SFREQ))

    @cached_property
    def _filter(self) -> CausalFilter:
        return CausalFilter(butterworth(self.sfreq, None, self.lowpass_hz))

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """From (channels, `n_needed` to `n_wanted`) to (channels, times)."""
        before, recent = samples[:, -self.n_wanted : -self.n_needed], samples[:, -self.n_needed :]
        window = copy(self._filter)(recent)[:, -round(self.window_s * self.sfreq) :]  # a copy starts afresh
        window = window - self.drift(before) * np.arange(window.shape[1])
        baseline = window[:, -max(1, round(self.baseline_s * self.sfreq)) :].mean(axis=1, keepdims=True)
        return (window - baseline)[:, :: self.step]

    def drift(self, before: np.ndarray) -> np.ndarray:
        """Each channel's slope a sample in the seconds before the window. A median, which a blink or a pop leaves."""
        length = round(_DRIFT_BLOCK_S * self.sfreq)
        half = before.shape[1] // length // 2
        if 2 * half < _LEAST_DRIFT_BLOCKS:
            return np.zeros((len(before), 1))
        means = before[:, -2 * half * length :].reshape(len(before), 2, half, length).mean(axis=3, dtype=float)
        return np.median(means[:, 1] - means[:, 0], axis=1, keepdims=True) / (half * length)

    def to_dict(self) -> dict[str, float]:
        return asdict(self)
