"""What the task's window needs from the desktop, where pyglet and PsychoPy do not offer it."""

import ctypes
import os
import sys
from typing import Any

from protocols.errors import OculabError

_SW_RESTORE = 9  # The command of Windows' ShowWindow that undoes minimising.
_PER_MONITOR_DPI_AWARE = 2


def require_display() -> None:
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise OculabError(
            "There is no display for the task's window: DISPLAY is not set. Run this on the lab's desktop, "
            "put xvfb-run before the command, or rehearse with --headless."
        )


def declare_dpi_awareness() -> None:
    """Ask Windows for true pixels. This must come before any window is opened.

    Otherwise Windows reports 1920 x 1080 at 150% as 1280 x 720, and stretches the picture.
    """
    windows = getattr(ctypes, "windll", None)
    if windows is None:
        return
    try:
        windows.shcore.SetProcessDpiAwareness(_PER_MONITOR_DPI_AWARE)
    except (OSError, AttributeError):  # Windows before 8.1 has only the older call.
        windows.user32.SetProcessDPIAware()


def screen_corners() -> list[tuple[int, int]]:
    """The top left corner of each screen, in the order in which the rig's `screen.index` counts them.

    The list is empty where pyglet cannot reach the screens.
    """
    try:
        import pyglet.canvas

        return [(screen.x, screen.y) for screen in pyglet.canvas.get_display().get_screens()]
    except Exception:  # pyglet raises another kind of error on each system.
        return []


def release_pointer(handle: Any) -> None:
    """Let clicks reach other windows beside a full screen.

    On X11 pyglet grabs the pointer for a full-screen window, and grabs it again at each change of the focus.
    """
    if sys.platform == "linux":
        from pyglet.libs.x11 import xlib

        handle._update_exclusivity = lambda: None
        xlib.XUngrabPointer(handle._x_display, xlib.CurrentTime)
        xlib.XFlush(handle._x_display)


def restore(handle: Any) -> None:
    """Ask the desktop to show a hidden or minimised window again. This does not wait for the answer."""
    if sys.platform == "linux":
        from pyglet.libs.x11 import xlib

        if handle.fullscreen:  # A window manager forgets this state while a window is hidden.
            handle._set_wm_state("_NET_WM_STATE_FULLSCREEN")
        # pyglet's own call would wait for ever if the window manager refused.
        xlib.XMapRaised(handle._x_display, handle._window)
        xlib.XFlush(handle._x_display)
        return
    if sys.platform == "win32":
        ctypes.windll.user32.ShowWindow(handle._hwnd, _SW_RESTORE)
    handle.set_visible(True)
