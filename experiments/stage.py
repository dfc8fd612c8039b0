"""Frame by frame: showing views, stamping markers at the flip, and obeying the experimenter's keys."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.console import Console
from experiments.wiring import Wiring
from protocols import scene
from protocols.errors import OculabError
from protocols.markers import Marker
from protocols.session import SessionHeader
from stimuli.views import BallsView, DotView, TextView, View
from stimuli.window import CLOSED

_HEALTH_EVERY_S = 0.1


class Redo(Exception):
    """The experimenter wants the run again."""


class Quit(Exception):
    """The experimenter ends the session."""


@dataclass(slots=True)
class Frame:
    time: float
    keys: list[str]
    row: np.ndarray
    """As it went out on the scene stream."""

    @property
    def gaze(self) -> np.ndarray:
        return self.row[scene.GAZE_X : scene.GAZE_Y + 1]


class Stage:
    def __init__(self, wiring: Wiring, header: SessionHeader, console: Console, log: Callable[[Marker], None]) -> None:
        self.wiring, self.header, self.console, self._log = wiring, header, console, log
        self.rig, self.texts = header.rig, header.protocol.texts
        self.period_s = wiring.display.period_s
        self.clock = 0.0
        """The task's time at the coming flip. It stands still in a pause."""
        self.frames = self.dropped = self.markers_sent = 0
        self.gaze_offset = (0.0, 0.0)
        self.can_redo = False
        self.validate: Callable[[], None] | None = None
        self._empty_row = np.full(scene.POSITIONS + 2 * scene_objects(header), np.nan, np.float32)
        self._pending: list[Marker] = []
        self._requests: list[str] = []
        self._controls = {*self.rig.keys.model_dump().values(), CLOSED} - {self.rig.keys.go_on}
        self._light = self._paused = self._validating = False
        self._last_flip: float | None = None
        self._health_due = -math.inf
        self._stalled: list[str] = []

    def rng(self, *purpose: object) -> np.random.Generator:
        """The same seed and purpose give the same numbers, also after a redo or a resume."""
        return np.random.default_rng([self.header.seed, zlib.crc32(repr(purpose).encode())])

    def mark(self, event: str, **fields: Any) -> Marker:
        """Sent with the next flip. With `light=True` the photodiode's patch changes on that flip."""
        self._pending.append(marker := Marker(event, -1, fields))
        return marker

    def prepare(self, view: View) -> None:
        """Load a view's pictures. The time that this takes is neither task time nor dropped frames."""
        self.wiring.display.prepare(view)
        self.skip_time()

    def skip_time(self) -> None:
        self._last_flip = None

    def flip(self, view: View) -> Frame:
        if self._requests or (self._stalled and not self._paused):
            self._obey()
        return self.present(view)

    def hold(self, view: View, seconds: float) -> list[Frame]:
        end = self.clock + seconds - self.period_s / 2
        frames = [self.flip(view)]
        while self.clock < end:
            frames.append(self.flip(view))
        return frames

    def wait(self, text: str, prompt: str = "") -> None:
        """Show a text until the experimenter goes on."""
        self.console.say(f"{prompt} Press {self.rig.keys.go_on.upper()} to go on.".strip())
        self.choose(TextView(text, self.texts.go_on), [self.rig.keys.go_on])

    def choose(self, view: View, keys: list[str]) -> str:
        self.mark("wait", key=keys[0])
        self.flip(view)  # whatever was pressed before this screen does not count
        while not (pressed := [key for key in self.flip(view).keys if key in keys]):
            pass
        return pressed[0]

    def count_down(self, text: str, seconds: float, skippable: bool = False) -> None:
        end, first = self.clock + seconds, True
        while (left := math.ceil(end - self.clock - self.period_s / 2)) > 0:
            frame = self.flip(TextView(text.format(left=f"{left // 60}:{left % 60:02d}")))
            if skippable and not first and self.rig.keys.go_on in frame.keys:
                return
            first = False

    def drop_pending(self) -> None:
        """For events that will now never be shown."""
        self._pending.clear()

    def present(self, view: View) -> Frame:
        """One flip, with no pause and no stop before it."""
        markers, self._pending = self._pending, []
        self._light ^= any(marker.fields.get("light") for marker in markers)
        time = self.wiring.display.show(view, self._light)
        for marker in markers:
            self._send(marker, time)
        row = self._row(view, time)
        self.wiring.publisher.scene(row, time)
        interval = self.period_s if self._last_flip is None else time - self._last_flip
        self.dropped += max(0, round(interval / self.period_s) - 1)
        self.frames += 1
        self.clock += interval
        self._last_flip = time
        keys = self.wiring.keys()
        if keys:
            self._requests += [key for key in keys if key in self._controls]
        if time >= self._health_due:
            self._health_due = time + _HEALTH_EVERY_S
            self._watch_streams()
        return Frame(time, keys, row)

    def _send(self, marker: Marker, time: float) -> None:
        marker.seq, marker.time, marker.fields["frame"] = self.markers_sent, time, self.frames
        if "light" in marker.fields:
            marker.fields["light"] = int(self._light)
        self.markers_sent += 1
        self.wiring.publisher.marker(marker.encode(), time)
        self._log(marker)

    def _row(self, view: View, time: float) -> np.ndarray:
        row = self._empty_row.copy()
        highlight = 0
        if isinstance(view, BallsView):
            row[scene.POSITIONS :], highlight = view.positions.ravel(), view.highlight
        elif isinstance(view, DotView):
            row[scene.POSITIONS : scene.POSITIONS + 2] = view.position
        seen, x, y = self.wiring.gaze() if self.wiring.gaze else (math.nan,) * 3
        dx, dy = self.gaze_offset
        row[: scene.POSITIONS] = self.frames, self._light, highlight, x - dx, y - dy, time - seen
        return row

    def _watch_streams(self) -> None:
        health = self.wiring.recorder.health()
        self.console.report(health, self.clock, self.dropped)
        stalled = [role for role, stream in health.items() if stream.age_s > self.rig.lsl.stall_s]
        if stalled != self._stalled:
            self._stalled = stalled
            text = f"No data from {' or '.join(stalled)}. The task is paused. Check the device and its program."
            self.console.alarm(text if stalled else "")

    def _obey(self) -> None:
        keys = self.rig.keys
        requests, self._requests = self._requests, []
        if CLOSED in requests:
            raise OculabError("The task's window was closed.")
        if keys.quit in requests:
            raise Quit
        if keys.redo in requests and self.can_redo:
            raise Redo
        validate = keys.validation in requests and self.validate is not None and not self._validating
        if not self._paused and (self._stalled or validate or keys.pause in requests):
            self._pause(validate)
        elif validate:
            self.run_validation()
            self.mark("wait", key=keys.go_on)

    def run_validation(self) -> None:
        if self.validate:
            self._validating = True
            try:
                self.validate()
            finally:
                self._validating = False

    def _pause(self, validate: bool) -> None:
        held, self._pending = self._pending, []
        clock, dropped, prompt = self.clock, self.dropped, self.console.prompt
        self._paused = True
        try:
            self.mark("pause", reason=f"no {' or '.join(self._stalled)}" if self._stalled else "key")
            self.present(TextView(self.texts.paused))
            if validate:
                self.run_validation()
            while True:
                while self._stalled:
                    self.flip(TextView(self.texts.paused))
                self.wait(self.texts.paused, "Paused, and every stream is running.")
                if not self._stalled:
                    break
        finally:
            self._paused = False
        self.clock, self.dropped, self._pending = clock, dropped, held
        self._pending.insert(0, Marker("resume", -1))
        self.console.say(prompt)


def scene_objects(header: SessionHeader) -> int:
    return header.protocol.balls.count if header.protocol.task == "balls" else 1
