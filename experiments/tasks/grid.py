"""Fixating the Large Grid (Kastrati et al. 2021)."""

import numpy as np

from experiments.session.frames import Frame
from experiments.session.stage import Stage
from experiments.tasks.task import Task
from protocols.errors import OculabError
from protocols.rig.settings import Rig
from protocols.tasks.base import Run
from protocols.tasks.grid import GridProtocol
from stimuli.portable import uniform
from stimuli.views import DotView, TextView


class GridTask(Task):
    def __init__(self, protocol: GridProtocol, rig: Rig) -> None:
        self.protocol, self._screen = protocol, rig.screen
        self._dot_mm = protocol.dot_px * protocol.field_mm_per_px
        need = 2 * np.abs(protocol.dots_mm("listed")).max(axis=0) + self._dot_mm
        have = np.array([rig.screen.width_px, rig.screen.height_px]) * rig.screen.mm_per_px
        if (need > have).any():
            raise OculabError(
                f"The grid needs {need[0]:.0f} x {need[1]:.0f} mm, and the screen is {have[0]:.0f} x {have[1]:.0f} mm. "
                "Check screen.width_cm in the rig, use a larger screen, or lower field_mm_per_px in the protocol."
            )

    def length_s(self, run: Run) -> float:
        p = self.protocol
        return len(p.blocks) * (len(p.dots) * p.dot_s[1] + p.pause_s) - p.pause_s

    def introduce(self, stage: Stage, run: Run) -> None:
        stage.wait(self.protocol.texts.instructions, "Next is the grid.")

    def perform(self, stage: Stage, run: Run) -> None:
        protocol, mm_per_px, rng = self.protocol, self._screen.mm_per_px, stage.rng("run", run.number)
        for block, variant in enumerate(protocol.blocks, 1):
            if block > 1:
                stage.count_down(protocol.texts.block_pause, protocol.pause_s)
            stage.console.say(f"Block {block} of {len(protocol.blocks)}. Check that the head stays still.")
            dots, misses = protocol.dots_mm(variant), 0
            for x_mm, y_mm in rng.permutation(dots).tolist() if protocol.shuffle else dots:
                dot = DotView((x_mm / mm_per_px, y_mm / mm_per_px), self._dot_mm / mm_per_px, protocol.dot_colour)
                stage.mark("dot", block=block, x=dot.position[0], y=dot.position[1], light=True)
                frames = stage.hold(dot, uniform(rng, *protocol.dot_s))
                misses = misses + 1 if stage.wiring.gaze and self._missed(frames, dot) else 0
                if misses and misses % protocol.misses_to_warn == 0:
                    stage.mark("gaze_off_dot", misses=misses)
                    stage.console.warn(
                        f"Gaze has missed {misses} dots in a row. Remind the participant, "
                        f"or press {stage.rig.keys.validation.upper()} to validate the tracker."
                    )
            stage.mark("block_end", block=block, light=True)
            stage.hold(TextView(), 0.5)

    def _missed(self, frames: list[Frame], dot: DotView) -> bool:
        errors = np.hypot(*(np.array([frame.gaze for frame in frames[len(frames) // 2 :]]) - dot.position).T)
        return bool(np.mean(errors < self.protocol.miss_deg * self._screen.px_per_deg) < 0.4)
