"""The Large Grid protocol (EEGEyeNet, Kastrati et al. 2021)."""

from typing import Literal, Self

from pydantic import Field, model_validator

from protocols.settings import Colour, Duration, Seconds, Text
from protocols.tasks.base import BaseProtocol, Run, Texts, Validation

Variant = Literal["listed", "reversed", "mirrored", "mirrored-reversed"]

FIELD_PX = (800, 600)
FIELD_MM_PER_PX = 0.5
FIELD_DISTANCE_CM = 68.0
LARGE_GRID = [
    (400, 300), (650, 500), (400, 100), (100, 450), (700, 450), (100, 500), (200, 350), (300, 400), (100, 150),
    (150, 500), (150, 100), (700, 100), (300, 200), (100, 100), (700, 500), (500, 400), (600, 250), (650, 100),
    (400, 300), (200, 250), (400, 500), (700, 150), (500, 200), (100, 300), (700, 300), (600, 350), (400, 300),
]  # fmt: skip


class GridTexts(Texts):
    instructions: Text = "Look at the dot, and follow it with your eyes when it jumps.\n\nKeep your head still."
    """Before each run."""
    block_pause: Text = "Rest your eyes.\n\n{left}"
    """Between the blocks of a run; {left} is the time left."""


class GridProtocol(BaseProtocol):
    task: Literal["grid"] = "grid"
    """Which experiment this is."""
    n_runs: int = Field(6, ge=1, le=100)
    """How many runs."""
    blocks: list[Variant] = Field(
        ["listed", "reversed", "mirrored", "mirrored-reversed", "listed"], min_length=1, max_length=100
    )
    """The blocks of a run, each one pass through the dots."""
    shuffle: bool = False
    """Show each block's dots in a random order. In a fixed order the last dot predicts the next,
    which flatters a decoder."""
    dots: list[tuple[int, int]] = Field(LARGE_GRID, min_length=2, max_length=2000)
    """Positions in the field's pixels, from its top left."""
    field_px: tuple[int, int] = FIELD_PX
    """The field that the positions refer to. It is centred on the screen."""
    field_mm_per_px: float = Field(FIELD_MM_PER_PX, gt=0, le=10)
    """The physical size of a field pixel, which is kept on any screen."""
    dot_px: float = Field(15.0, gt=0, le=200)
    """The dot's diameter in field pixels."""
    dot_colour: Colour = "#000000"
    """The dot's colour."""
    dot_s: tuple[Duration, Duration] = (1.5, 1.8)
    """Each dot stays for a random time in this range."""
    pause_s: Seconds = 20.0
    """The pause between blocks."""
    rest_s: Seconds = 60.0
    """The rest between runs."""
    miss_deg: float = Field(2.5, gt=0, le=45)
    """Gaze that ends further than this from a dot has missed it."""
    misses_to_warn: int = Field(3, ge=1, le=1000)
    """The experimenter is told after this many misses in a row."""
    validation: Validation = Validation(points=9)
    """Checking the eye tracker against dots."""
    texts: GridTexts = GridTexts()
    """Everything that the participant reads. Translate freely."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        width, height = self.field_px
        if outside := [dot for dot in self.dots if not (0 <= dot[0] <= width and 0 <= dot[1] <= height)]:
            raise ValueError(f"the dot {list(outside[0])} is outside field_px. Move it or enlarge the field.")
        if self.dot_s[0] > self.dot_s[1]:
            raise ValueError("dot_s must be [shortest, longest].")
        return self

    def dots_mm(self, variant: Variant) -> list[tuple[float, float]]:
        """One block's dots in millimetres from the centre, with y up."""
        scale = self.field_mm_per_px * (-1 if "mirrored" in variant else 1)
        dots = [(scale * (x - self.field_px[0] / 2), scale * (self.field_px[1] / 2 - y)) for x, y in self.dots]
        return dots[::-1] if "reversed" in variant else dots

    def runs(self, participant: str) -> list[Run]:
        return [
            Run(number, number, "grid", rest_before_s=self.rest_s if number > 1 else 0.0, validate_gaze=True)
            for number in range(1, self.n_runs + 1)
        ]
