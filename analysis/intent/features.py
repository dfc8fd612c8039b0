"""An epoch's features, from the samples up to its trigger and from nothing later. Offline and live share this."""

from copy import copy
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np

from analysis.signals import CausalFilter, butterworth

_SETTLE_S = 0.15  # the filter's start has died away after this
_MAX_SFREQ = 500.0


@dataclass(frozen=True)
class FeatureMaker:
    sfreq: float
    lowpass_hz: float
    window_s: float
    baseline_s: float

    @property
    def n_needed(self) -> int:
        """How many samples before the trigger go in. The trigger's own sample does not."""
        return round((self.window_s + _SETTLE_S) * self.sfreq)

    @property
    def step(self) -> int:
        return max(1, int(self.sfreq // _MAX_SFREQ))

    @cached_property
    def _filter(self) -> CausalFilter:
        return CausalFilter(butterworth(self.sfreq, None, self.lowpass_hz))

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """From (channels, `n_needed`) to (channels, times)."""
        window = copy(self._filter)(samples)[:, -round(self.window_s * self.sfreq) :]  # a copy starts afresh
        baseline = window[:, -max(1, round(self.baseline_s * self.sfreq)) :].mean(axis=1, keepdims=True)
        return (window - baseline)[:, :: self.step]

    def to_dict(self) -> dict[str, float]:
        return asdict(self)
