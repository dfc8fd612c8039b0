"""The session's buttons, and the fields for an answer and a note. Each only sends what a key would."""

from collections.abc import Callable
from typing import Any

from PyQt6.QtCore import QRegularExpression, Qt
from PyQt6.QtGui import QRegularExpressionValidator
from PyQt6.QtWidgets import QHBoxLayout, QLineEdit, QMessageBox, QPushButton, QWidget

from experiments.monitor.link import NOTE
from protocols.rig.settings import Keys
from protocols.session.markers import Marker

_BUTTONS = {"go_on": "Go on", "pause": "Pause", "redo": "Redo ...", "validation": "Validate", "quit": "Quit ..."}
_ANSWER_DIGITS = 4
_NOTE_LETTERS = 500


class _NoteField(QLineEdit):
    """It keeps the keyboard after a note, so that further typing is another note and no command."""

    def __init__(self, on_space: Callable[[], None]) -> None:
        super().__init__()
        self._on_space = on_space
        self.setPlaceholderText("A note, then Enter. Esc leaves this field.")
        self.setMaxLength(_NOTE_LETTERS)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)

    def keyPressEvent(self, event: Any) -> None:
        if event.key() == Qt.Key.Key_Escape:
            self.clearFocus()
        elif event.key() == Qt.Key.Key_Space and not self.text():  # No note begins with a space.
            if not event.isAutoRepeat():
                self._on_space()
        else:
            super().keyPressEvent(event)


class Controls(QWidget):
    def __init__(self, keys: Keys, has_tracker: bool, send: Callable[[list[str]], None]) -> None:
        super().__init__()
        self._keys = keys
        self._send = send
        self._question: QMessageBox | None = None
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        self.buttons = {use: QPushButton(text) for use, text in _BUTTONS.items()}
        for use, button in self.buttons.items():
            button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            button.setToolTip(f"Key: {getattr(keys, use).upper()}")
            button.clicked.connect(lambda _, use=use: self.press(use))
            row.addWidget(button)
        self.buttons["go_on"].setProperty("main", True)
        self.buttons["validation"].setEnabled(has_tracker)
        self.answer = QLineEdit()
        self.answer.setPlaceholderText("Answer, then Enter")
        self.answer.setValidator(QRegularExpressionValidator(QRegularExpression(f"[0-9]{{0,{_ANSWER_DIGITS}}}")))
        self.answer.setEnabled(False)
        self.answer.returnPressed.connect(self._send_answer)
        self.note = _NoteField(lambda: self._send(["space"]))
        self.note.returnPressed.connect(self._send_note)
        row.addWidget(self.answer, 1)
        row.addWidget(self.note, 2)

    def press(self, use: str) -> None:
        """Do what the key for this use does. Whatever ends or discards something asks first."""
        if use == "quit":
            detail = "What was recorded is kept, and the session can be resumed."
            self._ask("Quit the session?", detail, "End the session", [self._keys.quit])
        elif use == "redo":
            detail = (
                "This is the run under way, or between runs the last one. It stays in the file, but is not analysed."
            )
            self._ask("Redo the run?", detail, "Discard and redo", [self._keys.redo, self._keys.confirm])
        else:
            self._send([getattr(self._keys, use)])

    def _ask(self, question: str, detail: str, action: str, keys: list[str]) -> None:
        """The box does not block, so the traces and alarms go on. SPACE and ENTER choose the safe answer."""
        if self._question and self._question.isVisible():
            return
        box = self._question = QMessageBox(QMessageBox.Icon.Question, question, question, parent=self)
        box.setInformativeText(detail)
        agree = box.addButton(action, QMessageBox.ButtonRole.DestructiveRole)
        box.setDefaultButton(box.addButton("Go on recording", QMessageBox.ButtonRole.RejectRole))

        def answered(_: int) -> None:
            if box.clickedButton() is agree:
                self._send(keys)

        box.finished.connect(answered)
        box.open()

    def see(self, marker: Marker) -> None:
        if marker.event == "question" and marker["kind"] != "rating":
            self.answer.setEnabled(True)
            if not (self.note.hasFocus() and self.note.text()):
                self.answer.setFocus()
        elif marker.event in ("answer", "run_end"):
            self.answer.clear()
            self.answer.clearFocus()
            self.answer.setEnabled(False)

    def _send_answer(self) -> None:
        erase = ["backspace"] * _ANSWER_DIGITS
        self._send([*erase, *self.answer.text(), "return"])

    def _send_note(self) -> None:
        text = self.note.text().strip()
        if text:
            self._send([NOTE + text])
        self.note.clear()
