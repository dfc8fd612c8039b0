"""Running a lab's own task on the stage that ours use."""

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
    def __init__(self, protocol: OwnProtocol, rig: Rig) -> None:
        if not protocol.file:
            raise OculabError(f"The task '{protocol.task}' runs only from its own file. Give {protocol.task}.py.")
        if protocol.needs_gaze and rig.gaze.source == "none":
            raise OculabError(f'{protocol.task} needs gaze. Set gaze.source to "lsl" in the rig, or try --mouse.')
        self._protocol, self._file, self._text = protocol, protocol.file, protocol.file.read_bytes()
        new_task(self._file, protocol)  # so that a wrong setting is refused before anything is recorded
        self._task: api.Task | None = None

    def length_s(self, run: Run) -> float:
        return self._protocol.run_s

    def keep_with(self, recording: Path) -> None:
        recording.with_name(f"{recording.stem}-{self._file.name}.txt").write_bytes(self._text)

    def introduce(self, stage: Stage, run: Run) -> None:
        if not self._task:
            window = stage.wiring.display.window
            self._task = new_task(self._file, self._protocol, real_window=window is not None)
            screen = stage.rig.screen
            with nullcontext() if window else without_window(), blaming(self._file):
                self._task.prepare(window or Stimulus(size=(screen.width_px, screen.height_px)))
            stage.skip_time()
        stage.wait(self._protocol.instructions, f"Next is run {run.number}.")

    def perform(self, stage: Stage, run: Run) -> None:
        assert self._task
        stage.mark("trials_start", gaze=self._protocol.needs_gaze)
        stage.flip(TextView())
        with nullcontext() if stage.wiring.display.window else without_window(), blaming(self._file):
            self._task.run(_OwnStage(stage, self._protocol, run))
        stage.hold(TextView(), self._protocol.epoch_s[1])  # so that the last event has its whole epoch


class _OwnStage:
    def __init__(self, stage: Stage, protocol: OwnProtocol, run: Run) -> None:
        self._stage, self._protocol = stage, protocol
        self.run, self.rng, self.px_per_deg = run.number, stage.rng("run", run.number), stage.rig.screen.px_per_deg

    def show(self, *stimuli: Any, seconds: float = 0.0, until: Sequence[str] = ()) -> api.Shown:
        stage, until = self._stage, [until] if isinstance(until, str) else until
        if wrong := [each for each in stimuli if not hasattr(each, "draw")]:
            raise TypeError(f"{wrong[0]!r} is no stimulus. A time is given by name, as in seconds=0.5")
        if not 0 <= seconds < np.inf or (until and not seconds):
            raise ValueError("seconds must be a time that ends, also when waiting for a key")
        if taken := set(until) & {key for use, key in stage.rig.keys if use != "go_on"}:
            raise ValueError(f"'{min(taken)}' is the experimenter's key. Use another, or change [keys] in the rig")
        if until:
            stage.alarms.needs_keys = True
        view, end = OwnView(stimuli), stage.clock + seconds - stage.period_s / 2
        frames = [stage.flip(view)]
        began = stage.clock
        while stage.clock < end and not set(until).intersection(frames[-1].keys):
            frames.append(stage.flip(view))
        keys = [key for frame in frames for key in frame.keys if key not in NOT_KEYS]
        rows = np.array([frame.row[scene.GAZE_X : scene.GAZE_AGE + 1] for frame in frames], float)
        gaze = np.where(rows[:, 2:] <= self._protocol.stale_s, rows[:, :2], np.nan)
        return api.Shown(next((key for key in keys if key in until), None), stage.clock - began, keys, gaze)

    def mark(self, event: str, *, light: bool = True, **details: Any) -> None:
        events = self._protocol.events
        if event not in events:
            raise ValueError(f"'{event}' is not among the task's events. {did_you_mean(str(event), events)}")
        plain = json.loads(json.dumps(details, default=_plain), parse_constant=lambda _: None)
        self._stage.mark(
            "event", name=event, index=events.index(event), details=plain, **({"light": True} if light else {})
        )

    def say(self, text: str) -> None:
        self._stage.console.say(str(text))

    def wait(self, text: str) -> None:
        prompt = self._stage.console.prompt
        self._stage.wait(str(text))
        self._stage.console.say(prompt)
        self._stage.mark("trials_start", gaze=self._protocol.needs_gaze)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} cannot be recorded. Details are numbers, texts and lists of them")
