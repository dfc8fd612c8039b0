"""The session's alarms: which are on, and the markers and words that tell of each. Called from the frame loop."""

import math
from collections import deque
from dataclasses import dataclass

from experiments.recording.disk import NEARLY_FULL, UNSYNCED, VANISHED
from experiments.terminal.console import Console
from experiments.watch.signals import DARK, UNWATCHED
from experiments.wirings.interfaces import Wiring
from protocols.errors import listing
from protocols.rig.settings import Rig
from protocols.session.markers import Marker
from protocols.signals.demands import EYES_LOST_S, EYES_WINDOW_S, Demand, Demands

SILENT = "silent"
EYES = "eyes"
FRAMES = "frames"
PORT = "triggers"
FOCUS = "focus"
LOG = "log"
_POLL_EVERY_S = 0.1
_FRAMES_WINDOW_S, _FRAMES_LOST_S = 2.0, 0.4
_ELECTRODE_FIX = "Pause, and check the electrode, its gel and its cable."
_WORDS = {
    SILENT: ("No data from {}", "The task is paused. Check the device and its program."),
    EYES: ("The tracker has lost the eyes: there is no usable gaze", "Check the participant's position."),
    FRAMES: ("Frames are being dropped", "Close other programs."),
    PORT: ("The trigger port does not take codes", "Check the trigger box and its cable."),
    FOCUS: ("The participant's keys do not reach the task", "Click on the task's window."),
    VANISHED: ("The session's folder is gone", "The task is paused. Move it back, or connect its disk again."),
    NEARLY_FULL: ("The disk is nearly full", "Pause, and free some space."),
    UNSYNCED: ("The recording cannot be synced to its disk", "Check the disk. A power cut could lose data now."),
    LOG: ("The marker log cannot be written", "Check the disk. The recording holds the markers too."),
    UNWATCHED: ("The electrodes are no longer watched", "The recording goes on. Watch the amplifier's own display."),
    DARK: ("The photodiode has stopped following the patch", "Pause, and tape it back over the square."),
    "flat": ("{} {} flat", _ELECTRODE_FIX),
    "noisy": ("{} {} noisy", _ELECTRODE_FIX),
    "saturated": ("{} {} saturated or stuck flat", _ELECTRODE_FIX),
    "humming": ("{} {} noisy with mains hum", _ELECTRODE_FIX),
}


@dataclass(frozen=True)
class _Alarm:
    kind: str
    channels: tuple[str, ...]

    @property
    def reason(self) -> str:
        names = " or ".join(self.channels) if self.kind == SILENT else listing(self.channels)
        return _WORDS[self.kind][0].format(names, "is" if len(self.channels) == 1 else "are")


class _Recent:
    """How many of the last seconds were bad."""

    def __init__(self, window_s: float) -> None:
        self._window_s, self._spans = window_s, deque[tuple[float, float]]()
        self.seconds = 0.0

    def add(self, time: float, bad_s: float) -> None:
        if bad_s:
            self._spans.append((time, bad_s))
            self.seconds += bad_s
        while self._spans and self._spans[0][0] < time - self._window_s:
            self.seconds -= self._spans.popleft()[1]

    def clear(self) -> None:
        self._spans.clear()
        self.seconds = 0.0


