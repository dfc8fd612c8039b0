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

_BLANK_S = 0.5  # The screen is empty for this long after a block.
_MIN_SHARE_ON_DOT = 0.4  # A dot is missed if gaze is on it in a smaller share of the frames that are judged.


class GridTask(Task):
    """The participant fixates one dot after another, in several blocks."""

    def __init__(self, protocol: GridProtocol, rig: Rig) -> None:
        self.protocol = protocol
        self._screen = rig.screen
        self._dot_mm = protocol.dot_px * protocol.field_mm_per_px
        grid_mm = 2 * np.abs(protocol.dots_mm("listed")).max(axis=0) + self._dot_mm
        screen_mm = np.array([rig.screen.width_px, rig.screen.height_px]) * rig.screen.mm_per_px
        if (grid_mm > screen_mm).any():
            raise OculabError(
                f"The grid needs {grid_mm[0]:.0f} x {grid_mm[1]:.0f} mm, "
                f"and the screen is {screen_mm[0]:.0f} x {screen_mm[1]:.0f} mm. "
                "Check screen.width_cm in the rig, use a larger screen, or lower field_mm_per_px in the protocol."
            )

    def length_s(self, run: Run) -> float:
        protocol = self.protocol
        longest_block_s = len(protocol.dots) * protocol.dot_s[1]
        return len(protocol.blocks) * (longest_block_s + protocol.pause_s) - protocol.pause_s

    def introduce(self, stage: Stage, run: Run) -> None:
        stage.wait(self.protocol.texts.instructions, "Next is the grid.")

    def perform(self, stage: Stage, run: Run) -> None:
        protocol = self.protocol
        rng = stage.rng("run", run.number)
        for block, variant in enumerate(protocol.blocks, 1):
            if block > 1:
                stage.count_down(protocol.texts.block_pause, protocol.pause_s)
            stage.console.say(f"Block {block} of {len(protocol.blocks)}. Check that the head stays still.")
            dots_mm = protocol.dots_mm(variant)
            if protocol.shuffle:
                dots_mm = rng.permutation(dots_mm).tolist()
            misses = 0
            for x_mm, y_mm in dots_mm:
                dot = self._dot_at(x_mm, y_mm)
                stage.mark("dot", block=block, x=dot.position[0], y=dot.position[1], light=True)
                frames = stage.hold(dot, uniform(rng, *protocol.dot_s))
                if stage.wiring.gaze and self._missed(frames, dot):
                    misses += 1
                    if misses % protocol.misses_to_warn == 0:
                        _warn_of_misses(stage, misses)
                else:
                    misses = 0
            stage.mark("block_end", block=block, light=True)
            stage.hold(TextView(), _BLANK_S)

    def _dot_at(self, x_mm: float, y_mm: float) -> DotView:
        mm_per_px = self._screen.mm_per_px
        position = (x_mm / mm_per_px, y_mm / mm_per_px)
        return DotView(position, self._dot_mm / mm_per_px, self.protocol.dot_colour)

    def _missed(self, frames: list[Frame], dot: DotView) -> bool:
        """Return whether gaze was mostly off the dot in the second half of its time."""
        second_half = frames[len(frames) // 2 :]
        errors_px = np.array([frame.gaze for frame in second_half]) - dot.position
        distances_px = np.hypot(errors_px[:, 0], errors_px[:, 1])
        on_dot = distances_px < self.protocol.miss_deg * self._screen.px_per_deg
        return bool(np.mean(on_dot) < _MIN_SHARE_ON_DOT)


def _warn_of_misses(stage: Stage, misses: int) -> None:
    stage.mark("gaze_off_dot", misses=misses)
    stage.console.warn(
        f"Gaze has missed {misses} dots in a row. Remind the participant, "
        f"or press {stage.rig.keys.validation.upper()} to validate the tracker."
    )
