"""Imitating 14 face movements (Cai et al. 2011)."""

from dataclasses import replace
from pathlib import Path

from experiments.session.stage import Stage
from experiments.tasks.task import Task
from protocols.errors import OculabError
from protocols.rig.settings import Rig
from protocols.tasks.base import Run
from protocols.tasks.imitation import ImitationProtocol, Movement
from stimuli.views import BlackView, FaceView, TextView


class ImitationTask(Task):
    """Each trial has a countdown, a face whose movement the participant copies, and a black screen."""

    def __init__(self, protocol: ImitationProtocol, rig: Rig) -> None:
        self.protocol = protocol
        for movement, file in protocol.media.items():
            if not Path(file).is_file():
                raise OculabError(f"The example for {movement}, {file}, does not exist. Correct media in the protocol.")

    def length_s(self, run: Run) -> float:
        protocol = self.protocol
        trial_s = protocol.countdown_s + protocol.movement_s + protocol.black_s
        return protocol.repeats * len(protocol.movements) * trial_s

    def introduce(self, stage: Stage, run: Run) -> None:
        # A file that cannot be shown should stop the session now, and not halfway through the run.
        for movement in self.protocol.media:
            stage.prepare(self._example(movement))
        stage.wait(self.protocol.texts.instructions, "Next is the imitation task.")

    def perform(self, stage: Stage, run: Run) -> None:
        protocol = self.protocol
        movements = self._shuffled_movements(stage, run)
        for trial, movement in enumerate(movements, 1):
            example = self._example(movement)
            stage.console.say(f"Trial {trial} of {len(movements)}. Check that they copy: {example.text}")
            stage.prepare(example)

            stage.mark("countdown", trial=trial, movement=movement, light=True)
            for seconds_left in range(protocol.countdown_s, 0, -1):
                stage.hold(TextView(protocol.texts.ready, large=str(seconds_left)), 1.0)

            stage.mark("movement", trial=trial, movement=movement, cycle_s=protocol.cycle_s, light=True)
            self._animate(stage, example)

            stage.mark("black", trial=trial, movement=movement, light=True)
            stage.hold(BlackView(), protocol.black_s)

    def _shuffled_movements(self, stage: Stage, run: Run) -> list[Movement]:
        """Return the run's trials. Each repeat holds every movement once, in a new random order."""
        rng = stage.rng("order", run.number)
        movements: list[Movement] = []
        for _ in range(self.protocol.repeats):
            order = rng.permutation(len(self.protocol.movements))
            movements.extend(self.protocol.movements[index] for index in order)
        return movements

    def _animate(self, stage: Stage, example: FaceView) -> None:
        started = stage.clock
        while stage.clock - started < self.protocol.movement_s - stage.period_s / 2:
            stage.flip(replace(example, elapsed_s=stage.clock - started))

    def _example(self, movement: Movement) -> FaceView:
        protocol = self.protocol
        text = getattr(protocol.texts, movement)
        return FaceView(movement, text, protocol.cycle_s, protocol.media.get(movement))
