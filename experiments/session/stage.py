"""Frame by frame: showing views, and stamping markers at the flip."""

import math
import zlib
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.session.controls import Controls
from experiments.terminal.console import Console
from experiments.watch.alarms import Alarms
from experiments.wirings.interfaces import Wiring
from protocols import scene
from protocols.markers import Marker
from protocols.session import SessionHeader
from protocols.triggers import code_of
from stimuli.views import BallsView, DotView, TextView, View

# The watch needs two changes of the patch to tell that the photodiode has slipped, so there are two in this time.
_PATCH_TEST_S, _PATCH_GAP_S = 3.7, 0.3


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
        self.alarms, self.controls = Alarms(wiring, self.rig, console), Controls(self)
        self.pending: list[Marker] = []
        """The markers of the coming flip."""
        self._empty_row = np.full(scene.POSITIONS + 2 * header.protocol.scene_objects, np.nan, np.float32)
        self._stale_s = header.protocol.stale_s
        self._light, self._light_changes = False, deque([-math.inf] * 2, maxlen=2)
        self._tests_patch = wiring.photodiode and self.rig.patch.self_test
        self._last_flip: float | None = None

    def rng(self, *purpose: object) -> np.random.Generator:
        """The same seed and purpose give the same numbers, also after a redo or a resume."""
        return np.random.default_rng([self.header.seed, zlib.crc32(repr(purpose).encode())])

    def mark(self, event: str, **fields: Any) -> Marker:
        """Sent with the next flip. With `light=True` the photodiode's patch changes on that flip."""
        self.pending.append(marker := Marker(event, -1, fields))
        return marker

    def prepare(self, view: View) -> None:
        """Load a view's pictures. The time that this takes is neither task time nor dropped frames."""
        self.wiring.display.prepare(view)
        self.skip_time()

    def skip_time(self) -> None:
        self._last_flip = None

    def flip(self, view: View) -> Frame:
        self.controls.obey()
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
        self.pending.clear()

    def present(self, view: View) -> Frame:
        """One flip, with no pause and no stop before it."""
        markers = self._due_markers()
        changed = any(marker.fields.get("light") for marker in markers)
        self._light ^= changed
        time = self.wiring.display.show(view, self._light)
        if changed:
            self._light_changes.append(time)
        self._send(markers, time)
        row = self._row(view, time)
        self.wiring.publisher.scene(row, time)
        interval = self.period_s if self._last_flip is None else time - self._last_flip
        dropped = max(0, round(interval / self.period_s) - 1)
        self.dropped += dropped
        self.frames += 1
        self.clock += interval
        self.console.clock, self.console.dropped, self._last_flip = self.clock, self.dropped, time
        self.console.row, self.console.text = row, getattr(view, "text", "")
        if keys := self.wiring.keys():
            self.controls.hear(keys)
        x, _, age = row[scene.GAZE_X : scene.GAZE_AGE + 1].tolist()
        self.alarms.frame(time, interval, dropped * self.period_s, age <= self._stale_s and not math.isnan(x))
        return Frame(time, keys, row)

    def _due_markers(self) -> list[Marker]:
        """The task's own come first, so that no alarm delays their trigger pulse."""
        markers, self.pending, self.alarms.markers = self.pending + self.alarms.markers, [], []
        while self.console.remarks:
            markers.append(Marker("note", -1, {"text": self.console.remarks.popleft()}))
            self.console.note(f"Noted: {markers[-1]['text']}")
        if self._tests_patch and not markers and self._last_flip and self.alarms.demand.timed:
            before_last, last = self._light_changes
            if self._last_flip > max(before_last + _PATCH_TEST_S, last + _PATCH_GAP_S):
                return [Marker("patch_test", -1, {"light": True})]
        return markers

    def _send(self, markers: list[Marker], time: float) -> None:
        for marker in markers:
            if self.wiring.triggers and (code := code_of(marker)):
                self.wiring.triggers.send(code, time)
                marker.fields["code"] = code
        for marker in markers:
            marker.seq, marker.time, marker.fields["frame"] = self.markers_sent, time, self.frames
            if "light" in marker.fields:
                marker.fields["light"] = int(self._light)
            self.markers_sent += 1
            self.wiring.publisher.marker(marker.encode(), time)
            self._log(marker)
            self.alarms.see(marker)
            if self.console.on_marker:
                self.console.on_marker(marker)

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
