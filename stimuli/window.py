"""The PsychoPy window: flips and their times, the photodiode's patch, keys and the mouse."""

import ctypes
import gc
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from protocols.errors import OculabError
from protocols.procedure import BaseProtocol
from protocols.rig import Rig
from stimuli.views import BlackView, RatingView, TextView, View

NOT_KEYS = CLOSED, FOCUS_LOST, FOCUS_BACK = "window-closed", "focus-lost", "focus-back"
"""They come among the keys."""
_GARBAGE = 20_000
_SYSTEM_FIX = (
    "On Debian or Ubuntu: sudo apt-get install libgl1 libglu1-mesa libgl1-mesa-dri libfontconfig1. "
    "Elsewhere, update the graphics driver. --headless needs no window."
)


class Window:
    def __init__(self, protocol: BaseProtocol, rig: Rig, clock: Callable[[], float], simulated: bool = False) -> None:
        screen = rig.screen
        self.window = _open(protocol, rig)
        from stimuli.painters import Painter

        self._clock, self._simulated = clock, simulated
        self.monitors = _count_monitors(self.window, screen.index)
        self.hides = False
        """Whether to vanish for `aside`. That needs keys from elsewhere; otherwise it stays in the task bar."""
        self._away = False
        scale = self.window.getContentScaleFactor()
        self.size = (round(self.window.size[0] / scale), round(self.window.size[1] / scale))
        self._painter = Painter(self.window, protocol, self.size)
        self.period_s = 1 / screen.refresh_hz
        self._paced, self._last_flip = False, 0.0
        self._keys: list[str] = []
        self._pointer, self._pressed = (0.0, 0.0), False
        self._mouse_is_gaze = rig.gaze.source == "mouse"
        self._cursor: bool | None = None
        self._listen()
        side = rig.patch.size_px
        x = (self.size[0] - side) / 2 * (1 if "right" in rig.patch.corner else -1)
        y = (self.size[1] - side) / 2 * (1 if "top" in rig.patch.corner else -1)
        self._patches = [self._painter.box(x, y, side, side, c) for c in ("#000000", "#ffffff")] if side else []

    def measure(self, frames: int = 90) -> np.ndarray:
        """Intervals between empty flips. Where they do not wait for the monitor, a timer paces them from now on."""
        flips = [self.show(TextView(), light=False) for _ in range(frames + 15)]
        intervals = np.diff(flips[15:])
        typical = float(np.median(intervals))
        steady = np.percentile(np.abs(intervals - typical), 75) < 0.05 * typical
        if steady and 1 / 500 < typical < 1 / 20 and not self._simulated:
            self.period_s = typical
        else:
            self._paced = typical < 0.9 * self.period_s
        return intervals

    def prepare(self, view: View) -> None:
        self._painter.prepare(view)
        gc.collect()  # only the collector frees a PsychoPy stimulus, and with it its textures

    def draw(self, view: View, light: bool) -> None:
        self._painter.draw(view)
        if self._patches:
            self._patches[light].draw()

    def show(self, view: View, light: bool) -> float:
        """Draw, flip, and return the time of the flip."""
        if self._away:  # a flip of a window that is not shown may never return
            time.sleep(self.period_s)
            self.window.winHandle.dispatch_events()
            return self._clock()
        if not gc.isenabled() and isinstance(view, TextView | BlackView) and gc.get_count()[0] > _GARBAGE:
            gc.collect()
        cursor = self._mouse_is_gaze or isinstance(view, RatingView)
        if cursor != self._cursor:
            self.window.mouseVisible = self._cursor = cursor
        self.draw(view, light)
        if self._simulated and isinstance(view, TextView):
            self._painter.write("SIMULATED PARTICIPANT", 0.45, 0.025)
        if self._paced:
            time.sleep(max(0.0, self._last_flip + self.period_s - self._clock() - 0.002))
        self.window.flip()
        if self._paced:
            time.sleep(max(0.0, self._last_flip + self.period_s - self._clock()))
        self._last_flip = self._clock()
        return self._last_flip

    def keys(self) -> list[str]:
        keys, self._keys = self._keys, []
        return keys

    def pointer(self) -> tuple[float, float, bool]:
        return (*self._pointer, self._pressed)

    @contextmanager
    def rush(self) -> Iterator[None]:
        """High priority for the length of a run, and garbage collection only between its stimuli."""
        from psychopy import core

        interval = sys.getswitchinterval()
        gc.collect()
        gc.freeze()  # so that a collection looks only at what the run has made
        gc.disable()
        sys.setswitchinterval(0.001)  # so that the console's thread cannot hold up a frame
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
        """A full screen is topmost on Windows, so a tracker's calibration would stay behind it."""
        handle = self.window.winHandle
        self.window.mouseVisible = self._cursor = self._away = True
        if self.hides:
            handle.set_visible(False)
        else:
            handle.minimize()
        try:
            yield
        finally:
            self._away = False
            if self.hides:
                handle.set_visible(True)
            handle.activate()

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

        def track(pressed: bool) -> Callable[..., None]:
            def handler(x: float, y: float, *_: object) -> None:
                self._pointer, self._pressed = (x - self.size[0] / 2, y - self.size[1] / 2), pressed

            return handler

        self.window.winHandle.push_handlers(
            on_key_press,
            on_close,
            on_deactivate=lambda: self._keys.append(FOCUS_LOST),
            on_activate=lambda: self._keys.append(FOCUS_BACK),
            on_mouse_motion=track(False),
            on_mouse_release=track(False),
            on_mouse_press=track(True),
            on_mouse_drag=track(True),
        )


def require_display() -> None:
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise OculabError(
            "There is no display for the task's window: DISPLAY is not set. Run this on the lab's desktop, "
            "put xvfb-run before the command, or rehearse with --headless."
        )


def declare_dpi_awareness() -> None:
    """Or Windows reports 1920 x 1080 at 150% as 1280 x 720, and stretches the picture. It must precede any window."""
    if windows := getattr(ctypes, "windll", None):
        try:
            windows.shcore.SetProcessDpiAwareness(2)  # for each monitor
        except (OSError, AttributeError):  # before Windows 8.1
            windows.user32.SetProcessDPIAware()


def _count_monitors(window: Any, index: int) -> int:
    """PsychoPy takes the first for one that does not exist. On Linux a monitor may also be an X screen of its own."""
    display = window.winHandle.display
    return max(len(display.get_screens()), index + 1 if getattr(display, "x_screen", None) == index else 0)


def _open(protocol: BaseProtocol, rig: Rig) -> Any:
    require_display()
    declare_dpi_awareness()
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
    except Exception as error:  # pyglet raises many kinds, each of them about the system
        raise OculabError(f"The window could not be opened: {error}\n{_SYSTEM_FIX}") from None
