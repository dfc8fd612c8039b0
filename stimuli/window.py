"""The PsychoPy window: flips and their times, the photodiode's patch, keys and the mouse."""

import gc
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from protocols.errors import OculabError
from protocols.rig.settings import Patch, Rig
from protocols.tasks.base import BaseProtocol
from stimuli import desktop
from stimuli.views import BlackView, RatingView, TextView, View

# These events of the window are reported among the keys.
CLOSED = "window-closed"
FOCUS_LOST = "focus-lost"
FOCUS_BACK = "focus-back"
NOT_KEYS = (CLOSED, FOCUS_LOST, FOCUS_BACK)

_GARBAGE_OBJECTS = 20_000  # During a run, garbage is collected between stimuli once there are this many new objects.
_WARM_UP_FRAMES = 15
_STEADY_SHARE = 0.05  # Flips are steady if three in four are within this share of their median interval.
_PLAUSIBLE_PERIOD_S = (1 / 500, 1 / 20)
_UNSYNCED_SHARE = 0.9  # Flips that take less than this share of a frame are not waiting for the monitor.
_FLIP_LEAD_S = 0.002  # A paced flip begins this long before it is due.
_THREAD_SWITCH_S = 0.001
_RESTORE_WAIT_S = 2.0
_SYSTEM_FIX = (
    "On Debian or Ubuntu: sudo apt-get install libgl1 libglu1-mesa libgl1-mesa-dri libfontconfig1. "
    "Elsewhere, update the graphics driver. --headless needs no window."
)


