"""What a task asks the display to show. Plain data, so that a task needs no window."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stimuli.ball_images import BallSet


@dataclass(frozen=True)
class TextView:
    text: str = ""
    footer: str = ""
    large: str = ""
    """A countdown or a typed answer, below the text."""


@dataclass(frozen=True)
class BlackView:
    pass


@dataclass(frozen=True)
class BallsView:
    balls: BallSet
    positions: np.ndarray
    highlight: int = 0
    """The number of the green ball; 0 for none."""


@dataclass(frozen=True)
class DotView:
    position: tuple[float, float]
    diameter_px: float
    colour: str


@dataclass(frozen=True)
class FaceView:
    movement: str
    text: str
    cycle_s: float
    media: str | None = None
    elapsed_s: float = 0.0


@dataclass(frozen=True)
class RatingView:
    question: str
    low: str
    high: str
    footer: str
    value: float
    half_width_px: float


@dataclass(frozen=True)
class OwnView:
    """The PsychoPy stimuli of a lab's own task."""

    stimuli: Sequence[Any]


View = OwnView | TextView | BlackView | BallsView | DotView | FaceView | RatingView
