"""The interface of a live decoder, shared by the analysis that makes one and the process that runs it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from protocols.rig.streams import DECODED_PREFIX, StreamInfo
from protocols.session.markers import Marker

GAZE_STREAM = DECODED_PREFIX + "gaze"
INTENT_STREAM = DECODED_PREFIX + "intent"
INTENT_CHANNELS = ("trigger_seq", "probability", "accept")

Output = tuple[np.ndarray, np.ndarray]
"""Time stamps (samples,) and values (samples, channels)."""


@dataclass(frozen=True)
class Verdict:
    """The classifier's decision on one trigger in the closed loop."""

    probability: float
    accept: bool


@dataclass(frozen=True)
class Training:
    """How the training of a closed loop's classifier ended."""

    trained: bool
    convincing: bool
    detail: str


class LiveDecoder(Protocol):
    """A causal decoder. Its outputs do not depend on how the samples are cut into chunks."""

    ch_names: list[str]
    sfreq: float
    outputs: list[StreamInfo]
    needs_markers: bool

    def see(self, marker: Marker) -> None: ...
    def process(self, data: np.ndarray, times: np.ndarray) -> list[Output]:
        """Take the next samples (`ch_names`, samples) in volts, and return what is new for each of `outputs`."""
