"""The course of a session: welcome, rests, validation, runs, redoing and stopping."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from experiments.checks.results import Check
from experiments.recording.readback import Readback
from experiments.session.controls import Quit, Redo
from experiments.session.stage import Stage
from experiments.session.validation import validate_gaze
from experiments.tasks.task import Task
from experiments.terminal.console import Console
from experiments.wirings.interfaces import Wiring
from protocols.errors import OculabError
from protocols.markers import Marker
from protocols.procedure import Run
from protocols.session import Attempt, SessionHeader, log_path
from stimuli.views import TextView


def unfinished_runs(header: SessionHeader, earlier: list[Attempt]) -> list[Run]:
    done = {attempt.start["run"] for attempt in earlier if attempt.status == "complete"}
    return [run for run in header.protocol.runs(header.participant) if run.number not in done]


class Procedure:
    def __init__(self, header: SessionHeader, task: Task, recording: Path, earlier: list[Attempt]) -> None:
        self._header, self._task, self._recording = header, task, recording
        self._plan = header.protocol.runs(header.participant)
        self._todo = unfinished_runs(header, earlier)
        self._tries = Counter(attempt.start["run"] for attempt in earlier)
        self._readback = Readback(recording)

    def conduct(self, wiring: Wiring, console: Console, checks: list[Check]) -> bool:
        """Whether every run is now complete. Whatever stops it, the recording says so if it still can."""
        with log_path(self._recording).open("xb", buffering=0) as file, console.showing():

            def log(marker: Marker) -> None:
                file.write(marker.log_line().encode())

            stage = self._stage = Stage(wiring, self._header, console, log)
            if self._header.rig.gaze.source == "lsl":
                stage.controls.validate = lambda: validate_gaze(stage)
            try:
                self._open(checks)
                self._run_all()
                stage.console.say("The session is complete.")
                stage.hold(TextView(stage.texts.goodbye), 2.0)
            except Quit:
                pass
            finally:
                with suppress(OculabError, OSError):
                    self._announce("session_end", status="stopped" if self._todo else "complete")
                    wiring.recorder.wait_for_marker(stage.markers_sent - 1)
        return not self._todo

    def _open(self, checks: list[Check]) -> None:
        overridden = [check.name for check in checks if check.status == "fail"]
        results = [asdict(check) for check in checks]
        self._announce("session_start", **self._header.to_dict(), checks=results, overridden=overridden)
        if not self._stage.wiring.recorder.wait_for_marker(0):
            raise OculabError("The recorder did not receive the first marker. Check that no firewall blocks LSL.")
        self._stage.wait(self._stage.texts.welcome, "Recording.")

    def _run_all(self) -> None:
        stage, finished = self._stage, list[Run]()
        validated_block, rested = 0, {self._todo[0].number}
        while self._todo:
            run = self._todo[0]
            stage.controls.can_redo = bool(finished)
            try:
                self._task.before_rest(stage, run)
                if run.rest_before_s and run.number not in rested:
                    self._rest(run)
                rested.add(run.number)
                self._show_progress(run, "")
                if self._validates(run) and run.block != validated_block:
                    stage.controls.run_validation()
                    validated_block = run.block
                self._task.introduce(stage, run)
            except Redo:
                self._todo.insert(0, finished.pop())
                self._announce("run_discarded", run=self._todo[0].number)
                stage.console.note(f"Run {self._todo[0].number} is kept, marked as redone, and will be run again.")
                continue
            if self._attempt(run):
                finished.append(self._todo.pop(0))
                self._check_file(run)
            else:
                finished.clear()  # a second press of the key must not discard the run before as well

    def _validates(self, run: Run) -> bool:
        wanted = any(other.validate_gaze for other in self._plan if other.block == run.block)
        return wanted and self._header.protocol.validation.enabled

    def _rest(self, run: Run) -> None:
        stage = self._stage
        self._show_progress(run, "Rest before ")
        stage.console.say(f"Let the participant rest. {stage.rig.keys.go_on.upper()} ends the rest early.")
        stage.mark("rest", seconds=run.rest_before_s)
        stage.count_down(stage.texts.rest, run.rest_before_s, skippable=True)

    def _attempt(self, run: Run) -> bool:
        self._stage.controls.can_redo = True
        self._tries[run.number] += 1
        self._show_progress(run, "")
        try:
            with self._stage.wiring.display.rush(), self._marked(run):
                self._task.perform(self._stage, run)
        except Redo:
            self._stage.console.note(f"Run {run.number} starts again. What was recorded is kept, and marked.")
            return False
        return True

    @contextmanager
    def _marked(self, run: Run) -> Iterator[None]:
        stage = self._stage
        details = {"run": run.number, "block": run.block, "label": run.label, "practice": run.practice}
        stage.skip_time()
        stage.mark("run_start", **self._header.to_dict(), **details, attempt=self._tries[run.number])
        stage.present(TextView())
        frames, dropped = stage.frames, stage.dropped

        def end(status: str) -> None:
            stage.mark(
                "run_end", run=run.number, status=status, frames=stage.frames - frames, dropped=stage.dropped - dropped
            )
            stage.present(TextView())

        try:
            yield
        except BaseException as error:
            stage.drop_pending()
            with suppress(OculabError, OSError):
                end("redo" if isinstance(error, Redo) else "stopped")
            raise
        end("complete")

    def _check_file(self, run: Run) -> None:
        stage = self._stage
        stage.wiring.recorder.wait_for_marker(stage.markers_sent - 1)
        problem = self._readback.problem(len(stage.wiring.recorder.health()))
        stage.skip_time()
        self._announce("file_check", run=run.number, problem=problem)
        if problem:
            stage.console.warn(f"Run {run.number}: {problem} Press {stage.rig.keys.redo.upper()} to redo it.")
        else:
            stage.console.note(f"Run {run.number} is on disk, with every marker.")

    def _announce(self, event: str, **fields: Any) -> None:
        self._stage.drop_pending()
        self._stage.mark(event, **fields)
        self._stage.present(TextView())

    def _show_progress(self, run: Run, prefix: str) -> None:
        def seconds(runs: list[Run]) -> float:
            return sum(self._task.length_s(other) + other.rest_before_s for other in runs)

        length_s, later_s = self._task.length_s(run), seconds(self._todo[1:])
        if prefix:
            length_s, later_s = run.rest_before_s, later_s + length_s
        practice = ", practice" if run.practice else ""
        title = f"{prefix}run {run.number} of {len(self._plan)}: {run.label} (block {run.block}{practice})"
        self._stage.console.begin(title[0].upper() + title[1:], length_s, later_s, seconds(self._plan))
