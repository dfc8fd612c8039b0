"""Balls that bounce off each other and the screen's edges, and keep their speed.

Collisions are solved at their exact times. So balls never overlap, and positions depend on the seed and
the time alone, whatever the refresh rate and however many frames are dropped.
"""

import math

import numpy as np

from protocols.errors import OculabError

_MAX_FILL = 0.3


class BallWorld:
    def __init__(
        self, count: int, diameter: float, speed: float, size: tuple[float, float], rng: np.random.Generator
    ) -> None:
        self._diameter = diameter
        self._limit = (np.array(size, dtype=float) - diameter) / 2
        self._positions = _scatter(count, diameter, size, rng)
        angles = rng.uniform(0, 2 * np.pi, count)
        self._velocities = speed * np.c_[np.cos(angles), np.sin(angles)]
        self._pairs = np.triu_indices(count, 1)
        self._time = 0.0
        self._speed_up = (math.inf, 0, 1.0)
        self._plan()

    @property
    def speeds(self) -> np.ndarray:
        return np.hypot(*self._velocities.T)

    def schedule_speed_up(self, time: float, ball: int, factor: float) -> None:
        self._speed_up = (time, ball, factor)

    def positions_at(self, time: float) -> np.ndarray:
        """(balls, 2). Time must not run backwards from one call to the next."""
        while (event := min(self._next_time, self._speed_up[0])) <= time:
            self._positions += self._velocities * (event - self._time)
            self._time = event
            if event == self._speed_up[0]:
                self._velocities[self._speed_up[1]] *= self._speed_up[2]
                self._speed_up = (math.inf, 0, 1.0)
            elif self._next_wall is not None:
                self._velocities[self._next_wall] *= -1
            else:
                self._collide(*self._next_pair)
            self._plan()
        return self._positions + self._velocities * (time - self._time)

    def _plan(self) -> None:
        """Find the next collision."""
        positions, velocities = self._positions, self._velocities
        first, second = self._pairs
        apart, closing = positions[first] - positions[second], velocities[first] - velocities[second]
        approach = (apart * closing).sum(axis=1)
        clearance = (apart**2).sum(axis=1) - self._diameter**2
        discriminant = approach**2 - (closing**2).sum(axis=1) * clearance
        with np.errstate(divide="ignore", invalid="ignore"):
            meet = (approach < -1e-6) & (discriminant > 0)
            to_pair = np.where(meet, clearance / (np.sqrt(discriminant) - approach), np.inf)
            to_wall = np.where(velocities != 0, (np.sign(velocities) * self._limit - positions) / velocities, np.inf)
        pair, wall = int(to_pair.argmin()), divmod(int(to_wall.argmin()), 2)
        self._next_pair = (int(first[pair]), int(second[pair]))
        self._next_wall = wall if to_wall[wall] <= to_pair[pair] else None
        self._next_time = self._time + max(0.0, float(min(to_wall[wall], to_pair[pair])))

    def _collide(self, a: int, b: int) -> None:
        """An elastic collision sets the directions; each ball then keeps its own speed."""
        normal = self._positions[a] - self._positions[b]
        normal /= math.hypot(*normal)
        before = self._velocities[[a, b]]
        speeds = np.hypot(*before.T)[:, None]
        after = before - np.outer([1, -1], normal) * ((before[0] - before[1]) @ normal)
        norms = np.hypot(*after.T)[:, None]
        after = np.where(norms > 1e-9, after * speeds / np.maximum(norms, 1e-9), -before)
        if (after[0] - after[1]) @ normal <= 1e-6:
            # Restoring the speeds let the faster ball catch up again, so both turn away instead.
            along = after @ normal
            after += np.outer(np.abs(along) * [1, -1] - along, normal)
        self._velocities[[a, b]] = after


def require_room(count: int, diameter: float, size: tuple[float, float]) -> None:
    if count * diameter**2 > _MAX_FILL * size[0] * size[1] or 3 * diameter > min(size):
        raise OculabError(
            f"{count} balls of {diameter:.0f} px have no room to move on {size[0]:.0f} x {size[1]:.0f} px. "
            "Use fewer or smaller balls, or check the screen's size in the rig."
        )


def _scatter(count: int, diameter: float, size: tuple[float, float], rng: np.random.Generator) -> np.ndarray:
    """Starting places with some space between them, since in SSB the balls stay there."""
    require_room(count, diameter, size)
    limit = (np.array(size, dtype=float) - diameter) / 2
    positions, spacing = np.zeros((0, 2)), 1.75 * diameter
    while len(positions) < count:
        place = rng.uniform(-0.9 * limit, 0.9 * limit)
        if np.all(np.hypot(*(positions - place).T) > spacing):
            positions = np.vstack([positions, place])
        else:
            spacing = max(1.01 * diameter, 0.999 * spacing)
    return positions
