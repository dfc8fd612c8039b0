"""What any simulated participant does: look, blink, read, answer. Their experimenter's keys come with them.

A behaviour is a generator that is advanced once a tick; a marker that calls for another one replaces it.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from experiments.simulation.body import Body
from experiments.simulation.eyes import Eyes
from experiments.simulation.head import CAP
from protocols.rig.settings import Rig
from protocols.session import scene
from protocols.session.markers import Marker

TICK_S = 0.01
_PATIENCE_S = 90.0  # then the experimenter goes on although the tracker is still blind
Behaviour = Iterator[None]


def bump(peak: float, at_s: float, width_s: float) -> Callable[[np.ndarray], np.ndarray]:
    return lambda t: peak * np.exp(-0.5 * ((t - at_s) / width_s) ** 2)


class Participant:
    wears, has_microphone = CAP, False

    def __init__(
        self, rig: Rig, eyes: Eyes, body: Body, now: float, person: np.random.Generator, day: np.random.Generator
    ) -> None:
        self.rig, self.eyes, self.body, self.now, self.rng = rig, eyes, body, now, day
        self.keys: list[str] = []
        self.row = np.full(scene.POSITIONS + 2, np.nan)
        self.seen_at = now
        self.attentive = False
        """While they attend to something, most blinks wait."""
        self._markers: deque[Marker] = deque()
        self._behaviour: Behaviour = self.look_around()
        self._suspended: Behaviour | None = None
        self._blink_gap_s, self._lambda_uv = person.uniform(4, 8), person.uniform(4, 9)
        self._next_blink = now + 2.0
        self._px_per_deg = rig.screen.px_per_deg
        self._early_key = any(fault.kind == "early-key" for fault in rig.simulation.faults)
        self.habits(person)

    def habits(self, person: np.random.Generator) -> None:
        """Draw what is particular to this person in this task."""

    def rehearse(self, script: Path, protocol: dict[str, object]) -> None:
        """Learn a lab's own task."""

    def see_marker(self, marker: Marker) -> None:
        self._markers.append(marker)

    def see_scene(self, row: np.ndarray, time: float) -> None:
        self.row, self.seen_at = row, time

    def advance(self, until: float) -> None:
        while self.now + TICK_S <= until:
            self.now += TICK_S
            while self._markers and self._markers[0].time <= self.now:
                marker = self._markers.popleft()
                if marker.event in ("run_start", "rest", "block_end"):
                    self.body.wear.new_run()
                if behaviour := self.react(marker):
                    self._behaviour, self.attentive = behaviour, False
            if next(self._behaviour, True):
                self._behaviour, self.attentive = self.look_around(), False
            if self.now >= self._next_blink:
                if not self.attentive or self.rng.random() < 0.6:
                    self.blink()
                    self._next_blink = self.now + 0.6 + self.rng.gamma(3, (self._blink_gap_s - 0.6) / 3)
                else:
                    self._next_blink = self.now + 1.0

    def react(self, marker: Marker) -> Behaviour | None:
        match marker.event:
            case "wait":
                return self.press([marker["key"]], after_s=_PATIENCE_S if "problem" in marker.fields else 1.0)
            case "validation_point":
                return self.fixate(marker["x"], marker["y"])
            case "pause":
                self._suspended = self._behaviour
                return self.look_around()
            case "resume":
                return self._suspended
            case "run_end" | "rest":
                if self._early_key and marker.event == "run_end":
                    self.keys.append(self.rig.keys.go_on)
                return self.look_around()
        return None

    def degrees(self, pixels: float) -> float:
        return math.degrees(math.atan(math.tan(math.radians(1)) * pixels / self._px_per_deg))

    def blink(self, depth: float = 1.0) -> None:
        closing_s, opening_s = self.rng.uniform(0.08, 0.11), self.rng.uniform(0.11, 0.17)
        self.eyes.blink(self.now, closing_s, opening_s, depth * self.rng.uniform(0.85, 1.15))

    def rest(self, seconds: float) -> Behaviour:
        for _ in range(round(seconds / TICK_S)):
            yield

    def saccade(self, x: float, y: float) -> Behaviour:
        """To a place in degrees. Each new fixation brings a lambda wave."""
        size = math.dist((x, y), self.eyes.position)
        end = self.eyes.saccade(self.now, x, y)
        self.body.emit("lambda", end, 0.2, bump(self._lambda_uv * min(1.0, size / 3), 0.1, 0.022))
        while self.now < end:
            yield

    def fixate(self, x_px: float, y_px: float) -> Behaviour:
        """A saccade that falls a little short, a correction, and then small movements about the place."""
        x, y = self.degrees(x_px), self.degrees(y_px)
        yield from self.rest(max(0.12, self.rng.normal(0.19, 0.02)))
        from_x, from_y = self.eyes.position
        gain = self.rng.normal(0.97, 0.025)
        self.attentive = True
        yield from self.saccade(from_x + gain * (x - from_x), from_y + gain * (y - from_y))
        yield from self.rest(0.13)
        while True:
            yield from self.saccade(x + self.rng.normal(0, 0.12), y + self.rng.normal(0, 0.12))
            yield from self.rest(self.rng.uniform(0.5, 1.2))

    def look_around(self, spread_deg: float = 3.5) -> Behaviour:
        while True:
            yield from self.rest(self.rng.uniform(0.3, 1.2))
            yield from self.saccade(self.rng.normal(0, spread_deg), self.rng.normal(0, spread_deg / 2))

    def press(self, keys: list[str], after_s: float) -> Behaviour:
        yield from self.rest(after_s)
        for key in keys:
            self.keys.append(key)
            yield from self.rest(0.12)

    def speak(self, seconds: float) -> None:
        def syllables(t: np.ndarray) -> np.ndarray:
            return 0.6 + 0.4 * np.sin(2 * np.pi * 4 * t)

        self.body.emit("speech", self.now, seconds, syllables)
        self.body.emit("cheek", self.now, seconds, lambda t: 12 * syllables(t))
