"""A few seconds of one stream, as they arrived."""

from dataclasses import dataclass

import numpy as np

from protocols.rig.streams import StreamInfo

PROBE_S = 3.0


@dataclass(frozen=True)
class Probe:
    """The samples on which a stream is checked."""

    info: StreamInfo
    stamps: np.ndarray
    """The samples' time stamps, after LSL's clock correction."""
    values: np.ndarray
    """(samples, channels), as the stream sends them."""
    arrivals: np.ndarray
    """When each sample arrived."""
    span: tuple[float, float]
    """When listening began and ended."""

    @property
    def least_age_s(self) -> float:
        """How old the freshest stamp was on arrival."""
        return float((self.arrivals - self.stamps).min())

    def times(self, own_clock: bool) -> np.ndarray:
        """Return the samples' times as a session will take them. A device's own clock is aligned by arrival."""
        return self.stamps + self.least_age_s if own_clock else self.stamps
