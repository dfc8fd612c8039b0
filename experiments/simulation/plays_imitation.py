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
_PHASES = np.linspace(0, 1, 65)  # One cycle of a movement is tabulated at these phases.
_ONSET_S = 0.2
_RELEASE_S = 0.3
_LIDS_CLOSED = 0.3  # They blink when the face's lids are closed further than this.
_SACCADIC = ("look_sideways", "look_up_down")  # In these movements the eyes jump from side to side.
_HEAD_TURN_DEG = 16
_HEAD_BEND_DEG = 14
_MAX_PURSUIT_STEP_DEG = 3  # A target that is further away takes a saccade.


class Imitator(Participant):
    """Wears a forehead band, and copies each movement with their eyes and muscles."""

    wears = BAND

    def habits(self, person: np.random.Generator) -> None:
        self._reach_x_deg = person.uniform(20, 30)
        self._reach_y_deg = person.uniform(14, 20)
        self._vigour = person.uniform(0.7, 1.3)
        self._efforts: list[Pulse] = []

    def react(self, marker: Marker) -> Behaviour | None:
        if marker.event in ("black", "run_end", "pause"):
            for pulse in self._efforts:
                self._release(pulse)
            self._efforts = []
        if marker.event == "movement":
            return self._copy(marker["movement"], marker["cycle_s"])
        if marker.event == "black":
            return self.look_around()
        return super().react(marker)

    def _release(self, pulse: Pulse) -> None:
        """Let go of an effort gradually, since no real movement makes a step in the skin's potential."""
        level = float(pulse.wave(np.array(self.now - pulse.start)))
        pulse.stop = self.now
        self.body.emit(pulse.source, self.now, _RELEASE_S, lambda t: level * (1 - t / _RELEASE_S))

    def _copy(self, movement: str, cycle_s: float) -> Behaviour:
        """Follow the face's pose. Now and then they glance at another part of the face."""
        yield from self.rest(self.rng.uniform(0.2, 0.4))
        start = self.now
        self._exert(movement, cycle_s)
        saccadic = movement in _SACCADIC
        glance_x, glance_y = 0.0, 0.0
        next_glance = self.now
        last_side = 0.0
        was_closed = False
        while True:
            face = pose(movement, (self.now - start) / cycle_s)
            closed = face.lids > _LIDS_CLOSED
            if closed and not was_closed:
                self.blink(1.2)
            was_closed = closed
            self.attentive = movement == "blink"

            gaze_x, gaze_y = face.gaze_x, face.gaze_y
            if saccadic:
                gaze_x, gaze_y = float(np.sign(gaze_x)), float(np.sign(gaze_y))
            side = gaze_x + gaze_y
            glances = self.now >= next_glance or (saccadic and side != last_side)
            if glances:
                glance_x, glance_y = self.rng.normal(0, 3.5), self.rng.normal(0, 2)
                last_side = side
                next_glance = self.now + self.rng.uniform(0.6, 1.8)

            # The eyes stay on the screen while the head turns, so in the head they turn the other way.
            x = self._reach_x_deg * gaze_x - _HEAD_TURN_DEG * face.yaw + glance_x
            y = self._reach_y_deg * gaze_y + _HEAD_BEND_DEG * face.bend + glance_y
            if glances or math.dist((x, y), self.eyes.position) > _MAX_PURSUIT_STEP_DEG:
                yield from self.saccade(x, y)
            else:
                self.eyes.move(self.now + TICK_S, x, y)
                yield

    def _exert(self, movement: str, cycle_s: float) -> None:
        """Set the movement's sources to work, in step with the face, until they are released."""
        part, sources = _EFFORT.get(movement, ("", {}))
        for source, microvolts in sources.items():
            levels = np.array([getattr(pose(movement, phase), part) for phase in _PHASES])
            if part == "swallow":
                levels = np.sin(np.pi * levels) ** 2
            levels *= microvolts * self._vigour * self.rng.uniform(0.75, 1.25)

            def wave(t: np.ndarray, levels: np.ndarray = levels) -> np.ndarray:
                phase = t / cycle_s % 1
                return np.interp(phase, _PHASES, levels) * np.minimum(1, t / _ONSET_S)

            self._efforts.append(self.body.emit(source, self.now, math.inf, wave))
