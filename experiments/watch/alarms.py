"""The session's alarms: which are on, and the markers and messages that report them. The frame loop calls this."""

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
# The alarm for dropped frames starts when they add up to `_FRAMES_LOST_S` within `_FRAMES_WINDOW_S`.
_FRAMES_WINDOW_S = 2.0
_FRAMES_LOST_S = 0.4
_ELECTRODE_FIX = "Pause, and check the electrode, its gel and its cable."
# For each kind of alarm, its reason and what to do. The braces take the channels' names, and "is" or "are".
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

_Fault = tuple[str, str]
"""The kind of an alarm, and its channel or stream. The second is empty if the alarm concerns neither."""


@dataclass(frozen=True)
class _Alarm:
    """All present faults of one kind."""

    kind: str
    channels: tuple[str, ...]

    @property
    def reason(self) -> str:
        template, _ = _WORDS[self.kind]
        names = " or ".join(self.channels) if self.kind == SILENT else listing(self.channels)
        verb = "is" if len(self.channels) == 1 else "are"
        return template.format(names, verb)

    @property
    def advice(self) -> str:
        _, advice = _WORDS[self.kind]
        return advice

    def marker(self, event: str) -> Marker:
        return Marker(event, -1, {"reason": self.reason, "kind": self.kind, "channels": list(self.channels)})


class _BadTime:
    """Counts how many of the last `window_s` seconds were bad."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._spans: deque[tuple[float, float]] = deque()
        self.seconds = 0.0

    def add(self, time: float, bad_s: float) -> None:
        if bad_s:
            self._spans.append((time, bad_s))
            self.seconds += bad_s
        while self._spans and self._spans[0][0] < time - self._window_s:
            _, expired_s = self._spans.popleft()
            self.seconds -= expired_s

    def clear(self) -> None:
        self._spans.clear()
        self.seconds = 0.0


class Alarms:
    """Starts and ends alarms, from what the frames show and what the recorder reports."""

    def __init__(self, wiring: Wiring, rig: Rig, console: Console) -> None:
        self._wiring = wiring
        self._stall_s = rig.lsl.stall_s
        self._console = console
        self._demands = Demands()
        self._faults: set[_Fault] = set()
        self._without_gaze = _BadTime(EYES_WINDOW_S)
        self._dropped = _BadTime(_FRAMES_WINDOW_S)
        self._poll_due = -math.inf
        self._refusals: set[str] = set()
        self.silent: list[str] = []
        """The roles ("eeg", "gaze") of the streams that have stopped sending."""
        self.eyes_lost = False
        self.without_eyes = False
        """The experimenter has chosen to go on with this run although the eyes are lost."""
        self.folder_gone = False
        self.focused = True
        """Whether the task's window has the keyboard."""
        self.needs_keys = False
        """Whether the participant answers with keys in this run."""
        self.markers: list[Marker] = []
        """The markers that are to be sent at the next flip."""

    @property
    def demand(self) -> Demand:
        """What the present part of the task needs of the eyes, the body and the frames' timing."""
        return self._demands.now

    @property
    def blind(self) -> bool:
        """Whether the eyes are lost, and the experimenter has not chosen to go on without them."""
        return self.eyes_lost and not self.without_eyes

    def obstacle(self) -> str:
        """Return the reason why no task at all can go on, or an empty string."""
        if self.silent:
            return f"no {' or '.join(self.silent)}"
        if self.folder_gone:
            return "folder gone"
        return "" if self._wiring.display.visible else "window hidden"

    def halt(self) -> str:
        """Return the reason why this task cannot go on, or an empty string."""
        obstacle = self.obstacle()
        if obstacle:
            return obstacle
        if self.blind and self.demand.eyes == "needed":
            return "eyes lost"
        return ""

    def see(self, marker: Marker) -> None:
        """Follow the session's progress by its markers."""
        self._demands.see(marker)
        if marker.event == "run_start":
            self.without_eyes = False
        elif marker.event == "run_end":
            self.needs_keys = False

    def frame(self, time: float, shown_s: float, dropped_s: float, has_gaze: bool) -> None:
        """Take note of one frame, and update the alarms if that is due."""
        tracker_sends = self._wiring.gaze and "gaze" not in self.silent
        eyes_matter = self.eyes_lost or self.demand.eyes != "free"
        if tracker_sends and eyes_matter:
            blind_s = 0.0 if has_gaze else min(shown_s, _POLL_EVERY_S)
            self._without_gaze.add(time, blind_s)
        elif not self.eyes_lost:
            self._without_gaze.clear()
        self._dropped.add(time, dropped_s if self.demand.timed else 0.0)
        if time >= self._poll_due:
            self._poll_due = time + _POLL_EVERY_S
            self._poll()

    def _poll(self) -> None:
        health = self._wiring.recorder.health()
        self._console.health = health
        self.silent = [role for role, stream in health.items() if stream.age_s > self._stall_s]
        # An alarm ends at a lower limit than it starts at, so that it does not go on and off.
        eyes_limit_s = EYES_LOST_S / 2 if self.eyes_lost else EYES_LOST_S
        self.eyes_lost = self._without_gaze.seconds > eyes_limit_s
        if not self.eyes_lost:
            self.without_eyes = False
        disk_problem = self._wiring.recorder.disk_problem()
        self.folder_gone = disk_problem == VANISHED

        faults = self._find_faults(disk_problem)
        if faults != self._faults:
            self._report(faults)

        refusals = {stream.refusal for stream in health.values() if stream.refusal}
        for refusal in refusals - self._refusals:
            self._console.warn(f"{refusal} Set the device as it was, and restart its program.")
        self._refusals = refusals

    def _find_faults(self, disk_problem: str) -> set[_Fault]:
        was_dropping = (FRAMES, "") in self._faults
        frames_limit_s = _FRAMES_LOST_S / 4 if was_dropping else _FRAMES_LOST_S
        raised = {
            EYES: self.eyes_lost,
            FRAMES: self._dropped.seconds > frames_limit_s,
            PORT: bool(self._wiring.triggers and self._wiring.triggers.dead),
            FOCUS: self.needs_keys and not self.focused,
            LOG: bool(self._wiring.log and self._wiring.log.failed),
        }
        faults = {(kind, "") for kind, is_raised in raised.items() if is_raised}
        if disk_problem:
            faults.add((disk_problem, ""))
        faults |= {(SILENT, role) for role in self.silent}
        faults |= {(kind, channel) for channel, kind in self._wiring.recorder.faults().items()}
        return faults

    def _report(self, faults: set[_Fault]) -> None:
        """Mark and announce the alarms that have ended, and then those that have started."""
        for alarm in _grouped(self._faults - faults):
            self.markers.append(alarm.marker("alarm_end"))
            self._console.all_clear(alarm.reason)
        for alarm in _grouped(faults - self._faults):
            self.markers.append(alarm.marker("alarm"))
            self._console.alarm(f"{alarm.reason}. {alarm.advice}")
        self._faults = faults
        self._console.alarms = [alarm.reason for alarm in _grouped(faults)]


def _grouped(faults: set[_Fault]) -> list[_Alarm]:
    """Join the faults of each kind, so that a lost reference is one alarm and not one for each electrode."""
    alarms = []
    for kind in sorted({kind for kind, _ in faults}):
        channels = sorted(channel for its_kind, channel in faults if its_kind == kind and channel)
        alarms.append(_Alarm(kind, tuple(channels)))
    return alarms
