"""Flashing the patch in the real window, for the photodiode's check."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from experiments.checks.results import Check
from experiments.checks.timing import FLASHES_S, check_answers, check_flashes, covers, questions, without_flashes
from experiments.lsl.devices import Listener
from experiments.lsl.inlet import Inlet
from experiments.wirings.interfaces import TriggerLine
from protocols.errors import OculabError
from protocols.rig.eeg_format import EegFormat
from protocols.rig.settings import Rig
from protocols.rig.triggers import TEST_CODES
from stimuli.views import TextView
from stimuli.window import CLOSED, Window

if TYPE_CHECKING:
    from experiments.simulation.process import SimulatorProcess

_TRIES = 3
_WAIT_FOR_SAMPLES_S = 3.0
_BEAT_S = 0.5
_ANSWER_S = 120.0


class Flasher:
    def __init__(
        self,
        window: Window,
        rig: Rig,
        keys: Callable[[], list[str]],
        triggers: TriggerLine | None,
        simulator: "SimulatorProcess | None",
    ) -> None:
        self._window, self._rig, self._keys, self._triggers, self._simulator = window, rig, keys, triggers, simulator

    def check(self, eeg: Inlet | None) -> list[Check]:
        if self._rig.eeg.source == "external":
            return check_answers(
                {name: self._ask(name, text) for name, text in questions(self._rig).items()}, self._rig
            )
        return [self._measure(eeg)] if eeg else []

    def _measure(self, eeg: Inlet) -> Check:
        layout, view = EegFormat(eeg.info, self._rig.eeg), TextView(footer="Testing the photodiode")
        if result := without_flashes(layout, self._rig):
            return result
        if eeg.info.simulated and not self._simulator:
            return Check("Photodiode", "warn", "`oculab simulate` cannot see this screen", "Give --simulate to try it.")
        for _ in range(_TRIES):  # again only where the EEG dropped out meanwhile
            listener, flips = Listener(eeg), list[float]()
            now = started = self._show(view, False)
            while now < started + FLASHES_S[-1] + _WAIT_FOR_SAMPLES_S:
                due = len(flips) < len(FLASHES_S) and now >= (flips[-1] if flips else started) + _gap_s(len(flips))
                now = self._show(view, (len(flips) + due) % 2 == 1)
                flips += [now] * due
                listener.listen()
                if len(flips) == len(FLASHES_S) and covers(listener.probe(), layout, np.array(flips)):
                    return check_flashes(listener.probe(), layout, np.array(flips), self._rig)
        return check_flashes(listener.probe(), layout, np.array(flips), self._rig)

    def _ask(self, name: str, question: str) -> bool:
        """No answer counts as no."""
        keys = self._rig.keys
        text = f"For the experimenter: look at the amplifier's own program.\n\n{question}"
        view = TextView(text, f"Press Y or {keys.go_on.upper()} for yes, N for no")
        print(f"{' '.join(text.split())} {view.footer}.", flush=True)
        now = started = self._show(view, False)
        self._keys()  # whatever was pressed before this screen does not count
        if self._simulator:
            self._simulator.child.send(question=name)
        beat, pressed = 0, set[str]()
        while now < started + _ANSWER_S and not pressed & {"y", "n", keys.go_on, keys.quit}:
            due = now > started + _BEAT_S * (beat + 1)
            beat += due
            now = self._show(view, beat % 2 == 1)
            if due and self._triggers:
                self._triggers.send(TEST_CODES[(beat - 1) % len(TEST_CODES)], now)
            if CLOSED in (pressed := set(self._keys())):
                raise OculabError("The task's window was closed.")
        self._show(TextView(), False)
        return bool(pressed & {"y", keys.go_on})

    def _show(self, view: TextView, light: bool) -> float:
        time = self._window.show(view, light)
        if self._simulator:
            self._simulator.child.send(light=light, flip=time)
        return time


def _gap_s(flash: int) -> float:
    return float(np.diff(FLASHES_S, prepend=0)[flash])
