"""The simulated participant copying the face."""

import math

import numpy as np

from experiments.simulation.body import Pulse
from experiments.simulation.head import BAND
from experiments.simulation.participant import TICK_S, Behaviour, Participant
from protocols.session.markers import Marker
from stimuli.poses import pose

# For each movement: the part of the pose that drives it, and each source's microvolts at full effort.
_EFFORT: dict[str, tuple[str, dict[str, float]]] = {
    "bend_head": ("bend", {"nod": 22, "throat": 10, "frontalis": 8}),
    "shake_head": ("yaw", {"turn": 16, "throat": 12}),
    "clench_teeth": ("clench", {"temporalis": 190, "cheek": 50, "skin-temporalis": 45}),
    "swallow": ("swallow", {"throat": 110, "skin-throat": 90, "temporalis": 22}),
    "squint": ("squint", {"orbicularis": 75, "corrugator": 22, "skin-orbicularis": 45}),
    "raise_brows": ("brows", {"frontalis": 65, "skin-frontalis": 55}),
    "scowl": ("scowl", {"corrugator": 130, "frontalis": 45, "orbicularis": 22, "skin-corrugator": 80}),
    "smile": ("smile", {"cheek": 70, "orbicularis": 18, "skin-cheek": 50}),
    "scratch_cheek": ("scratch", {"touch": 70, "cheek": 10}),
    "open_mouth": ("mouth", {"throat": 55, "temporalis": 25, "skin-temporalis": 22, "skin-cheek": 35}),
}
_PHASES = np.linspace(0, 1, 65)


class Imitator(Participant):
    wears = BAND

    def habits(self, person: np.random.Generator) -> None:
        self._reach_deg = person.uniform(20, 30), person.uniform(14, 20)
        self._vigour = person.uniform(0.7, 1.3)
        self._efforts: list[Pulse] = []

    def react(self, marker: Marker) -> Behaviour | None:
        if marker.event in ("black", "run_end", "pause"):
            for pulse in self._efforts:
                # Let go over a third of a second: a step in the skin's potential would be no movement at all.
                level, pulse.stop = float(pulse.wave(np.array(self.now - pulse.start))), self.now
                self.body.emit(pulse.source, self.now, 0.3, lambda t, level=level: level * (1 - t / 0.3))  # type: ignore[misc]
            self._efforts = []
        if marker.event == "movement":
            return self._copy(marker["movement"], marker["cycle_s"])
        return self.look_around() if marker.event == "black" else super().react(marker)

    def _copy(self, movement: str, cycle_s: float) -> Behaviour:
        yield from self.rest(self.rng.uniform(0.2, 0.4))
        start, wander, next_glance, side = self.now, (0.0, 0.0), self.now, 0.0
        self._exert(movement, cycle_s)
        wide, high = self._reach_deg
        closed = False
        while True:
            now = pose(movement, (self.now - start) / cycle_s)
            if now.lids > 0.3 and not closed:
                self.blink(1.2)
            closed = now.lids > 0.3
            self.attentive = movement == "blink"
            jumps = movement in ("look_sideways", "look_up_down")
            gaze_x, gaze_y = (
                (float(np.sign(now.gaze_x)), float(np.sign(now.gaze_y))) if jumps else (now.gaze_x, now.gaze_y)
            )
            # The eyes stay on the screen while the head turns, so in the head they turn the other way.
            x, y = wide * gaze_x - 16 * now.yaw, high * gaze_y + 14 * now.bend
            glance = self.now >= next_glance or (jumps and gaze_x + gaze_y != side)
            if glance:
                wander, side = (self.rng.normal(0, 3.5), self.rng.normal(0, 2)), gaze_x + gaze_y
                next_glance = self.now + self.rng.uniform(0.6, 1.8)
            target = (x + wander[0], y + wander[1])
            if glance or math.dist(target, self.eyes.position) > 3:
                yield from self.saccade(*target)
            else:
                self.eyes.move(self.now + TICK_S, *target)
                yield

    def _exert(self, movement: str, cycle_s: float) -> None:
        part, sources = _EFFORT.get(movement, ("", {}))
        for source, microvolts in sources.items():
            levels = np.array([getattr(pose(movement, phase), part) for phase in _PHASES])
            if part == "swallow":
                levels = np.sin(np.pi * levels) ** 2
            levels *= microvolts * self._vigour * self.rng.uniform(0.75, 1.25)

            def wave(t: np.ndarray, levels: np.ndarray = levels) -> np.ndarray:
                return np.interp(t / cycle_s % 1, _PHASES, levels) * np.minimum(1, t / 0.2)

            self._efforts.append(self.body.emit(source, self.now, math.inf, wave))
