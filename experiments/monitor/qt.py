"""Starting Qt, and the look that both windows share. Where Qt would crash, the user gets an error message."""

import os
import signal
import subprocess
import sys
from typing import Any

from experiments.monitor.screens import screens_by_rig_index
from protocols.errors import OculabError

INK = "#1f2328"
PALE = "#d8dde3"
BLUE = "#0072b2"
ORANGE = "#e69f00"
GREEN = "#009e73"
RED = "#c62f00"
PURPLE = "#6b3fa0"
COLOURS = (BLUE, ORANGE, GREEN, "#d55e00", "#cc79a7", "#56b4e9", "#555555")
_PACKAGES = (
    "libxcb-cursor0 libxkbcommon-x11-0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0 libxcb-image0 libxcb-render-util0 "
    "libegl1 libdbus-1-3"
)
_WIDTH_PX = 1366
_HEIGHT_PX = 800
_TITLE_BAR_PX = 32
_TRY = "from PyQt6.QtWidgets import QApplication; QApplication([])"
_STYLE = f"""
QPushButton {{ padding: 5px 12px; }}
QPushButton[main=true]:enabled {{ background: {BLUE}; color: white; font-weight: bold; border: 0; border-radius: 3px;
    padding: 7px 18px; }}
QLabel[hint=true] {{ color: #57606a; }}
QGroupBox {{ font-weight: bold; }}
"""


def application() -> Any:
    """Start Qt with our style, and return its application."""
    if sys.platform == "linux":
        if not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
            raise OculabError("There is no display for this window: DISPLAY is not set. Run it on the lab's desktop.")
        # Qt aborts the process where it cannot start, so another process tries first.
        trial = subprocess.run([sys.executable, "-P", "-c", _TRY], capture_output=True, check=False)
        if trial.returncode:
            raise OculabError(
                f"Qt cannot open a window. Check DISPLAY; on Debian or Ubuntu: sudo apt-get install {_PACKAGES}"
            )
    from PyQt6.QtGui import QColor, QPalette
    from PyQt6.QtWidgets import QApplication

    app: Any = QApplication.instance() or QApplication(["oculab"])
    app.setStyle("Fusion")
    app.setPalette(QPalette(QColor("#f3f4f6"), QColor("#f6f7f9")))
    app.setStyleSheet(_STYLE)
    import pyqtgraph

    pyqtgraph.setConfigOptions(background="w", foreground=INK)
    return app


def run(app: Any, window: Any, avoid_screen: int | None = None) -> None:
    """Show the window until it is closed, on another screen than the participant's if there is one."""
    others = [screen for index, screen in enumerate(screens_by_rig_index(app.screens())) if index != avoid_screen]
    screens = others or app.screens()
    room = screens[0].availableGeometry()
    window.resize(min(_WIDTH_PX, room.width()), min(_HEIGHT_PX, room.height() - _TITLE_BAR_PX))
    window.move(room.topLeft())
    window.show()
    signal.signal(signal.SIGINT, lambda *_: window.close())
    sys.excepthook = lambda kind, error, _: window.statusBar().showMessage(f"Unexpected {kind.__name__}: {error}")
    app.exec()
