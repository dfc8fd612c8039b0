"""A few seconds of one stream, as they arrived."""

from dataclasses import dataclass

import numpy as np

from protocols.rig.streams import StreamInfo

PROBE_S = 3.0


@dataclass(frozen=True)
class Probe:
    info: StreamInfo
    stamps: np.ndarray
    """After LSL's clock correction."""
    values: np.ndarray
    arrivals: np.ndarray
    span: tuple[float, float]
    """When listening began and ended."""

    @property
    def least_age_s(self) -> float:
        """How old the freshest stamp was on arrival."""
        return float((self.arrivals - self.stamps).min())

    def times(self, own_clock: bool) -> np.ndarray:
        """As a session will take them."""
        return self.stamps + self.least_age_s if own_clock else self.stamps
