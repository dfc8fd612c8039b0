"""Which tries at a session's runs count. Resuming and analysis both go by this."""

from collections.abc import Iterable
from dataclasses import dataclass

from protocols.session.markers import Marker


@dataclass
class Attempt:
    """One try at one run, with its markers from `run_start` on."""

    markers: list[Marker]
    status: str = "stopped"
    """It is complete, stopped or redo."""

    @property
    def start(self) -> Marker:
        return self.markers[0]

    def events(self, *names: str) -> list[Marker]:
        return [marker for marker in self.markers if marker.event in names]


def attempts(markers: Iterable[Marker]) -> list[Attempt]:
    """Every try at every run. Of each run, all tries but one at most have the status `redo`.

    The try that counts is the last complete one that was not discarded. Without one, it is the last that was stopped.
    """
    found: list[Attempt] = []
    current: Attempt | None = None
    for marker in markers:
        if marker.event == "run_start":
            current = Attempt([marker])
            found.append(current)
        elif marker.event == "session_start":
            current = None
        elif marker.event == "run_discarded":
            for attempt in _tries_at(marker["run"], found):
                attempt.status = "redo"
        elif current:
            current.markers.append(marker)
            if marker.event == "run_end":
                current.status = marker["status"]
                current = None
    for run in {attempt.start["run"] for attempt in found}:
        _keep_one(_tries_at(run, found))
    return found


def _tries_at(run: int, found: list[Attempt]) -> list[Attempt]:
    return [attempt for attempt in found if attempt.start["run"] == run]


def _keep_one(tries: list[Attempt]) -> None:
    complete = [attempt for attempt in tries if attempt.status == "complete"]
    counted = (complete or tries)[-1]
    for attempt in tries:
        if attempt is not counted:
            attempt.status = "redo"


def finished_runs(tries: Iterable[Attempt]) -> set[int]:
    """The numbers of the runs that are complete."""
    return {attempt.start["run"] for attempt in tries if attempt.status == "complete"}
