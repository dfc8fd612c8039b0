"""Balls that bounce off each other and off the screen's edges, and keep their speed.

Collisions are solved at their exact times. So balls never overlap, and their positions depend only on the seed and
the time, whatever the refresh rate and however many frames are dropped. All arithmetic follows `stimuli.portable`.
"""

import math
from typing import NamedTuple

import numpy as np

from protocols.errors import OculabError
from stimuli import portable
from stimuli.portable import dot, length

_MAX_FILL = 0.3  # The share of the screen that the balls' bounding squares may cover.
_LEAST_SIDE_DIAMETERS = 3
_LEAST_APPROACH = 1e-6  # Balls that close in more slowly than this are only grazing, and do not collide.
_LEAST_SPEED_PX_S = 1e-9  # A slower ball has no direction.
_START_AREA = 0.9  # Balls start within this share of the screen's width and height.
_START_SPACING_DIAMETERS = 1.75
_LEAST_SPACING_DIAMETERS = 1.01
_SPACING_SHRINK = 0.999  # On a crowded screen, each place that does not fit lowers the spacing by this factor.


class _SpeedUp(NamedTuple):
    time: float = math.inf
    ball: int = 0
    factor: float = 1.0


class BallWorld:
    """The balls of one run. Lengths are pixels, speeds are pixels a second, and balls are counted from 0."""

    def __init__(
        self, count: int, diameter: float, speed: float, size: tuple[float, float], rng: np.random.Generator
    ) -> None:
        self._diameter = diameter
        self._limit = (np.array(size, dtype=float) - diameter) / 2
        self._positions = _scatter(count, diameter, size, rng)
        angles = [portable.uniform(rng, 0, math.tau) for _ in range(count)]
        self._velocities = speed * np.array([(portable.cos(angle), portable.sin(angle)) for angle in angles])
        self._pairs = np.triu_indices(count, 1)
        self._time = 0.0
        self._speed_up = _SpeedUp()
        self._find_next_collision()

    @property
    def speeds(self) -> np.ndarray:
        return length(self._velocities)

    def schedule_speed_up(self, time: float, ball: int, factor: float) -> None:
        self._speed_up = _SpeedUp(time, ball, factor)

    def positions_at(self, time: float) -> np.ndarray:
        """The positions as (balls, 2). Time must not run backwards from one call to the next."""
        while True:
            event_time = min(self._next_time, self._speed_up.time)
            if event_time > time:
                return self._positions + self._velocities * (time - self._time)
            self._positions += self._velocities * (event_time - self._time)
            self._time = event_time
            if event_time == self._speed_up.time:
                self._velocities[self._speed_up.ball] *= self._speed_up.factor
                self._speed_up = _SpeedUp()
            elif self._next_wall is not None:
                self._velocities[self._next_wall] *= -1
            else:
                self._collide(*self._next_pair)
            self._find_next_collision()

    def _find_next_collision(self) -> None:
        to_pair = self._seconds_to_each_pair()
        to_wall = self._seconds_to_each_wall()
        pair = int(to_pair.argmin())
        ball_and_axis = divmod(int(to_wall.argmin()), 2)
        first, second = self._pairs
        self._next_pair = (int(first[pair]), int(second[pair]))
        self._next_wall = ball_and_axis if to_wall[ball_and_axis] <= to_pair[pair] else None
        seconds = float(min(to_wall[ball_and_axis], to_pair[pair]))
        self._next_time = self._time + max(0.0, seconds)

    def _seconds_to_each_pair(self) -> np.ndarray:
        """When each pair of balls will touch: the smaller root of a quadratic equation, or infinity."""
        first, second = self._pairs
        apart = self._positions[first] - self._positions[second]
        closing = self._velocities[first] - self._velocities[second]
        approach = dot(apart, closing)
        clearance = dot(apart, apart) - self._diameter * self._diameter
        discriminant = approach * approach - dot(closing, closing) * clearance
        meet = (approach < -_LEAST_APPROACH) & (discriminant > 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(meet, clearance / (np.sqrt(discriminant) - approach), np.inf)

    def _seconds_to_each_wall(self) -> np.ndarray:
        """When each ball will reach the edge that it moves towards, as (balls, 2)."""
        distances = np.sign(self._velocities) * self._limit - self._positions
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self._velocities != 0, distances / self._velocities, np.inf)

    def _collide(self, first: int, second: int) -> None:
        """An elastic collision sets the new directions. Each ball then keeps its own speed."""
        normal = self._positions[first] - self._positions[second]
        normal /= length(normal)
        before = self._velocities[[first, second]]
        after = before - np.outer([1, -1], normal) * dot(before[0] - before[1], normal)
        old_speeds = length(before)[:, None]
        new_speeds = length(after)[:, None]
        restored = after * old_speeds / np.maximum(new_speeds, _LEAST_SPEED_PX_S)
        after = np.where(new_speeds > _LEAST_SPEED_PX_S, restored, -before)
        if dot(after[0] - after[1], normal) <= _LEAST_APPROACH:
            # Restoring the speeds let the faster ball catch up again, so both turn away instead.
            along = dot(after, normal)
            after += np.outer(np.abs(along) * [1, -1] - along, normal)
        self._velocities[[first, second]] = after


def require_room(count: int, diameter: float, size: tuple[float, float]) -> None:
    """Refuse balls that are too many or too large to move on this screen."""
    width, height = size
    too_many = count * diameter * diameter > _MAX_FILL * width * height
    too_large = _LEAST_SIDE_DIAMETERS * diameter > min(size)
    if too_many or too_large:
        raise OculabError(
            f"{count} balls of {diameter:.0f} px have no room to move on {width:.0f} x {height:.0f} px. "
            "Use fewer or smaller balls, or check the screen's size in the rig."
        )


def _scatter(count: int, diameter: float, size: tuple[float, float], rng: np.random.Generator) -> np.ndarray:
    """Random starting places with some space between them, since in SSB the balls stay there."""
    require_room(count, diameter, size)
    reaches = [_START_AREA * ((side - diameter) / 2) for side in size]
    positions = np.zeros((0, 2))
    spacing = _START_SPACING_DIAMETERS * diameter
    while len(positions) < count:
        place = np.array([portable.uniform(rng, -reach, reach) for reach in reaches])
        if np.all(length(positions - place) > spacing):
            positions = np.vstack([positions, place])
        else:
            spacing = max(_LEAST_SPACING_DIAMETERS * diameter, _SPACING_SHRINK * spacing)
    return positions
