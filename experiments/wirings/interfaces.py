"""The small interfaces that a task runs against. `lab` and `headless` each provide all of them."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from protocols.decoders import Training, Verdict
from stimuli.views import View

GazeSample = tuple[float, float, float]
"""Time, x and y. The position is NaN while gaze is lost."""


class Display(Protocol):
    period_s: float
    window: Any
    """PsychoPy's, or None."""

    def prepare(self, view: View) -> None: ...
    def show(self, view: View, light: bool) -> float: ...
    def pointer(self) -> tuple[float, float, bool]: ...
    def rush(self) -> AbstractContextManager[None]: ...
    def aside(self) -> AbstractContextManager[None]:
        """Meanwhile the screen is free for another program."""


class Publisher(Protocol):
    def marker(self, text: str, time: float) -> None: ...
    def scene(self, row: np.ndarray, time: float) -> None: ...


@dataclass(frozen=True)
class Health:
    age_s: float
    """Since the last sample reached the disk."""
    sfreq: float
    refusal: str = ""
    """Why a stream of the same name is not taken in its place."""


class Recorder(Protocol):
    def health(self) -> dict[str, Health]:
        """For each required stream. Raises OculabError once nothing more can be recorded."""

    def faults(self) -> dict[str, str]:
        """What is wrong with each of the amplifier's channels that is bad now."""

    def wait_for_marker(self, seq: int) -> bool:
        """Whether this marker has reached the file, after a short wait."""


class TriggerLine(Protocol):
    """No call waits."""

    def send(self, code: int, flip: float) -> None: ...
    @property
    def dead(self) -> bool: ...


class Judge(Protocol):
    """The closed loop's classifier. No call waits."""

    def train(self) -> None: ...
    def outcome(self) -> Training | None:
        """None while training."""

    def verdict(self, seq: int) -> Verdict | None: ...


@dataclass
class Wiring:
    display: Display
    keys: Callable[[], list[str]]
    gaze: Callable[[], GazeSample] | None
    publisher: Publisher
    recorder: Recorder
    triggers: TriggerLine | None = None
    photodiode: bool = False
    """Whether the recorder sees one."""
    terminal_keys: bool = False
    judge: Judge | None = None