class Alarms:
    def __init__(self, wiring: Wiring, rig: Rig, console: Console) -> None:
        self._wiring, self._stall_s, self._console = wiring, rig.lsl.stall_s, console
        self._demands, self._on = Demands(), set[tuple[str, str]]()
        self._blind, self._dropped = _Recent(EYES_WINDOW_S), _Recent(_FRAMES_WINDOW_S)
        self._poll_due = -math.inf
        self._refusals: set[str] = set()
        self.silent: list[str] = []
        self.eyes_lost = False
        self.without_eyes = False
        """The experimenter has chosen to go on with this run all the same."""
        self.folder_gone = False
        self.focused = True
        """Whether the task's window has the keyboard."""
        self.needs_keys = False
        """Whether the participant answers with keys in this run."""
        self.markers: list[Marker] = []
        """For the next flip."""

    @property
    def demand(self) -> Demand:
        return self._demands.now

    @property
    def blind(self) -> bool:
        """Whether the eyes are lost, and the experimenter has not chosen to go on without them."""
        return self.eyes_lost and not self.without_eyes

    def obstacle(self) -> str:
        """Why no task at all can go on, or an empty string."""
        if self.silent:
            return f"no {' or '.join(self.silent)}"
        if self.folder_gone:
            return "folder gone"
        return "" if self._wiring.display.visible else "window hidden"

    def halt(self) -> str:
        """Why this task cannot go on, or an empty string."""
        return self.obstacle() or ("eyes lost" if self.blind and self.demand.eyes == "needed" else "")

    def see(self, marker: Marker) -> None:
        self._demands.see(marker)
        if marker.event == "run_start":
            self.without_eyes = False
        elif marker.event == "run_end":
            self.needs_keys = False

    def frame(self, time: float, shown_s: float, dropped_s: float, has_gaze: bool) -> None:
        watched = self._wiring.gaze and "gaze" not in self.silent and (self.eyes_lost or self.demand.eyes != "free")
        if watched:
            self._blind.add(time, 0.0 if has_gaze else min(shown_s, _POLL_EVERY_S))
        elif not self.eyes_lost:
            self._blind.clear()
        self._dropped.add(time, dropped_s * self.demand.timed)
        if time >= self._poll_due:
            self._poll_due = time + _POLL_EVERY_S
            self._poll()

    def _poll(self) -> None:
        health = self._wiring.recorder.health()
        self._console.health = health
        self.silent = [role for role, stream in health.items() if stream.age_s > self._stall_s]
        self.eyes_lost = self._blind.seconds > (EYES_LOST_S / 2 if self.eyes_lost else EYES_LOST_S)
        self.without_eyes &= self.eyes_lost
        flags = {
            EYES: self.eyes_lost,
            FRAMES: self._dropped.seconds > (_FRAMES_LOST_S / 4 if (FRAMES, "") in self._on else _FRAMES_LOST_S),
            PORT: bool(self._wiring.triggers and self._wiring.triggers.dead),
            FOCUS: self.needs_keys and not self.focused,
            LOG: bool(self._wiring.log and self._wiring.log.failed),
        }
        disk_problem = self._wiring.recorder.disk_problem()
        self.folder_gone = disk_problem == VANISHED
        if disk_problem:
            flags[disk_problem] = True
        on = {(SILENT, role) for role in self.silent} | {(kind, "") for kind, raised in flags.items() if raised}
        on |= {(kind, channel) for channel, kind in self._wiring.recorder.faults().items()}
        if on != self._on:
            self._tell(on)
        refusals = {stream.refusal for stream in health.values() if stream.refusal}
        for refusal in refusals - self._refusals:
            self._console.warn(f"{refusal} Set the device as it was, and restart its program.")
        self._refusals = refusals

    def _tell(self, on: set[tuple[str, str]]) -> None:
        for event, changed in (("alarm_end", self._on - on), ("alarm", on - self._on)):
            for alarm in _grouped(changed):
                fields = {"reason": alarm.reason, "kind": alarm.kind, "channels": list(alarm.channels)}
                self.markers.append(Marker(event, -1, fields))
                if event == "alarm":
                    self._console.alarm(f"{alarm.reason}. {_WORDS[alarm.kind][1]}")
                else:
                    self._console.all_clear(alarm.reason)
        self._on, self._console.alarms = on, [alarm.reason for alarm in _grouped(on)]


def _grouped(faults: set[tuple[str, str]]) -> list[_Alarm]:
    """A lost reference is one alarm, not one for each electrode."""
    kinds = sorted({kind for kind, _ in faults})
    return [_Alarm(kind, tuple(sorted(name for each, name in faults if each == kind and name))) for kind in kinds]
