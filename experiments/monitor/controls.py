"""The session's buttons, and the fields for an answer and a note. Each only sends what a key would."""

from collections.abc import Callable

from PyQt6.QtCore import QRegularExpression, Qt
from PyQt6.QtGui import QRegularExpressionValidator
from PyQt6.QtWidgets import QHBoxLayout, QLineEdit, QMessageBox, QPushButton, QWidget

from experiments.monitor.link import NOTE
from protocols.markers import Marker
from protocols.rig import Keys

_BUTTONS = {"go_on": "Go on", "pause": "Pause", "redo": "Redo", "validation": "Validate", "quit": "Quit ..."}
_DIGITS = 4


class Controls(QWidget):
    def __init__(self, keys: Keys, has_tracker: bool, send: Callable[[list[str]], None]) -> None:
        super().__init__()
        self._keys, self._send = keys, send
        self.buttons = {use: QPushButton(text) for use, text in _BUTTONS.items()}
        self.answer, self.note = QLineEdit(), QLineEdit()
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        for use, button in self.buttons.items():
            button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            button.setToolTip(f"Key: {getattr(keys, use).upper()}")
            button.clicked.connect(lambda _, use=use: self.press(use))
            row.addWidget(button)
        self.buttons["go_on"].setProperty("main", True)
        self.buttons["validation"].setEnabled(has_tracker)
        self.answer.setPlaceholderText("Answer, then Enter")
        self.answer.setValidator(QRegularExpressionValidator(QRegularExpression(f"[0-9]{{0,{_DIGITS}}}")))
        self.answer.setEnabled(False)
        self.answer.returnPressed.connect(self._answer)
        self.note.setPlaceholderText("A note for the report, then Enter")
        self.note.setMaxLength(500)
        self.note.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.note.returnPressed.connect(self._note)
        row.addWidget(self.answer, 1)
        row.addWidget(self.note, 2)

    def press(self, use: str) -> None:
        if use != "quit":
            self._send([getattr(self._keys, use)])
            return
        # Not modal to the event loop, so the traces and alarms go on meanwhile.
        box = QMessageBox(QMessageBox.Icon.Question, "Quit the session?", "End the session now?", parent=self)
        box.setInformativeText("What was recorded is kept, and the session can be resumed.")
        end = box.addButton("End the session", QMessageBox.ButtonRole.DestructiveRole)
        box.setDefaultButton(box.addButton("Go on recording", QMessageBox.ButtonRole.RejectRole))
        box.finished.connect(lambda _: box.clickedButton() is end and self._send([self._keys.quit]))
        box.open()

    def see(self, marker: Marker) -> None:
        if marker.event == "question" and marker["kind"] != "rating":
            self.answer.setEnabled(True)
            if not self.note.hasFocus():
                self.answer.setFocus()
        elif marker.event in ("answer", "run_end"):
            self.answer.clear()
            self.answer.clearFocus()
            self.answer.setEnabled(False)

    def _answer(self) -> None:
        self._send(["backspace"] * _DIGITS + [*self.answer.text(), "return"])

    def _note(self) -> None:
        if text := self.note.text().strip():
            self._send([NOTE + text])
        self.note.clear()
        self.note.clearFocus()
