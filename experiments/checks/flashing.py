"""Flashing the patch in the real window, and sending test codes, for the checks of the photodiode and the triggers."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from experiments.checks.results import Check
from experiments.checks.timing import FLASHES_S, check_answers, check_flashes, covers, questions, without_flashes
from experiments.checks.triggers import LINE_GAP_S, Arrivals, arrivals_in, check_lines, match_arrivals
from experiments.lsl.companions import open_marker_streams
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

_TRIES = 3  # The flashes are repeated if the EEG dropped out during them, and a code if it did not arrive.
_WAIT_FOR_SAMPLES_S = 3.0
_WAIT_FOR_CODES_S = 1.0
_BEAT_S = 0.5  # While the experimenter is asked, the patch changes and a test code is sent this often.
_ANSWER_S = 120.0
_GAPS_S = np.diff(FLASHES_S, prepend=0).tolist()


class Flasher:
    """Checks the link between the screen and the amplifier."""

    def __init__(
        self,
        window: Window,
        rig: Rig,
        keys: Callable[[], list[str]],
        triggers: TriggerLine | None,
        simulator: "SimulatorProcess | None",
    ) -> None:
        self._window = window
        self._rig = rig
        self._keys = keys
        self._triggers = triggers
        self._simulator = simulator

    def check(self, eeg: Inlet | None) -> list[Check]:
        """Measure the flashes in the EEG stream, or ask the experimenter if the vendor's program records the EEG."""
        if self._rig.eeg.source == "external":
            answers = {name: self._ask(name, text) for name, text in questions(self._rig).items()}
            return check_answers(answers, self._rig)
        if not eeg:
            return []
        checks = [self._measure(eeg)]
        sees_this_rig = self._simulator or not eeg.info.simulated
        if self._triggers and sees_this_rig:
            checks.append(self._send_each_line(eeg, self._triggers))
        return checks

    def _send_each_line(self, eeg: Inlet, triggers: TriggerLine) -> Check:
        """Send a code on each line, and look for it in the EEG stream and in the amplifier's own marker streams.

        A code that does not arrive is sent again, since a computer that stalls can lose or delay it.
        """
        marker_inlets = open_marker_streams(eeg)
        listener = Listener(eeg)
        came: dict[int, str] = {}
        for _ in range(_TRIES):
            sent_at = self._send([code for code in TEST_CODES if code not in came], triggers, listener)
            in_channels = arrivals_in(listener.probe(), self._rig, eeg.own_clock)
            if in_channels is None and not marker_inlets:
                return check_lines(None)
            came |= match_arrivals(sent_at, (in_channels or []) + _marked_arrivals(marker_inlets))
            if len(came) == len(TEST_CODES):
                break
        return check_lines(came)

    def _send(self, codes: list[int], triggers: TriggerLine, listener: Listener) -> dict[int, float]:
        """Send the codes one by one, and wait for the last to arrive. Return when each was sent."""
        view = TextView(footer="Testing the triggers")
        sent_at = {}
        for code in codes:
            sent_at[code] = self._hold(view, LINE_GAP_S, listener)
            triggers.send(code, sent_at[code])
        self._hold(view, _WAIT_FOR_CODES_S, listener)
        return sent_at

    def _hold(self, view: TextView, seconds: float, listener: Listener) -> float:
        """Show a view for some time while listening. Return the time of the last flip."""
        started = self._show(view, False)
        now = started
        while now < started + seconds:
            listener.listen()
            now = self._show(view, False)
        return now

    def _measure(self, eeg: Inlet) -> Check:
        layout = EegFormat(eeg.info, self._rig.eeg)
        result = without_flashes(layout, self._rig)
        if result:
            return result
        if eeg.info.simulated and not self._simulator:
            return Check("Photodiode", "warn", "`oculab simulate` cannot see this screen", "Give --simulate to try it.")
        for _ in range(_TRIES):
            listener = Listener(eeg)
            flips, covered = self._flash(listener, layout)
            if covered:
                break
        return check_flashes(listener.probe(), layout, np.array(flips), self._rig)

    def _flash(self, listener: Listener, layout: EegFormat) -> tuple[list[float], bool]:
        """Show the flashes once. Return their flips, and whether the EEG's samples of that time all came."""
        view = TextView(footer="Testing the photodiode")
        flips: list[float] = []
        light = False
        started = self._show(view, light)
        now = started
        while now < started + FLASHES_S[-1] + _WAIT_FOR_SAMPLES_S:
            last_change = flips[-1] if flips else started
            due = len(flips) < len(FLASHES_S) and now >= last_change + _GAPS_S[len(flips)]
            if due:
                light = not light
            now = self._show(view, light)
            if due:
                flips.append(now)
            listener.listen()
            if len(flips) == len(FLASHES_S) and covers(listener.probe(), layout, np.array(flips)):
                return flips, True
        return flips, False

    def _ask(self, name: str, question: str) -> bool:
        """Flash the patch and send test codes until the experimenter answers. No answer counts as no."""
        keys = self._rig.keys
        text = f"For the experimenter: look at the amplifier's own program.\n\n{question}"
        view = TextView(text, f"Press Y or {keys.go_on.upper()} for yes, N for no")
        print(f"{' '.join(text.split())} {view.footer}.", flush=True)
        started = self._show(view, False)
        now = started
        self._keys()  # Whatever was pressed before this screen does not count.
        if self._simulator:
            self._simulator.child.send(question=name)
        yes_keys = {"y", keys.go_on}
        answer_keys = yes_keys | {"n", keys.quit}
        beat = 0
        pressed: set[str] = set()
        while now < started + _ANSWER_S and not pressed & answer_keys:
            due = now > started + _BEAT_S * (beat + 1)
            if due:
                beat += 1
            now = self._show(view, beat % 2 == 1)
            if due and self._triggers:
                self._triggers.send(TEST_CODES[(beat - 1) % len(TEST_CODES)], now)
            pressed = set(self._keys())
            if CLOSED in pressed:
                raise OculabError("The task's window was closed.")
        self._show(TextView(), False)
        return bool(pressed & yes_keys)

    def _show(self, view: TextView, light: bool) -> float:
        """Show one frame, and return the time of its flip."""
        time = self._window.show(view, light)
        if self._simulator:
            self._simulator.child.send(light=light, flip=time)
        return time


def _marked_arrivals(inlets: list[Inlet]) -> Arrivals:
    """Return the triggers that have come in the amplifier's marker streams since the last call."""
    arrivals: Arrivals = []
    for inlet in inlets:
        stamps, rows = inlet.pull()
        for time, row in zip((stamps + inlet.offset()).tolist(), rows, strict=True):
            label = row[0] if inlet.info.format == "string" else f"{row[0]:g}"
            if label.strip() not in ("", "0"):
                arrivals.append((time, label))
    return arrivals
