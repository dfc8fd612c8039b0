"""Running a lab's own task on the stage that the built-in tasks use."""

import json
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from experiments.own import api
from experiments.own.loading import blaming, new_task
from experiments.own.stand_in import Stimulus, without_window
from experiments.session.stage import Stage
from experiments.tasks.task import Task
from protocols.errors import OculabError, did_you_mean
from protocols.rig.settings import Rig
from protocols.session import scene
from protocols.tasks.base import Run
from protocols.tasks.own import OwnProtocol
from stimuli.views import OwnView, TextView
from stimuli.window import NOT_KEYS


class OwnTask(Task):
    """Lets the session run an `api.Task` from a lab's file."""

    def __init__(self, protocol: OwnProtocol, rig: Rig) -> None:
        if not protocol.file:
            raise OculabError(f"The task '{protocol.task}' runs only from its own file. Give {protocol.task}.py.")
        if protocol.needs_gaze and rig.gaze.source == "none":
            raise OculabError(f'{protocol.task} needs gaze. Set gaze.source to "lsl" in the rig, or try --mouse.')
        self._protocol = protocol
        self._file = protocol.file
        self._source = protocol.file.read_bytes()
        new_task(self._file, protocol)  # This refuses a wrong setting before anything is recorded.
        self._task: api.Task | None = None

    def length_s(self, run: Run) -> float:
        return self._protocol.run_s

    def keep_with(self, recording: Path) -> None:
        """Store a copy of the task's file."""
        copy = recording.with_name(f"{recording.stem}-{self._file.name}.txt")
        copy.write_bytes(self._source)

    def introduce(self, stage: Stage, run: Run) -> None:
        if not self._task:
            window = stage.wiring.display.window
            self._task = new_task(self._file, self._protocol, real_window=window is not None)
            screen = stage.rig.screen
            psychopy = nullcontext() if window else without_window()
            with psychopy, blaming(self._file):
                self._task.prepare(window or Stimulus(size=(screen.width_px, screen.height_px)))
            stage.skip_time()
        stage.wait(self._protocol.instructions, f"Next is run {run.number}.")

    def perform(self, stage: Stage, run: Run) -> None:
        assert self._task
        stage.mark("trials_start", gaze=self._protocol.needs_gaze)
        stage.flip(TextView())
        psychopy = nullcontext() if stage.wiring.display.window else without_window()
        with psychopy, blaming(self._file):
            self._task.run(_OwnStage(stage, self._protocol, run))
        stage.hold(TextView(), self._protocol.epoch_s[1])  # The last event needs its whole epoch.


class _OwnStage:
    """The `api.Stage` of one run. Its methods are described there."""

    def __init__(self, stage: Stage, protocol: OwnProtocol, run: Run) -> None:
        self._stage = stage
        self._protocol = protocol
        self.run = run.number
        self.rng = stage.rng("run", run.number)
        self.px_per_deg = stage.rig.screen.px_per_deg

    def show(self, *stimuli: Any, seconds: float = 0.0, until: Sequence[str] = ()) -> api.Shown:
        stage = self._stage
        if isinstance(until, str):
            until = [until]
        self._require_showable(stimuli, seconds, until)
        if until:
            stage.alarms.needs_keys = True
        awaited = set(until)
        view = OwnView(stimuli)
        end = stage.clock + seconds - stage.period_s / 2
        frames = [stage.flip(view)]
        began = stage.clock
        while stage.clock < end and awaited.isdisjoint(frames[-1].keys):
            frames.append(stage.flip(view))

        keys = [key for frame in frames for key in frame.keys if key not in NOT_KEYS]
        response = next((key for key in keys if key in awaited), None)
        rows = np.array([frame.row[scene.GAZE_X : scene.GAZE_AGE + 1] for frame in frames], float)
        fresh = rows[:, 2:] <= self._protocol.stale_s
        gaze = np.where(fresh, rows[:, :2], np.nan)
        return api.Shown(response, stage.clock - began, keys, gaze)

    def _require_showable(self, stimuli: Sequence[Any], seconds: float, until: Sequence[str]) -> None:
        """Raise plain Python errors for wrong arguments, so that `blaming` adds the author's line."""
        for stimulus in stimuli:
            if not hasattr(stimulus, "draw"):
                raise TypeError(f"{stimulus!r} is no stimulus. A time is given by name, as in seconds=0.5")
        if not 0 <= seconds < np.inf or (until and not seconds):
            raise ValueError("seconds must be a time that ends, also when waiting for a key")
        experimenters_keys = {key for use, key in self._stage.rig.keys if use != "go_on"}
        taken = experimenters_keys.intersection(until)
        if taken:
            raise ValueError(f"'{min(taken)}' is the experimenter's key. Use another, or change [keys] in the rig")

    def mark(self, event: str, *, light: bool = True, **details: Any) -> None:
        events = self._protocol.events
        if event not in events:
            raise ValueError(f"'{event}' is not among the task's events. {did_you_mean(str(event), events)}")
        # The way through JSON turns NumPy's values into plain ones, and NaN and infinity into None.
        text = json.dumps(details, default=_plain)
        plain_details = json.loads(text, parse_constant=lambda _: None)
        fields: dict[str, Any] = {"name": event, "index": events.index(event), "details": plain_details}
        if light:
            fields["light"] = True
        self._stage.mark("event", **fields)

    def say(self, text: str) -> None:
        self._stage.console.say(str(text))

    def wait(self, text: str) -> None:
        prompt = self._stage.console.prompt
        self._stage.wait(str(text))
        self._stage.console.say(prompt)
        self._stage.mark("trials_start", gaze=self._protocol.needs_gaze)


def _plain(value: Any) -> Any:
    """Turn a NumPy value into one that JSON can hold."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} cannot be recorded. Details are numbers, texts and lists of them")
