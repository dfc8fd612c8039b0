"""Moving balls (Zhao et al. 2019): select moving or static balls, find the fast one, count dots."""

from collections.abc import Iterator

from experiments.closed_loop.gate import Gate
from experiments.session.stage import Stage
from experiments.tasks.questions import ask_number, ask_rating
from experiments.tasks.task import Task
from protocols.errors import OculabError
from protocols.rig.settings import Rig
from protocols.session.markers import Marker
from protocols.tasks.balls import CONDITIONS, INTENTIONAL, RATINGS, BallsProtocol
from protocols.tasks.base import Run
from protocols.tasks.counting import found_balls
from protocols.tasks.selection import Selector
from stimuli.ball_images import BallSet, dot_patterns
from stimuli.physics import BallWorld, require_room
from stimuli.portable import uniform
from stimuli.views import BallsView, TextView

_LINGER_S = 0.8  # the last green ball stays long enough for its epoch


class BallsTask(Task):
    def __init__(self, protocol: BallsProtocol, rig: Rig) -> None:
        self.protocol, self._screen = protocol, rig.screen
        self._size = (rig.screen.width_px, rig.screen.height_px)
        require_room(protocol.balls.count, protocol.balls.diameter_on(rig.screen), self._size)
        if rig.gaze.source == "none":
            raise OculabError('The balls task needs gaze. Set gaze.source to "lsl" in the rig, or try --mouse.')
        self._gate = Gate(protocol.closed_loop)

    def length_s(self, run: Run) -> float:
        return 30.0 if run.label == RATINGS else self.protocol.run_s

    def before_rest(self, stage: Stage, run: Run) -> None:
        self._gate.start_training(stage, run)

    def introduce(self, stage: Stage, run: Run) -> None:
        if run.label == RATINGS:
            return
        self._gate.await_training(stage, run)
        protocol, last = self.protocol, self.protocol.balls.count
        text = getattr(protocol.texts, run.label)
        if run.label in INTENTIONAL:
            text = text.format(order=f"1 → {last}" + (" → 1" if protocol.descending else ""))
        stage.wait(f"{protocol.texts.practice}\n\n{text}" if run.practice else text, f"Next is {run.label}.")

    def perform(self, stage: Stage, run: Run) -> None:
        if run.label == RATINGS:
            self._rate(stage)
            return
        settings, screen = self.protocol.balls, self._screen
        rng = stage.rng("run", run.block, run.label)
        patterns = dot_patterns(settings, stage.rng("images", run.block))
        diameter = settings.diameter_on(screen)
        shuffled = tuple(patterns[index] for index in rng.permutation(settings.count))
        speed = 0.0 if run.label == "SSB" else settings.speed_on(screen)
        world = BallWorld(settings.count, diameter, speed, self._size, rng)
        balls = BallSet(shuffled, diameter, settings.colour, settings.highlight)
        play = _Play(stage, self.protocol, run, balls, world, self._gate)
        {"FA": play.find_accelerated, "CT": play.count_dots}.get(run.label, play.select)()

    def _rate(self, stage: Stage) -> None:
        texts = self.protocol.texts
        for condition in self.protocol.order or CONDITIONS:
            question = getattr(texts, f"rate_{condition}")
            value = ask_rating(stage, condition, question, (texts.easy, texts.difficult), texts.rate_help)
            stage.mark("rating", condition=condition, value=value)
            stage.hold(TextView(), 0.3)


