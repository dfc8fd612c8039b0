"""Starting Qt, with words in place of its crash where it cannot start, and the look that both windows share."""

import os
import signal
import subprocess
import sys
from typing import Any

from experiments.monitor.screens import screens_by_rig_index
from protocols.errors import OculabError

INK, PALE, BLUE, ORANGE, GREEN, RED, PURPLE = (
    "#1f2328",
    "#d8dde3",
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#c62f00",
    "#6b3fa0",
)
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
    if sys.platform == "linux":
        if not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
            raise OculabError("There is no display for this window: DISPLAY is not set. Run it on the lab's desktop.")
        # Qt aborts the process where it cannot start, so another process tries first.
        if subprocess.run([sys.executable, "-P", "-c", _TRY], capture_output=True, check=False).returncode:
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
    """On a screen other than the participant's, if there is one."""
    screens = [
        screen for index, screen in enumerate(screens_by_rig_index(app.screens())) if index != avoid_screen
    ] or app.screens()
    room = screens[0].availableGeometry()
    window.resize(min(_WIDTH_PX, room.width()), min(_HEIGHT_PX, room.height() - _TITLE_BAR_PX))
    window.move(room.topLeft())
    window.show()
    signal.signal(signal.SIGINT, lambda *_: window.close())
    sys.excepthook = lambda kind, error, _: window.statusBar().showMessage(f"Unexpected {kind.__name__}: {error}")
    app.exec()
