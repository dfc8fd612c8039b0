"""The stage that a task runs on: it shows views for a time, and gives the task its random numbers."""

import math
import zlib

import numpy as np

from experiments.session.controls import Controls
from experiments.session.frames import Frame
from stimuli.views import TextView, View


class Stage(Controls):
    """A task also uses `mark` and `clock` of `Presenter`, and `flip`, `wait` and `choose` of `Controls`."""

    def rng(self, *purpose: object) -> np.random.Generator:
        """The same seed and purpose give the same numbers, also after a redo or a resume."""
        return np.random.default_rng([self.header.seed, zlib.crc32(repr(purpose).encode())])

    def prepare(self, view: View) -> None:
        """Load a view's pictures. The time that this takes counts neither as the task's nor as dropped frames."""
        self.wiring.display.prepare(view)
        self.skip_time()

    def hold(self, view: View, seconds: float) -> list[Frame]:
        """Show a view for this long, and for one frame at least."""
        end = self.clock + seconds - self.period_s / 2
        frames = [self.flip(view)]
        while self.clock < end:
            frames.append(self.flip(view))
        return frames

    def count_down(self, text: str, seconds: float, skippable: bool = False) -> None:
        """Show a text whose `{left}` counts down. If it is `skippable`, the experimenter may end it early."""
        end = self.clock + seconds
        is_first_frame = True
        while True:
            left_s = math.ceil(end - self.clock - self.period_s / 2)
            if left_s <= 0:
                return
            frame = self.flip(TextView(text.format(left=f"{left_s // 60}:{left_s % 60:02d}")))
            if skippable and not is_first_frame and self.rig.keys.go_on in frame.keys:
                return
            is_first_frame = False
