"""The public names for writing a task. Each of them is promised to keep working."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np


@dataclass(frozen=True)
class Shown:
    """What happened while `Stage.show` lasted.

    Attributes:
        key: The first of the awaited keys that was pressed, or None.
        seconds: From the first flip to that key, or to the end. Pauses do not count. Keys are read once a frame.
        keys: Every key that was pressed, in order.
        gaze: (frames, 2), in pixels from the centre with y up. NaN where there was no fresh gaze.
    """

    key: str | None
    seconds: float
    keys: list[str]
    gaze: np.ndarray


class Stage(Protocol):
    """What `Task.run` is given.

    Attributes:
        run: The run's number, from 1.
        rng: A NumPy generator that gives the same numbers when this run is redone or resumed.
        px_per_deg: Pixels in a degree of visual angle, on this rig.
    """

    run: int
    rng: np.random.Generator
    px_per_deg: float

    def show(self, *stimuli: Any, seconds: float = 0.0, until: Sequence[str] = ()) -> Shown:
        """Draw PsychoPy stimuli on every frame for `seconds`, or until a key of `until`. Without `seconds`, once."""

    def mark(self, event: str, *, light: bool = True, **details: Any) -> None:
        """Record one of `Task.events` at the next flip, with its trigger code and any plain `details`.

        With `light`, the photodiode's patch changes on that flip, and the event is timed by it.
        """

    def say(self, text: str) -> None:
        """Tell the experimenter what to say or do."""

    def wait(self, text: str) -> None:
        """Show a text until the experimenter goes on."""


class Participant(Protocol):
    """The simulated participant, as `Task.react` is given them. `rng` is a NumPy generator."""

    rng: np.random.Generator

    def look_at(self, x: float, y: float) -> None:
        """Make a saccade to a place in pixels, and stay there."""

    def press(self, key: str, after_s: float = 0.4) -> None:
        """Press a key, this long after the event."""

    def evoke(self, microvolts: float, at_s: float, width_s: float = 0.05) -> None:
        """Add a parietal wave, of this size at POz, that peaks `at_s` after the event."""


class Task:
    """A lab's own experiment. Subclass it once in a file, and start that with `oculab run FILE`.

    Every annotated attribute of your own is a setting: it is stored with the session, and --set changes it.

    Attributes:
        events: The names that `Stage.mark` may record, up to 27. Their trigger codes count up from 101.
        n_runs: A run is the unit that is redone and resumed.
        run_s: About how long a run takes, for the progress bar and the check of the disk.
        rest_s: The rest before each run but the first.
        needs_gaze: Validate the tracker before each run, and pause when it loses the eyes.
        instructions: Shown before each run.
        epoch_s: The span around each event that the report averages and `read_epochs` cuts.
        background: The screen's colour, as "#808080".
    """

    events: Sequence[str] = ()
    n_runs: int = 1
    run_s: float = 60.0
    rest_s: float = 0.0
    needs_gaze: bool = False
    instructions: str = ""
    epoch_s: tuple[float, float] = (-0.2, 0.8)
    background: str = "#808080"

    def prepare(self, window: Any) -> None:
        """Make the stimuli, once. `window` is PsychoPy's, in pixels; never flip it yourself."""

    def run(self, stage: Stage) -> None:
        """One run. It may be cut short at any frame, and called again."""
        raise NotImplementedError("the task has no method run(self, stage)")

    def react(self, event: str, details: dict[str, Any], participant: Participant) -> None:
        """Optional: what the simulated participant does at an event. This runs apart from `prepare` and `run`."""