class Window:
    """What the participant sees. `clock` gives the time by which flips are stamped."""

    def __init__(self, protocol: BaseProtocol, rig: Rig, clock: Callable[[], float], simulated: bool = False) -> None:
        self.window = _open(protocol, rig)
        from stimuli.painters import Painter

        self._handle = self.window.winHandle
        self._clock = clock
        self._simulated = simulated
        self.monitors = _count_monitors(self.window, rig.screen.index)
        self.hides = False
        """Whether `aside` hides the window, which needs keys from elsewhere. Otherwise it is only minimised."""
        self.visible = True
        """False while the window is hidden or minimised."""
        scale = self.window.getContentScaleFactor()
        self.size = (round(self.window.size[0] / scale), round(self.window.size[1] / scale))
        self.period_s = 1 / rig.screen.refresh_hz
        self._painter = Painter(self.window, protocol, self.size)
        self._patches = self._make_patches(rig.patch)
        self._paced = False
        self._last_flip = 0.0
        self._keys: list[str] = []
        self._pointer = (0.0, 0.0)
        self._pressed = False
        self._mouse_is_gaze = rig.gaze.source == "mouse"
        self._cursor_shown: bool | None = None
        self._listen()
        desktop.release_pointer(self._handle)

    def _make_patches(self, patch: Patch) -> list[Any]:
        """The photodiode's square in black and in white, or nothing if the rig has none."""
        side = patch.size_px
        if not side:
            return []
        x = (self.size[0] - side) / 2
        y = (self.size[1] - side) / 2
        if "right" not in patch.corner:
            x = -x
        if "top" not in patch.corner:
            y = -y
        return [self._painter.box(x, y, side, side, colour) for colour in ("#000000", "#ffffff")]

    def measure(self, frames: int = 90) -> np.ndarray:
        """Measure the intervals between empty flips.

        If flips do not wait for the monitor, a timer paces them from now on.
        """
        flips = [self.show(TextView(), light=False) for _ in range(frames + _WARM_UP_FRAMES)]
        intervals = np.diff(flips[_WARM_UP_FRAMES:])
        typical_s = float(np.median(intervals))
        steady = np.percentile(np.abs(intervals - typical_s), 75) < _STEADY_SHARE * typical_s
        plausible = _PLAUSIBLE_PERIOD_S[0] < typical_s < _PLAUSIBLE_PERIOD_S[1]
        if steady and plausible and not self._simulated:
            self.period_s = typical_s
        else:
            self._paced = typical_s < _UNSYNCED_SHARE * self.period_s
        return intervals

    def prepare(self, view: View) -> None:
        self._painter.prepare(view)
        gc.collect()  # Only the collector frees a PsychoPy stimulus, and with it its textures.

    def draw(self, view: View, light: bool) -> None:
        self._painter.draw(view)
        if self._patches:
            self._patches[light].draw()

    def show(self, view: View, light: bool) -> float:
        """Draw, flip, and return the time of the flip."""
        if not self.visible:  # The flip of a window that is not shown may never return.
            self._idle()
            return self._clock()
        between_stimuli = isinstance(view, TextView | BlackView)
        if between_stimuli and not gc.isenabled() and gc.get_count()[0] > _GARBAGE_OBJECTS:
            gc.collect()
        self._show_cursor(self._mouse_is_gaze or isinstance(view, RatingView))
        self.draw(view, light)
        if self._simulated and isinstance(view, TextView):
            self._painter.write("SIMULATED PARTICIPANT", 0.45, 0.025)
        due = self._last_flip + self.period_s
        if self._paced:
            time.sleep(max(0.0, due - _FLIP_LEAD_S - self._clock()))
        self.window.flip()
        if self._paced:
            time.sleep(max(0.0, due - self._clock()))
        self._last_flip = self._clock()
        return self._last_flip

    def _idle(self) -> None:
        """Let one frame pass without a flip."""
        time.sleep(self.period_s)
        self._handle.dispatch_events()

    def _show_cursor(self, shown: bool) -> None:
        if shown != self._cursor_shown:
            self.window.mouseVisible = shown
            self._cursor_shown = shown

    def keys(self) -> list[str]:
        """The keys that were pressed since the last call."""
        pressed = self._keys
        self._keys = []
        return pressed

    def pointer(self) -> tuple[float, float, bool]:
        """The mouse's x and y, and whether a button is down."""
        return (*self._pointer, self._pressed)

    @contextmanager
    def rush(self) -> Iterator[None]:
        """Take a high priority for the length of a run, and collect garbage only between its stimuli."""
        from psychopy import core

        interval = sys.getswitchinterval()
        gc.collect()
        gc.freeze()  # A collection then looks only at what the run has made.
        gc.disable()
        sys.setswitchinterval(_THREAD_SWITCH_S)  # Another thread then cannot hold up a frame.
        # On Linux PsychoPy's priority is real-time scheduling, which can starve the recorder.
        raised = sys.platform != "linux" and core.rush(True)
        try:
            yield
        finally:
            if raised:
                core.rush(False)
            sys.setswitchinterval(interval)
            gc.unfreeze()
            gc.enable()

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Free the screen for another program, and then ask for it back. `visible` tells whether that worked.

        A full screen is topmost on Windows, so a tracker's calibration would otherwise stay behind it.
        """
        self._show_cursor(True)
        if self.hides:
            self._handle.set_visible(False)
            self.visible = False
        else:
            self._handle.minimize()
        try:
            yield
        finally:
            self._come_back()

    def _come_back(self) -> None:
        desktop.restore(self._handle)
        deadline = time.monotonic() + _RESTORE_WAIT_S
        while not self.visible and time.monotonic() < deadline:
            self._idle()
        if self.visible:
            self._handle.activate()

    def close(self) -> None:
        self.window.close()

    def _listen(self) -> None:
        from pyglet.window import key

        def on_key_press(symbol: int, modifiers: int) -> bool:
            name = key.symbol_string(symbol).lower().lstrip("_").removeprefix("num_")
            self._keys.append("return" if name == "enter" else name)
            return True

        def on_close() -> bool:
            self._keys.append(CLOSED)
            return True

        def on_show() -> None:
            self.visible = True

        def on_hide() -> None:
            self.visible = False

        def follow_mouse(pressed: bool) -> Callable[..., None]:
            def handler(x: float, y: float, *_: object) -> None:
                self._pointer = (x - self.size[0] / 2, y - self.size[1] / 2)
                self._pressed = pressed

            return handler

        self._handle.push_handlers(
            on_key_press,
            on_close,
            on_show,
            on_hide,
            on_deactivate=lambda: self._keys.append(FOCUS_LOST),
            on_activate=lambda: self._keys.append(FOCUS_BACK),
            on_mouse_motion=follow_mouse(pressed=False),
            on_mouse_release=follow_mouse(pressed=False),
            on_mouse_press=follow_mouse(pressed=True),
            on_mouse_drag=follow_mouse(pressed=True),
        )


def _count_monitors(window: Any, index: int) -> int:
    """How many monitors there are. PsychoPy silently takes the first in place of one that does not exist."""
    display = window.winHandle.display
    count = len(display.get_screens())
    if getattr(display, "x_screen", None) == index:  # On Linux a monitor may be an X screen of its own.
        return max(count, index + 1)
    return count


def _open(protocol: BaseProtocol, rig: Rig) -> Any:
    desktop.require_display()
    desktop.declare_dpi_awareness()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            from psychopy import logging

            logging.console.setLevel(logging.CRITICAL)
            from psychopy import visual

            return visual.Window(
                (rig.screen.width_px, rig.screen.height_px),
                screen=rig.screen.index,
                fullscr=rig.screen.fullscreen,
                color=protocol.background,
                units="pix",
                winType="pyglet",
                title="oculab",
                checkTiming=False,
                autoLog=False,
            )
    except Exception as error:  # pyglet raises many kinds, and each of them is about the system.
        raise OculabError(f"The window could not be opened: {error}\n{_SYSTEM_FIX}") from None
