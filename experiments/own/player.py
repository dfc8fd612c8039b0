"""The simulated participant in a lab's own task."""

from pathlib import Path

from experiments.own import api
from experiments.own.loading import blaming, new_task
from experiments.simulation.participant import Behaviour, Participant, bump
from protocols.session.markers import Marker
from protocols.settings import parse_settings
from protocols.tasks.own import OwnProtocol


class OwnPlayer(Participant):
    """Fixates the centre, and does at each event what the task's own `react` says."""

    _task: api.Task | None = None

    def rehearse(self, script: Path, protocol: dict[str, object]) -> None:
        self._file = script
        self._task = new_task(script, parse_settings(OwnProtocol, protocol, script))
        self._presses: list[tuple[float, str]] = []

    def advance(self, until: float) -> None:
        super().advance(until)
        self.keys += [key for time, key in self._presses if time <= self.now]
        self._presses = [(time, key) for time, key in self._presses if time > self.now]

    def react(self, marker: Marker) -> Behaviour | None:
        if marker.event == "trials_start":
            return self.fixate(0, 0)
        if marker.event != "event" or not self._task:
            return super().react(marker)
        reaction = _Reaction(self, self._presses)
        with blaming(self._file):
            self._task.react(marker["name"], marker["details"], reaction)
        return reaction.behaviour


class _Reaction:
    """The `api.Participant` that a task's `react` is given for one event."""

    def __init__(self, player: Participant, presses: list[tuple[float, str]]) -> None:
        self._player = player
        self._presses = presses
        self.rng = player.rng
        self.behaviour: Behaviour | None = None

    def look_at(self, x: float, y: float) -> None:
        self.behaviour = self._player.fixate(float(x), float(y))

    def press(self, key: str, after_s: float = 0.4) -> None:
        self._presses.append((self._player.now + float(after_s), str(key)))

    def evoke(self, microvolts: float, at_s: float, width_s: float = 0.05) -> None:
        wave = bump(float(microvolts), float(at_s), float(width_s))
        self._player.body.emit("expectancy", self._player.now, at_s + 4 * width_s, wave)
