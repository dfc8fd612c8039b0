"""The simulated participant in the moving-balls task."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from experiments.simulation.participant import TICK_S, Behaviour, Participant, bump
from protocols.session import scene
from protocols.session.markers import Marker

_EXPECTANCY = {"SMB": 1.0, "SSB": 1.0, "FA": 0.55, "CT": 0.12}
_USUAL_WAIT_S = 0.58  # from landing on a ball to its feedback, with the paper's window and latency
_PURSUIT_GAIN, _PURSUIT_LATENCY_S, _CATCH_UP_DEG = 0.98, 0.15, 0.8
_DIFFICULTY = {"SMB": (19, 15), "SSB": (10, 8), "FA": (72, 16), "CT": (46, 20)}


class BallsPlayer(Participant):
    has_microphone = True

    def habits(self, person: np.random.Generator) -> None:
        self._expectancy_uv = self.rig.simulation.expectancy_uv * person.lognormal(-0.06, 0.35)
        self._glances = person.uniform(7, 12)
        self._velocities: deque[tuple[float, np.ndarray]] = deque(maxlen=400)
        self._condition, self._dots = "", [0]
        self._sum = self._suspect = 0
        self._descending, self._run_s = True, 120.0

    def see_scene(self, row: np.ndarray, time: float) -> None:
        if len(row) == len(self.row) and time > self.seen_at and row[-1] == row[-1] and self.row[-1] == self.row[-1]:
            self._velocities.append((time, (row - self.row)[scene.POSITIONS :] / (time - self.seen_at)))
        super().see_scene(row, time)

    def react(self, marker: Marker) -> Behaviour | None:
        match marker.event:
            case "run_start":
                self._descending = marker["protocol"]["descending"]
                self._run_s = marker["protocol"]["run_s"]
            case "balls_start":
                self._condition, self._dots, self._sum, self._suspect = marker["condition"], marker["dots"], 0, 0
                self._velocities.clear()
                return {"FA": self._find_fast, "CT": self.look_around}.get(self._condition, self._select_all)()
            case "dot_prompt":
                return self._find_dots(marker["dots"], self._run_s / marker["of"])
            case "balls_end":
                return self.look_around()
            case "question":
                return self._answer(marker)
        return super().react(marker)

    def _select_all(self) -> Behaviour:
        count = len(self._dots)
        yield from self.rest(0.3)
        for ball in [*range(1, count + 1), *(range(count - 1, 0, -1) if self._descending else ())]:
            yield from self._search(self.rng.poisson(self._glances), but=ball)
            if self.rng.random() < self.rig.simulation.wrong_ball_rate:
                yield from self._select(self._any_ball(but=ball))
            while self.row[scene.HIGHLIGHT] != ball:
                yield from self._select(ball)

    def _select(self, ball: int) -> Behaviour:
        def green() -> bool:
            return bool(self.row[scene.HIGHLIGHT] == ball)

        yield from self._dwell(ball, 1.6, green)
        if green():
            self.body.emit("feedback", self.now, 0.7, bump(6.0, 0.3, 0.08))
            yield from self._pursue(ball, self.rng.uniform(0.25, 0.4))
        else:
            yield from self._search(3, but=ball)

    def _find_fast(self) -> Behaviour:
        """Compares balls, and needs to see the fast one several times to be sure."""
        sightings, needed, started = 0, int(self.rng.integers(3, 6)), self.now
        yield from self.rest(0.3)
        while sightings < needed or self.now - started < 0.5 * self._run_s:
            yield from self._search(self.rng.poisson(self._glances))
            ball = self._suspect if self._suspect and self.rng.random() < 0.3 else self._any_ball()
            yield from self._dwell(ball, self.rng.uniform(0.8, 1.6))
            speeds = np.hypot(*self._velocity(0.0).reshape(-1, 2).T)
            if speeds[ball - 1] * self.rng.normal(1, 0.035) > 1.1 * np.median(speeds):
                sightings, self._suspect = sightings * (ball == self._suspect) + 1, ball
        self.speak(0.7)
        yield from self.press([self.rig.keys.go_on], after_s=1.0)

    def _find_dots(self, dots: int, share_s: float) -> Behaviour:
        """Counts the dots of one ball after another, looking about in between."""
        done_by = self.now + 0.75 * share_s
        self.speak(0.8)  # the experimenter's voice
        yield from self.rest(0.8)
        matches = [number for number, count in enumerate(self._dots, 1) if count == dots]
        others = [int(n) + 1 for n in self.rng.permutation(len(self._dots)) if n + 1 not in matches]
        for ball in others[: self.rng.poisson(4)]:
            yield from self._search(self.rng.poisson(0.9 * self._glances) if self.now + 5 < done_by else 1, but=ball)
            if self.now + 2.5 > done_by:
                break
            yield from self._dwell(ball, self.rng.uniform(0.8, 1.3))
        ball = int(self.rng.choice(matches))
        yield from self._dwell(ball, self.rng.uniform(0.8, 1.3))
        self._sum += ball + int(self.rng.random() < 0.03)
        self.speak(0.4)
        yield from self.press([self.rig.keys.go_on], after_s=0.5)

    def _answer(self, question: Marker) -> Behaviour:
        if question["kind"] == "rating":
            steps = round((np.clip(self.rng.normal(*_DIFFICULTY[question["condition"]]), 0, 100) - 50) / 2)
            tens, twos = divmod(abs(steps), 5)
            keys = ["up" if steps > 0 else "down"] * tens + ["right" if steps > 0 else "left"] * twos
        else:
            self.speak(0.6)
            keys = list(str(self._sum if question["kind"] == "sum" else self._suspect or self._any_ball()))
        yield from self.press([*keys, "return"], after_s=0.8)

    def _search(self, glances: int, but: int = 0) -> Behaviour:
        """Each glance is too short to select anything."""
        recent = deque([but], maxlen=3)
        for _ in range(glances):
            ball = self._any_ball(*recent, but=but)
            recent.append(ball)
            yield from self._jump_to(ball)
            yield from self._pursue(ball, self.rng.uniform(0.15, 0.24))

    def _dwell(self, ball: int, seconds: float, until: Callable[[], bool] = lambda: False) -> Behaviour:
        """Pursue a ball, while the expectancy wave builds up."""
        yield from self._jump_to(ball)
        size = self._expectancy_uv * _EXPECTANCY[self._condition] * self.rng.gamma(4, 0.25)
        wave = self.body.emit("expectancy", self.now, seconds, lambda t: -size * np.minimum(t / _USUAL_WAIT_S, 1.4))
        self.attentive = True
        yield from self._pursue(ball, seconds, until)
        self.attentive = False
        wave.stop = self.now
        reached = float(wave.wave(np.array(self.now - wave.start)))
        self.body.emit("expectancy", self.now, 0.4, lambda t: reached * np.clip((0.4 - t) / 0.3, 0, 1))

    def _jump_to(self, ball: int) -> Behaviour:
        x, y = self._place(ball, ahead_s=0.05)
        yield from self.saccade(x + self.rng.normal(0, 0.2), y + self.rng.normal(0, 0.2))

    def _pursue(self, ball: int, seconds: float, until: Callable[[], bool] = lambda: False) -> Behaviour:
        """The eyes match the velocity that the ball had a moment ago, so a bounce takes a catch-up saccade."""
        end, per_px, may_jump = self.now + seconds, self.degrees(1.0), self.now + 0.1
        while self.now < end and not until():
            (x, y), (ball_x, ball_y) = self.eyes.position, self._place(ball)
            if math.hypot(ball_x - x, ball_y - y) > _CATCH_UP_DEG and self.now > may_jump:
                yield from self.saccade(*self._place(ball, ahead_s=0.025))
                may_jump = self.now + 0.12
                continue
            vx, vy = (self._velocity(_PURSUIT_LATENCY_S)[2 * ball - 2 : 2 * ball] * per_px).tolist()
            step_x, step_y = _PURSUIT_GAIN * vx + 2 * (ball_x - x), _PURSUIT_GAIN * vy + 2 * (ball_y - y)
            self.eyes.move(self.now + TICK_S, x + TICK_S * step_x, y + TICK_S * step_y)
            yield

    def _place(self, ball: int, ahead_s: float = 0.0) -> tuple[float, float]:
        column = 2 * ball - 2
        place = self.row[scene.POSITIONS + column : scene.POSITIONS + column + 2].tolist()
        if len(place) < 2 or math.isnan(place[1]):
            return self.eyes.position
        vx, vy = self._velocity(0.0)[column : column + 2].tolist()
        lead_s = min(0.1, self.now - self.seen_at) + ahead_s
        return self.degrees(place[0] + lead_s * vx), self.degrees(place[1] + lead_s * vy)

    def _velocity(self, ago_s: float) -> np.ndarray:
        if not self._velocities:
            return np.zeros(2 * len(self._dots))
        while len(self._velocities) > 1 and self._velocities[1][0] <= self.now - _PURSUIT_LATENCY_S:
            self._velocities.popleft()
        return self._velocities[0 if ago_s else -1][1]

    def _any_ball(self, *avoid: int, but: int = 0) -> int:
        numbers = [number for number in range(1, len(self._dots) + 1) if number != but]
        choice = [number for number in numbers if number not in avoid] or numbers
        return choice[int(self.rng.integers(len(choice)))]
