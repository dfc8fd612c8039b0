"""Running `oculab` commands from a window, and showing them with their output."""

import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from PyQt6.QtCore import QProcess, QProcessEnvironment, Qt, pyqtSignal
from PyQt6.QtGui import QFontDatabase, QTextCursor
from PyQt6.QtWidgets import QLabel, QPlainTextEdit, QProgressBar, QPushButton, QVBoxLayout, QWidget

from experiments.child import child_environment


def typed(arguments: Sequence[str]) -> str:
    """Return an oculab command as the user would type it on this system."""
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return join(["oculab", *arguments])


def new_process(folder: Path, arguments: Sequence[str], parent: QWidget, columns: int = 110) -> QProcess:
    """Prepare an oculab command in this folder, with its output wrapped at `columns`. It is not started yet."""
    process = QProcess(parent)
    environment = QProcessEnvironment()
    variables = child_environment() | {"PYTHONUNBUFFERED": "1", "PYTHONUTF8": "1", "COLUMNS": str(columns)}
    for name, value in variables.items():
        environment.insert(name, value)
    process.setProcessEnvironment(environment)
    process.setWorkingDirectory(str(folder))
    process.setProcessChannelMode(QProcess.ProcessChannelMode.MergedChannels)
    process.setStandardInputFile(QProcess.nullDevice())
    process.setProgram(sys.executable)
    process.setArguments(["-P", "-m", "oculab", *arguments])
    return process


def hint(text: str = "") -> QLabel:
    """Make a grey label whose text can be selected and copied."""
    label = QLabel(text)
    label.setProperty("hint", True)
    label.setWordWrap(True)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label


def button(text: str, action: Callable[[], object], main: bool = False) -> QPushButton:
    """Make a button. The `main` one of a page stands out in colour."""
    widget = QPushButton(text)
    widget.setProperty("main", main)
    widget.clicked.connect(lambda _: action())
    return widget


class Runner(QWidget):
    """Runs one command at a time, and shows its output. `changed` is emitted when a command starts or ends."""

    changed = pyqtSignal(name="changed", arguments=[])

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder
        self._process: QProcess | None = None
        self.output = QPlainTextEdit()
        self.bar = QProgressBar()
        self.status: int | None = None
        self.output.setReadOnly(True)
        self.output.setMaximumBlockCount(2000)
        self.output.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.output.setPlaceholderText("Each action is an oculab command. It shows here, with what it says.")
        self.bar.setRange(0, 0)
        self.bar.setFixedHeight(6)
        self.bar.hide()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.bar)
        layout.addWidget(self.output)

    @property
    def busy(self) -> bool:
        return self._process is not None

    def say(self, text: str) -> None:
        self.output.moveCursor(QTextCursor.MoveOperation.End)
        self.output.insertPlainText(text)
        self.output.ensureCursorVisible()

    def start(self, arguments: Sequence[str]) -> None:
        """Start a command, unless one is running."""
        if self.busy:
            return
        columns = (self.output.width() - 40) // self.output.fontMetrics().horizontalAdvance("0")
        process = new_process(self._folder, arguments, self, max(80, columns - 8))
        self._process = process
        process.readyRead.connect(lambda: self.say(process.readAll().data().decode(errors="replace")))
        process.finished.connect(self._on_finished)
        process.errorOccurred.connect(self._on_error)
        self.status = None
        self.say(f"$ {typed(arguments)}\n")
        self.bar.show()
        self.changed.emit()
        process.start()

    def _on_finished(self, status: int, how: QProcess.ExitStatus) -> None:
        crashed = how != QProcess.ExitStatus.NormalExit
        self._end(1 if crashed and not status else status)

    def _on_error(self, error: QProcess.ProcessError) -> None:
        if error == QProcess.ProcessError.FailedToStart:  # After any other error, `finished` follows.
            self._end(1)

    def _end(self, status: int) -> None:
        self._process = None
        self.status = status
        self.say("It did not succeed; see above.\n\n" if status else "Done.\n\n")
        self.bar.hide()
        self.changed.emit()
