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
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(["oculab", *arguments])


def new_process(folder: Path, arguments: Sequence[str], parent: QWidget, columns: int = 110) -> QProcess:
    process, environment = QProcess(parent), QProcessEnvironment()
    for name, value in (
        child_environment() | {"PYTHONUNBUFFERED": "1", "PYTHONUTF8": "1", "COLUMNS": str(columns)}
    ).items():
        environment.insert(name, value)
    process.setProcessEnvironment(environment)
    process.setWorkingDirectory(str(folder))
    process.setProcessChannelMode(QProcess.ProcessChannelMode.MergedChannels)
    process.setStandardInputFile(QProcess.nullDevice())
    process.setProgram(sys.executable)
    process.setArguments(["-P", "-m", "oculab", *arguments])
    return process


def hint(text: str = "") -> QLabel:
    label = QLabel(text)
    label.setProperty("hint", True)
    label.setWordWrap(True)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label


def button(text: str, action: Callable[[], object], main: bool = False) -> QPushButton:
    widget = QPushButton(text)
    widget.setProperty("main", main)
    widget.clicked.connect(lambda _: action())
    return widget


class Runner(QWidget):
    """One command at a time."""

    changed = pyqtSignal(name="changed", arguments=[])

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder
        self._process: QProcess | None = None
        self.output, self.bar = QPlainTextEdit(), QProgressBar()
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
        if self.busy:
            return
        columns = (self.output.width() - 40) // self.output.fontMetrics().horizontalAdvance("0")
        process = self._process = new_process(self._folder, arguments, self, max(80, columns - 8))
        process.readyRead.connect(lambda: self.say(process.readAll().data().decode(errors="replace")))
        process.finished.connect(lambda status, how: self._end(status or int(how != QProcess.ExitStatus.NormalExit)))
        process.errorOccurred.connect(
            lambda error: self._end(1) if error == QProcess.ProcessError.FailedToStart else None
        )
        self.status = None
        self.say(f"$ {typed(arguments)}\n")
        self.bar.show()
        self.changed.emit()
        process.start()

    def _end(self, status: int) -> None:
        self._process, self.status = None, status
        self.say("It did not succeed; see above.\n\n" if status else "Done.\n\n")
        self.bar.hide()
        self.changed.emit()
