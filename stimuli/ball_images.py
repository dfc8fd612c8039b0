"""The pictures on the balls: a number with a ring of dots."""

import math
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from protocols.tasks.balls import Balls
from stimuli.portable import cos, sin, uniform

# These sizes are shares of the ball's diameter.
_DOT_RADIUS = 0.05
_RING_RADIUS = 0.36
_FONT_SIZE = 0.38

_LEAST_DOT_SPACING = 2.7  # The centres of neighbouring dots are at least this many dot radii apart.
_MAX_TILE_PX = 256
_OVERSAMPLE = 4
_ANGLE_DECIMALS = 6  # The last bits of a Dirichlet draw depend on the system, so they are rounded away.
MARGIN = 1.125  # A tile is this many diameters wide, so that the edge of the round mask falls on the ball's colour.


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
    """Draw the angles of each ball's dots for one block, in radians.

    Every possible number of dots occurs, if there are enough balls.
    """
    possible = np.arange(balls.min_dots, balls.max_dots + 1)
    each_once = rng.permutation(possible)
    further = rng.choice(possible, balls.count)
    counts = np.r_[each_once, further][: balls.count]
    least_gap = _LEAST_DOT_SPACING * _DOT_RADIUS / _RING_RADIUS
    patterns = []
    for count in counts:
        spare_angle = 2 * np.pi - count * least_gap
        gaps = least_gap + rng.dirichlet(np.full(count, 2.0)) * spare_angle
        angles = uniform(rng, 0, math.tau) + np.cumsum(gaps)
        patterns.append(tuple(angles.round(_ANGLE_DECIMALS).tolist()))
    return patterns


def atlas(balls: BallSet) -> tuple[Image.Image, int]:
    """Draw one square texture with all balls, first plain and then highlighted. Return it and its tiles per side."""
    columns = _power_of_two(math.sqrt(2 * len(balls.dot_angles)))
    tile = min(_MAX_TILE_PX, _power_of_two(balls.diameter_px * MARGIN))
    sheet = Image.new("RGB", (columns * tile, columns * tile), balls.colour)
    for number, angles in enumerate(balls.dot_angles, 1):
        ink = _markings(number, angles, tile)
        for state, colour in enumerate((balls.colour, balls.highlight)):
            row, column = divmod(state * len(balls.dot_angles) + number - 1, columns)
            white = Image.new("RGB", ink.size, "white")
            ground = Image.new("RGB", ink.size, colour)
            sheet.paste(Image.composite(white, ground, ink), (column * tile, row * tile))
    return sheet, columns


def round_mask(size: int = 128) -> np.ndarray:
    """Return a mask (size, size) that is -1 outside the ball and 1 inside, with a smooth edge."""
    x = np.arange(size) - (size - 1) / 2
    distance = np.sqrt(x * x + x[:, None] * x[:, None])
    radius = size / 2 / MARGIN
    return np.clip(1.5 * (radius - distance), -1, 1)


def _markings(number: int, angles: tuple[float, ...], tile: int) -> Image.Image:
    """Draw a ball's number and dots in white on black, in a square of `tile` pixels."""
    size = tile * _OVERSAMPLE
    diameter = size / MARGIN
    centre = size / 2
    ink = Image.new("L", (size, size))
    draw = ImageDraw.Draw(ink)
    font = ImageFont.load_default(_FONT_SIZE * diameter)
    draw.text((centre, centre), str(number), 255, font, anchor="mm", stroke_width=size // 128)
    for angle in angles:
        x = centre + _RING_RADIUS * diameter * cos(angle)
        y = centre + _RING_RADIUS * diameter * sin(angle)
        radius = _DOT_RADIUS * diameter
        draw.ellipse((x - radius, y - radius, x + radius, y + radius), 255)
    return ink.reduce(_OVERSAMPLE)


def _power_of_two(least: float) -> int:
    """Return the smallest power of two that is at least `least`."""
    return 2 ** math.ceil(math.log2(least))