class _Play:
    """One run. The gaze rule is the same in every condition; only SMB and SSB show its result."""

    def __init__(
        self, stage: Stage, protocol: BallsProtocol, run: Run, balls: BallSet, world: BallWorld, gate: Gate
    ) -> None:
        self._stage, self._protocol, self._run, self._balls, self._world = stage, protocol, run, balls, world
        self._selector, self._gate = Selector.of(protocol, stage.rig), gate
        self._rng = stage.rng("task", run.block, run.label)
        self._go_on = stage.rig.keys.go_on
        self._highlight = self._wanted = self._fast_ball = self._last_ball = 0
        self._events: list[Marker] = []
        gate.reset()
        stage.prepare(BallsView(balls, world.positions_at(0.0)))
        stage.mark("balls_start", condition=run.label, dots=balls.dot_counts, light=True)
        self._started = stage.clock

    @property
    def _elapsed_s(self) -> float:
        return self._stage.clock - self._started

    def select(self) -> None:
        targets = self._protocol.targets()
        for done, self._wanted in enumerate(targets):
            self._stage.console.say(
                f"Watch the selection. Ball {self._wanted} is next ({done} of {len(targets)} done)."
            )
            if not any(self._highlight == self._wanted for _ in self._frames(self._protocol.run_s)):
                break
        self._wanted = 0
        for _ in self._frames(self._elapsed_s + _LINGER_S):
            pass
        self._end()

    def find_accelerated(self) -> None:
        stage, protocol = self._stage, self._protocol
        at_s = uniform(self._rng, *protocol.speed_up_after_s)
        target = int(self._rng.integers(protocol.balls.count)) + 1
        self._world.schedule_speed_up(at_s, target - 1, 1 + protocol.speed_up)
        stage.console.say(f"Press {self._go_on.upper()} when the participant names a ball.")
        if not self._until_key(at_s):
            self._fast_ball = target
            stage.mark("speed_up", ball=target)
            self._until_key(protocol.run_s)
        self._end()
        answer = ask_number(stage, "fast_ball", protocol.texts.fast_question, protocol.texts.type_answer)
        correct = answer == self._fast_ball != 0
        stage.mark("answer", condition="FA", answer=answer, target=target, correct=correct)
        stage.console.note(f"FA: the answer was {answer}, and the target ball {target}.")

    def count_dots(self) -> None:
        stage, protocol, counts = self._stage, self._protocol, self._balls.dot_counts
        for prompt in range(1, protocol.dot_prompts + 1):
            dots = int(self._rng.choice(sorted(set(counts))))
            self._events.append(stage.mark("dot_prompt", dots=dots, prompt=prompt, of=protocol.dot_prompts))
            stage.console.say(
                f'Say "{dots} dots" ({prompt} of {protocol.dot_prompts}). '
                f"Press {self._go_on.upper()} when the participant has found a ball."
            )
            self._until_key(protocol.run_s * prompt / protocol.dot_prompts)
        self._end()
        answer = ask_number(stage, "sum", protocol.texts.sum_question, protocol.texts.type_answer)
        found = found_balls(self._events, counts)
        stage.mark("answer", condition="CT", answer=answer, found=found, correct=answer == sum(found))
        stage.console.note(
            f"CT: the answer was {answer}. By gaze they found {' + '.join(map(str, found))} = {sum(found)}."
        )

    def _until_key(self, limit_s: float) -> bool:
        frames = self._frames(limit_s)
        next(frames, None)  # a key from before this prompt does not count
        return any(self._go_on in keys for keys in frames)

    def _frames(self, limit_s: float) -> Iterator[list[str]]:
        """Show the balls until this time of the run, and yield each frame's keys."""
        stage, half_frame = self._stage, self._stage.period_s / 2
        while self._elapsed_s < limit_s - half_frame:
            trigger = self._announce(self._last_ball) if self._last_ball else None
            for decided, accepted in self._gate.decide(stage, trigger):
                if not accepted:
                    self._selector.release()
                elif self._run.label in INTENTIONAL:
                    self._highlight = decided["ball"]
            frame = stage.flip(BallsView(self._balls, self._world.positions_at(self._elapsed_s), self._highlight))
            self._last_ball = self._selector.update(frame.time, frame.row)
            yield frame.keys

    def _announce(self, ball: int) -> Marker:
        wanted = ball == self._wanted
        fields = {"condition": self._run.label, "ball": ball, "wanted": wanted, "fast": ball == self._fast_ball}
        x, y = self._world.positions_at(self._elapsed_s)[ball - 1].round(1).tolist()
        self._events.append(self._stage.mark("trigger", **fields, x=x, y=y, light=True))
        return self._events[-1]

    def _end(self) -> None:
        self._stage.mark("balls_end", light=True)
        self._stage.hold(TextView(), 0.3)
