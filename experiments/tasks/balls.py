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

_LINGER_S = 0.8  # The last green ball stays long enough for its epoch.
_BLANK_S = 0.3  # The screen is empty for this long after a run or a rating.
_RATINGS_LENGTH_S = 30.0


class BallsTask(Task):
    """The four conditions of the moving-balls task, and the ratings of their difficulty."""

    def __init__(self, protocol: BallsProtocol, rig: Rig) -> None:
        self.protocol = protocol
        self._screen = rig.screen
        self._size = (rig.screen.width_px, rig.screen.height_px)
        require_room(protocol.balls.count, protocol.balls.diameter_on(rig.screen), self._size)
        if rig.gaze.source == "none":
            raise OculabError('The balls task needs gaze. Set gaze.source to "lsl" in the rig, or try --mouse.')
        self._gate = Gate(protocol.closed_loop)

    def length_s(self, run: Run) -> float:
        return _RATINGS_LENGTH_S if run.label == RATINGS else self.protocol.run_s

    def before_rest(self, stage: Stage, run: Run) -> None:
        self._gate.start_training(stage, run)

    def introduce(self, stage: Stage, run: Run) -> None:
        if run.label == RATINGS:
            return
        self._gate.await_training(stage, run)
        protocol = self.protocol
        text = getattr(protocol.texts, run.label)
        if run.label in INTENTIONAL:
            order = f"1 → {protocol.balls.count}"
            if protocol.descending:
                order += " → 1"
            text = text.format(order=order)
        if run.practice:
            text = f"{protocol.texts.practice}\n\n{text}"
        stage.wait(text, f"Next is {run.label}.")

    def perform(self, stage: Stage, run: Run) -> None:
        if run.label == RATINGS:
            self._rate(stage)
            return
        balls, world = self._make_balls(stage, run)
        play = _Play(stage, self.protocol, run, balls, world, self._gate)
        if run.label == "FA":
            play.find_accelerated()
        elif run.label == "CT":
            play.count_dots()
        else:
            play.select()

    def _make_balls(self, stage: Stage, run: Run) -> tuple[BallSet, BallWorld]:
        """Return the look and the motion of this run's balls. The runs of a block share their dot patterns."""
        settings = self.protocol.balls
        rng = stage.rng("run", run.block, run.label)
        patterns = dot_patterns(settings, stage.rng("images", run.block))
        diameter = settings.diameter_on(self._screen)
        shuffled = tuple(patterns[index] for index in rng.permutation(settings.count))
        speed = 0.0 if run.label == "SSB" else settings.speed_on(self._screen)
        world = BallWorld(settings.count, diameter, speed, self._size, rng)
        balls = BallSet(shuffled, diameter, settings.colour, settings.highlight)
        return balls, world

    def _rate(self, stage: Stage) -> None:
        """Ask how difficult each condition was."""
        texts = self.protocol.texts
        for condition in self.protocol.order or CONDITIONS:
            question = getattr(texts, f"rate_{condition}")
            value = ask_rating(stage, condition, question, (texts.easy, texts.difficult), texts.rate_help)
            stage.mark("rating", condition=condition, value=value)
            stage.hold(TextView(), _BLANK_S)


