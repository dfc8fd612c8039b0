"""The pictures on the balls: a number with a ring of dots."""

import math
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from protocols.tasks.balls import Balls
from stimuli.portable import cos, sin, uniform

_DOT_RADIUS, _RING_RADIUS = 0.05, 0.36  # in diameters
_OVERSAMPLE = 4
_ANGLE_DECIMALS = 6  # The last bits of a Dirichlet draw depend on the system, so they are rounded away.
MARGIN = 1.125  # a tile is this many diameters wide, so that the round mask's edge falls on the ball's colour


@dataclass(frozen=True)
class BallSet:
    """The balls of one run, in the order of their numbers."""

    dot_angles: tuple[tuple[float, ...], ...]
    diameter_px: float
    colour: str
    highlight: str

    @property
    def dot_counts(self) -> list[int]:
        return [len(angles) for angles in self.dot_angles]


def dot_patterns(balls: Balls, rng: np.random.Generator) -> list[tuple[float, ...]]:
    """One block's images. Every count of dots occurs if there are balls enough."""
    possible = np.arange(balls.min_dots, balls.max_dots + 1)
    counts = np.r_[rng.permutation(possible), rng.choice(possible, balls.count)][: balls.count]
    least = 2.7 * _DOT_RADIUS / _RING_RADIUS
    patterns = []
    for count in counts:
        gaps = least + rng.dirichlet(np.full(count, 2.0)) * (2 * np.pi - count * least)
        angles = uniform(rng, 0, math.tau) + np.cumsum(gaps)
        patterns.append(tuple(angles.round(_ANGLE_DECIMALS).tolist()))
    return patterns


def atlas(balls: BallSet) -> tuple[Image.Image, int]:
    """One square texture with every ball, plain and then highlighted, and its number of tiles a side."""
    columns = _power_of_two(math.sqrt(2 * len(balls.dot_angles)))
    tile = min(256, _power_of_two(balls.diameter_px * MARGIN))
    sheet = Image.new("RGB", (columns * tile,) * 2, balls.colour)
    for number, angles in enumerate(balls.dot_angles, 1):
        ink = _markings(number, angles, tile)
        for state, colour in enumerate((balls.colour, balls.highlight)):
            row, column = divmod(state * len(balls.dot_angles) + number - 1, columns)
            face = Image.composite(Image.new("RGB", ink.size, "white"), Image.new("RGB", ink.size, colour), ink)
            sheet.paste(face, (column * tile, row * tile))
    return sheet, columns


def round_mask(size: int = 128) -> np.ndarray:
    """From -1 outside the ball to 1 inside, with a smooth edge."""
    x = np.arange(size) - (size - 1) / 2
    return np.clip(1.5 * (size / 2 / MARGIN - np.sqrt(x * x + x[:, None] * x[:, None])), -1, 1)


def _markings(number: int, angles: tuple[float, ...], tile: int) -> Image.Image:
    size = tile * _OVERSAMPLE
    diameter, centre = size / MARGIN, size / 2
    ink = Image.new("L", (size, size))
    draw = ImageDraw.Draw(ink)
    font = ImageFont.load_default(0.38 * diameter)
    draw.text((centre, centre), str(number), 255, font, anchor="mm", stroke_width=size // 128)
    for angle in angles:
        x, y = (centre + _RING_RADIUS * diameter * part for part in (cos(angle), sin(angle)))
        radius = _DOT_RADIUS * diameter
        draw.ellipse((x - radius, y - radius, x + radius, y + radius), 255)
    return ink.reduce(_OVERSAMPLE)


def _power_of_two(least: float) -> int:
    return 2 ** math.ceil(math.log2(least))
