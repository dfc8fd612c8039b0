"""The course of a session: welcome, rests, validation, runs, redoing and stopping."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from experiments.checks.results import Check
from experiments.recording.readback import Readback
from experiments.session.requests import Quit, Redo
from experiments.session.stage import Stage
from experiments.session.validation import validate_gaze
from experiments.tasks.task import Task
from experiments.terminal.console import Console
from experiments.wirings.interfaces import Wiring
from protocols.errors import OculabError
from protocols.session.folder import SessionHeader
from protocols.session.runs import Attempt, finished_runs
from protocols.tasks.base import Run
from stimuli.views import TextView

_GOODBYE_S = 4.0  # The last run can still be redone for this long.


def runs_to_do(header: SessionHeader, earlier: list[Attempt], redo: Collection[int]) -> list[Run]:
    """The runs that are not complete yet, and those that are to be redone."""
    plan = header.protocol.runs(header.participant)
    for number in redo:
        if not 1 <= number <= len(plan):
            raise OculabError(f"There is no run {number} to redo. This session has the runs 1 to {len(plan)}.")
    done = finished_runs(earlier) - set(redo)
    return [run for run in plan if run.number not in done]


class Procedure:
    """One recording of a session, from its start or from where it is resumed."""

    def __init__(
        self, header: SessionHeader, task: Task, recording: Path, earlier: list[Attempt], redo: Collection[int]
    ) -> None:
        self._header = header
        self._task = task
        self._plan = header.protocol.runs(header.participant)
        self._todo = runs_to_do(header, earlier, redo)
        self._tries = Counter(attempt.start["run"] for attempt in earlier)
        self._readback = Readback(recording)
        self._last_finished: Run | None = None
        self._last_problem = ""
        self._rested = {self._todo[0].number}
        self._validated_block = 0

    def conduct(self, wiring: Wiring, console: Console, checks: list[Check]) -> bool:
        """Returns whether every run is now complete. Whatever stops the session, the recording says so if it can."""
        stage = self._stage = Stage(wiring, self._header, console)
        if self._header.rig.gaze.source == "lsl":
            stage.validate = lambda: validate_gaze(stage)
        with console.showing():
            try:
                self._open(checks)
                self._run_all()
            except Quit:
                pass
            finally:
                with suppress(OculabError, OSError):
                    self._announce("session_end", status="stopped" if self._todo else "complete")
                    wiring.recorder.wait_for_marker(len(stage.sent) - 1)
        return not self._todo

    def _open(self, checks: list[Check]) -> None:
        overridden = [check.name for check in checks if check.status == "fail"]
        results = [asdict(check) for check in checks]
        self._announce("session_start", **self._header.to_dict(), checks=results, overridden=overridden)
        if not self._stage.wiring.recorder.wait_for_marker(0):
            raise OculabError("The recorder did not receive the first marker. Check that no firewall blocks LSL.")
        self._stage.console.begin("Starting", 0.0, self._seconds(self._todo), self._seconds(self._plan))
        self._stage.wait(self._stage.texts.welcome, "Recording.")

    def _run_all(self) -> None:
        while True:
            self._stage.redoable = self._last_finished.number if self._last_finished else None
            try:
                if not self._todo:
                    self._say_goodbye()
                    return
                self._lead_up_to(self._todo[0])
            except Redo:
                assert self._last_finished
                self._todo.insert(0, self._last_finished)
                self._discard(self._last_finished.number)
                self._last_finished = None  # A second press of the key must not discard the run before as well.
                continue
            self._last_finished = self._todo.pop(0) if self._attempt(self._todo[0]) else None
            if self._last_finished:
                self._check_file(self._last_finished)

    def _lead_up_to(self, run: Run) -> None:
        """The rest, the validation and the instructions before a run."""
        self._task.before_rest(self._stage, run)
        if run.rest_before_s and run.number not in self._rested:
            self._rest(run)
        self._rested.add(run.number)
        self._show_progress(run)
        if self._validates(run) and run.block != self._validated_block:
            self._stage.run_validation()
            self._validated_block = run.block
        self._task.introduce(self._stage, run)

    def _say_goodbye(self) -> None:
        stage = self._stage
        redo = f"{stage.rig.keys.redo.upper()} redoes the last run."
        if self._last_problem:
            stage.wait(stage.texts.goodbye, f"The last run may be damaged. {redo}")
        else:
            stage.console.say(f"The session is complete, and ends in {_GOODBYE_S:.0f} s. {redo}")
            stage.hold(TextView(stage.texts.goodbye), _GOODBYE_S)

    def _discard(self, number: int) -> None:
        self._announce("run_discarded", run=number)
        self._stage.console.note(f"Run {number} is kept, marked as redone, and will be run again.")

    def _validates(self, run: Run) -> bool:
        wanted = any(other.validate_gaze for other in self._plan if other.block == run.block)
        return wanted and self._header.protocol.validation.enabled

    def _rest(self, run: Run) -> None:
        stage = self._stage
        self._show_progress(run, resting=True)
        stage.console.say(f"Let the participant rest. {stage.rig.keys.go_on.upper()} ends the rest early.")
        stage.mark("rest", seconds=run.rest_before_s)
        stage.count_down(stage.texts.rest, run.rest_before_s, skippable=True)

    def _attempt(self, run: Run) -> bool:
        """Try a run once. Returns False if the experimenter wants it again."""
        stage = self._stage
        stage.redoable = run.number
        self._tries[run.number] += 1
        self._show_progress(run)
        stage.console.say(f"Run {run.number} is under way.")
        try:
            with stage.wiring.display.rush(), self._marked(run):
                self._task.perform(stage, run)
        except Redo:
            stage.console.note(f"Run {run.number} starts again. What was recorded is kept, and marked.")
            return False
        return True

    @contextmanager
    def _marked(self, run: Run) -> Iterator[None]:
        """Put `run_start` before a run and `run_end` after it, however it ends."""
        stage = self._stage
        details = {"run": run.number, "block": run.block, "label": run.label, "practice": run.practice}
        stage.skip_time()
        stage.mark("run_start", **self._header.to_dict(), **details, attempt=self._tries[run.number])
        stage.present(TextView())
        frames_before = stage.frames
        dropped_before = stage.dropped

        def end(status: str) -> None:
            frames = stage.frames - frames_before
            stage.mark("run_end", run=run.number, status=status, frames=frames, dropped=stage.dropped - dropped_before)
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
        recorder = stage.wiring.recorder
        sent = list(stage.sent)
        recorder.wait_for_marker(len(sent) - 1)
        n_devices = len(recorder.health())
        stage.skip_time()
        problem = stage.wiring.off_the_loop(
            lambda: self._readback.problem(sent, n_devices), lambda: stage.present(TextView())
        )
        self._announce("file_check", run=run.number, problem=problem)
        self._last_problem = problem
        if problem:
            stage.console.warn(f"Run {run.number}: {problem} Press {stage.rig.keys.redo.upper()} to redo it.")
        else:
            stage.console.note(f"Run {run.number} is on disk, with every marker.")

    def _announce(self, event: str, **fields: Any) -> None:
        self._stage.drop_pending()
        self._stage.mark(event, **fields)
        self._stage.present(TextView())

    def _show_progress(self, run: Run, resting: bool = False) -> None:
        practice = ", practice" if run.practice else ""
        which = f"{run.number} of {len(self._plan)}: {run.label} (block {run.block}{practice})"
        length_s = self._task.length_s(run)
        later_s = self._seconds(self._todo[1:])
        total_s = self._seconds(self._plan)
        if resting:
            self._stage.console.begin(f"Rest before run {which}", run.rest_before_s, later_s + length_s, total_s)
        else:
            self._stage.console.begin(f"Run {which}", length_s, later_s, total_s)

    def _seconds(self, runs: list[Run]) -> float:
        return sum(self._task.length_s(run) + run.rest_before_s for run in runs)
