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
    def __init__(self, protocol: ImitationProtocol, rig: Rig) -> None:
        self.protocol = protocol
        for movement, file in protocol.media.items():
            if not Path(file).is_file():
                raise OculabError(f"The example for {movement}, {file}, does not exist. Correct media in the protocol.")

    def length_s(self, run: Run) -> float:
        p = self.protocol
        return p.repeats * len(p.movements) * (p.countdown_s + p.movement_s + p.black_s)

    def introduce(self, stage: Stage, run: Run) -> None:
        for movement in self.protocol.media:  # a file that cannot be shown stops the session now, not halfway
            stage.prepare(self._example(movement))
        stage.wait(self.protocol.texts.instructions, "Next is the imitation task.")

    def perform(self, stage: Stage, run: Run) -> None:
        protocol, rng = self.protocol, stage.rng("order", run.number)
        orders = [rng.permutation(len(protocol.movements)) for _ in range(protocol.repeats)]
        movements = [protocol.movements[index] for order in orders for index in order]
        for trial, movement in enumerate(movements, 1):
            example = self._example(movement)
            stage.console.say(f"Trial {trial} of {len(movements)}. Check that they copy: {example.text}")
            stage.prepare(example)
            stage.mark("countdown", trial=trial, movement=movement, light=True)
            for left in range(protocol.countdown_s, 0, -1):
                stage.hold(TextView(protocol.texts.ready, large=str(left)), 1.0)
            stage.mark("movement", trial=trial, movement=movement, cycle_s=protocol.cycle_s, light=True)
            started = stage.clock
            while (elapsed_s := stage.clock - started) < protocol.movement_s - stage.period_s / 2:
                stage.flip(replace(example, elapsed_s=elapsed_s))
            stage.mark("black", trial=trial, movement=movement, light=True)
            stage.hold(BlackView(), protocol.black_s)

    def _example(self, movement: Movement) -> FaceView:
        protocol = self.protocol
        return FaceView(movement, getattr(protocol.texts, movement), protocol.cycle_s, protocol.media.get(movement))
