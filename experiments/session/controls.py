"""What interrupts a task: the experimenter's keys, and the alarms that it cannot run with."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from protocols.errors import OculabError
from protocols.markers import Marker
from stimuli.views import TextView
from stimuli.window import CLOSED, FOCUS_BACK, FOCUS_LOST

if TYPE_CHECKING:
    from experiments.session.stage import Stage


class Redo(BaseException):
    """The experimenter wants the run again. No `except Exception` in a task can swallow this."""


class Quit(BaseException):
    """The experimenter ends the session."""


class Controls:
    def __init__(self, stage: "Stage") -> None:
        self._stage, self._keys, self._view = stage, stage.rig.keys, TextView(stage.texts.paused)
        self.can_redo = False
        self.validate: Callable[[], None] | None = None
        self._controls = {*self._keys.model_dump().values(), CLOSED} - {self._keys.go_on}
        self._requests: set[str] = set()
        self._paused = self._validating = self._aside = False

    def hear(self, keys: list[str]) -> None:
        """They are obeyed before the next flip that can be interrupted."""
        self._requests.update(self._controls.intersection(keys))
        for key in keys:
            if key in (FOCUS_LOST, FOCUS_BACK) and not self._aside:
                self._stage.console.focus(key == FOCUS_BACK, self._stage.wiring.terminal_keys)

    def obey(self) -> None:
        halt = "" if self._paused else self._stage.alarms.halt()
        if not (self._requests or halt):
            return
        keys, requests, self._requests = self._keys, self._requests, set()
        if CLOSED in requests:
            raise OculabError("The task's window was closed.")
        if keys.quit in requests:
            raise Quit
        if self._aside:
            return
        if keys.redo in requests and self.can_redo:
            raise Redo
        calibrate = keys.calibrate in requests
        validate = (calibrate or keys.validation in requests) and self.validate is not None and not self._validating
        if not self._paused and (halt or validate or keys.pause in requests or (calibrate and not self._validating)):
            self._pause(halt or "key", calibrate, validate)
        elif calibrate or validate:
            self._see_to_tracker(calibrate, validate)
            self._stage.mark("wait", key=keys.go_on)

    def run_validation(self) -> None:
        if self.validate:
            self._validating = True
            try:
                self.validate()
            finally:
                self._validating = False

    def _see_to_tracker(self, calibrate: bool, validate: bool) -> None:
        prompt = self._stage.console.prompt
        if calibrate:
            self._step_aside()
        if validate:
            self.run_validation()
        self._stage.console.say(prompt)

    def _step_aside(self) -> None:
        stage, keys = self._stage, self._keys
        place = "in this terminal" if stage.wiring.terminal_keys else "after restoring the task's window"
        stage.console.say(f"The screen is free. Calibrate the tracker, then press {keys.go_on.upper()} {place}.")
        self._aside = True
        try:
            with stage.wiring.display.aside():
                stage.choose(self._view, [keys.go_on, keys.calibrate, keys.validation])
        finally:
            self._aside = False
        self._requests -= {keys.calibrate, keys.validation}
        stage.skip_time()

    def _pause(self, reason: str, calibrate: bool, validate: bool) -> None:
        stage = self._stage
        held, stage.pending = stage.pending, []
        clock, dropped, prompt = stage.clock, stage.dropped, stage.console.prompt
        needs_eyes, self._paused = stage.alarms.demand.eyes == "needed", True
        try:
            stage.mark("pause", reason=reason)
            stage.present(self._view)
            self._see_to_tracker(calibrate, validate)
            while not self._may_go_on(needs_eyes):
                pass
        finally:
            self._paused = False
        stage.clock, stage.dropped, stage.pending = clock, dropped, [Marker("resume", -1), *held]
        stage.console.say(prompt)

    def _may_go_on(self, needs_eyes: bool) -> bool:
        stage, alarms, go_on = self._stage, self._stage.alarms, self._keys.go_on

        def blind() -> bool:
            return needs_eyes and alarms.eyes_lost and not alarms.without_eyes

        if alarms.silent:
            stage.console.say("Paused, until every stream is back.")
        while alarms.silent:
            stage.flip(self._view)
        if not blind():
            stage.wait(stage.texts.paused, "Paused, and every stream is running.")
            return not alarms.silent
        stage.console.say(
            f"Paused, until the tracker sees the eyes. {self._keys.calibrate.upper()} frees the screen to calibrate; "
            f"{go_on.upper()} goes on without gaze."
        )
        stage.mark("wait", key=go_on, problem="eyes")
        stage.flip(self._view)
        while blind():
            alarms.without_eyes = go_on in stage.flip(self._view).keys
        return alarms.without_eyes and not alarms.silent