class _Play:
    """One run. The gaze rule is the same in every condition, but only SMB and SSB show its result."""

    def __init__(
        self, stage: Stage, protocol: BallsProtocol, run: Run, balls: BallSet, world: BallWorld, gate: Gate
    ) -> None:
        self._stage = stage
        self._protocol = protocol
        self._run = run
        self._balls = balls
        self._world = world
        self._selector = Selector.of(protocol, stage.rig)
        self._gate = gate
        self._rng = stage.rng("task", run.block, run.label)
        self._go_on = stage.rig.keys.go_on
        # Balls are numbered from 1, and 0 means none.
        self._highlight = 0
        self._wanted = 0
        self._fast_ball = 0
        self._triggered_ball = 0
        self._events: list[Marker] = []
        gate.reset()
        stage.prepare(BallsView(balls, world.positions_at(0.0)))
        stage.mark("balls_start", condition=run.label, dots=balls.dot_counts, light=True)
        self._started = stage.clock

    @property
    def _elapsed_s(self) -> float:
        return self._stage.clock - self._started

    def select(self) -> None:
        """Run SMB or SSB: the participant selects the balls by gaze, in the order of their numbers."""
        targets = self._protocol.targets()
        for done, target in enumerate(targets):
            self._wanted = target
            self._stage.console.say(f"Watch the selection. Ball {target} is next ({done} of {len(targets)} done).")
            if not self._until_selected(target):
                break
        self._wanted = 0
        for _ in self._frames(self._elapsed_s + _LINGER_S):
            pass
        self._end()

    def find_accelerated(self) -> None:
        """Run FA: one ball speeds up, and the participant names it."""
        stage = self._stage
        protocol = self._protocol
        speed_up_at_s = uniform(self._rng, *protocol.speed_up_after_s)
        target = int(self._rng.integers(protocol.balls.count)) + 1
        self._world.schedule_speed_up(speed_up_at_s, target - 1, 1 + protocol.speed_up)
        stage.console.say(f"Press {self._go_on.upper()} when the participant names a ball.")
        answered_early = self._until_key(speed_up_at_s)
        if not answered_early:
            self._fast_ball = target
            stage.mark("speed_up", ball=target)
            self._until_key(protocol.run_s)
        self._end()
        answer = ask_number(stage, "fast_ball", protocol.texts.fast_question, protocol.texts.type_answer)
        correct = not answered_early and answer == target
        stage.mark("answer", condition="FA", answer=answer, target=target, correct=correct)
        stage.console.note(f"FA: the answer was {answer}, and the target ball {target}.")

    def count_dots(self) -> None:
        """Run CT: the participant finds balls with given numbers of dots, and adds up the balls' numbers."""
        stage = self._stage
        protocol = self._protocol
        counts = self._balls.dot_counts
        for prompt in range(1, protocol.dot_prompts + 1):
            dots = int(self._rng.choice(sorted(set(counts))))
            marker = stage.mark("dot_prompt", dots=dots, prompt=prompt, of=protocol.dot_prompts)
            self._events.append(marker)
            stage.console.say(
                f'Say "{dots} dots" ({prompt} of {protocol.dot_prompts}). '
                f"Press {self._go_on.upper()} when the participant has found a ball."
            )
            self._until_key(protocol.run_s * prompt / protocol.dot_prompts)
        self._end()
        answer = ask_number(stage, "sum", protocol.texts.sum_question, protocol.texts.type_answer)
        found = found_balls(self._events, counts)
        stage.mark("answer", condition="CT", answer=answer, found=found, correct=answer == sum(found))
        terms = " + ".join(map(str, found))
        stage.console.note(f"CT: the answer was {answer}. By gaze they found {terms} = {sum(found)}.")

    def _until_selected(self, ball: int) -> bool:
        """Show the balls until this one is selected. Return False if the run's time ends first."""
        return any(self._highlight == ball for _ in self._frames(self._protocol.run_s))

    def _until_key(self, limit_s: float) -> bool:
        """Show the balls until the experimenter goes on. Return False if the run reaches `limit_s` first."""
        frames = self._frames(limit_s)
        next(frames, None)  # A key from before this prompt does not count.
        return any(self._go_on in keys for keys in frames)

    def _frames(self, limit_s: float) -> Iterator[list[str]]:
        """Show the balls until this time of the run, and yield each frame's keys."""
        stage = self._stage
        half_frame_s = stage.period_s / 2
        while self._elapsed_s < limit_s - half_frame_s:
            trigger = self._mark_trigger(self._triggered_ball) if self._triggered_ball else None
            for decided, accepted in self._gate.decide(stage, trigger):
                if not accepted:
                    self._selector.release()
                elif self._run.label in INTENTIONAL:
                    self._highlight = decided["ball"]
            positions = self._world.positions_at(self._elapsed_s)
            frame = stage.flip(BallsView(self._balls, positions, self._highlight))
            self._triggered_ball = self._selector.update(frame.time, frame.row)
            yield frame.keys

    def _mark_trigger(self, ball: int) -> Marker:
        """Record that the gaze rule has picked this ball."""
        x, y = self._world.positions_at(self._elapsed_s)[ball - 1].round(1).tolist()
        marker = self._stage.mark(
            "trigger",
            condition=self._run.label,
            ball=ball,
            wanted=ball == self._wanted,
            fast=ball == self._fast_ball,
            x=x,
            y=y,
            light=True,
        )
        self._events.append(marker)
        return marker

    def _end(self) -> None:
        self._stage.mark("balls_end", light=True)
        self._stage.hold(TextView(), _BLANK_S)
