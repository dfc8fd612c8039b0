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
    """The instructions before each run."""
    block_pause: Text = "Rest your eyes.\n\n{left}"
    """This is shown between the blocks of a run. {left} stands for the time left."""


class GridProtocol(BaseProtocol):
    """The settings of a grid session."""

    task: Literal["grid"] = "grid"
    """Which experiment this is."""
    n_runs: int = Field(6, ge=1, le=100)
    """The number of runs."""
    blocks: list[Variant] = Field(
        ["listed", "reversed", "mirrored", "mirrored-reversed", "listed"], min_length=1, max_length=100
    )
    """The blocks of a run. Each shows all the dots once: listed, reversed, mirrored or mirrored-reversed."""
    shuffle: bool = False
    """Show each block's dots in a random order. In a fixed order each dot predicts the next, which makes a decoder look
    better than it is."""
    dots: list[tuple[int, int]] = Field(LARGE_GRID, min_length=2, max_length=2000)
    """The positions of the dots in the field's pixels, from its top left corner."""
    field_px: tuple[int, int] = FIELD_PX
    """The width and height of the field that the positions refer to. It is centred on the screen."""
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
    """How the eye tracker is checked against dots at known positions."""
    texts: GridTexts = GridTexts()
    """Everything that the participant reads. Translate freely."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        width, height = self.field_px
        outside = [(x, y) for x, y in self.dots if not (0 <= x <= width and 0 <= y <= height)]
        if outside:
            raise ValueError(f"the dot {list(outside[0])} is outside field_px. Move it or enlarge the field.")
        if self.dot_s[0] > self.dot_s[1]:
            raise ValueError("dot_s must be [shortest, longest].")
        return self

    def dots_mm(self, variant: Variant) -> list[tuple[float, float]]:
        """Return one block's dots in millimetres from the centre, with y up."""
        width, height = self.field_px
        # Mirroring is through the centre, so it changes the sign of both x and y.
        scale = -self.field_mm_per_px if "mirrored" in variant else self.field_mm_per_px
        dots = [(scale * (x - width / 2), scale * (height / 2 - y)) for x, y in self.dots]
        return dots[::-1] if "reversed" in variant else dots

    def runs(self, participant: str) -> list[Run]:
        runs = []
        for number in range(1, self.n_runs + 1):
            rest_s = self.rest_s if number > 1 else 0.0
            runs.append(Run(number, number, "grid", rest_before_s=rest_s, validate_gaze=True))
        return runs
