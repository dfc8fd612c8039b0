"""The page that starts or resumes a session."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from PyQt6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLineEdit,
    QRadioButton,
    QVBoxLayout,
    QWidget,
)

from experiments.launcher.commands import Runner, button, hint, typed
from protocols.errors import OculabError
from protocols.rig.file import RIG_FILE
from protocols.session.folder import SessionFolder, SessionHeader
from protocols.session.overview import Overview, next_participant, overview
from protocols.tasks.catalogue import protocols_in

DATA = "data"
_STILL_IN_THE_CHAIR_S = 4 * 3600  # The participant of a session that stopped this recently may still be there.


class RunPage(QWidget):
    def __init__(self, folder: Path, runner: Runner, before_start: Callable[[], None]) -> None:
        super().__init__()
        self._folder = folder
        self._runner = runner
        self._before_start = before_start
        self._resumes = False
        self._offered: tuple[Path, float] | None = None
        self.unfinished = QComboBox()
        self.protocol = QComboBox()
        self.participant = QLineEdit()
        self.session = QLineEdit("01")
        self.rehearse = QRadioButton("Rehearse, with the simulated participant")
        self.record = QRadioButton("Record a participant")
        self.monitor = QCheckBox("Open the monitor")
        self.report = QCheckBox("Write the report afterwards")
        self.start = button("Start", self._start, main=True)
        self.state = hint()
        self.command = hint()
        for box in (self.rehearse, self.monitor, self.report):
            box.setChecked(True)
        self._form = QFormLayout()
        self._arrange()
        self._connect()
        self.refresh()

    def _arrange(self) -> None:
        rows: dict[str, list[QWidget]] = {
            "Unfinished": [self.unfinished],
            "Protocol": [self.protocol],
            "Participant": [self.participant],
            "Session": [self.session],
            "What for": [self.rehearse, self.record],
            "Also": [self.monitor, self.report],
        }
        for text, widgets in rows.items():
            row = QHBoxLayout()
            for widget in widgets:
                row.addWidget(widget, 1)
            self._form.addRow(text, row)
        self.start.setMaximumWidth(220)
        for widget in (self.start, self.state, self.command):
            self._form.addRow("", widget)
        self._form.setVerticalSpacing(12)
        column = QVBoxLayout()
        column.addLayout(self._form)
        column.addStretch(1)
        layout = QHBoxLayout(self)
        layout.addLayout(column, 5)
        layout.addStretch(1)

    def _connect(self) -> None:
        self.unfinished.activated.connect(lambda _: self._take_up(self.unfinished.currentData()))
        self.record.toggled.connect(self._offer_participant)
        for signal in (self.protocol.currentIndexChanged, self.participant.textChanged, self.session.textChanged):
            signal.connect(self._describe)
        for box in (self.record, self.monitor, self.report):
            box.toggled.connect(self._describe)
        self._runner.changed.connect(self.refresh)

    def showEvent(self, event: Any) -> None:
        self.refresh()

    def refresh(self) -> None:
        if not self._runner.busy:
            self._list_protocols()
            sessions = overview(self._folder / DATA)
            self._list_unfinished(sessions)
            self._offer_participant()
            self._offer_to_resume(sessions)
        self._describe()

    def _list_protocols(self) -> None:
        chosen = self.protocol.currentText() or "balls-short"
        self.protocol.clear()
        for name, task in protocols_in(self._folder).items():
            self.protocol.addItem(name, task)
        self.protocol.setCurrentText(chosen)

    def _list_unfinished(self, sessions: list[Overview]) -> None:
        waiting = [each for each in sessions if each.header and not each.complete]
        self.unfinished.clear()
        self.unfinished.addItem(f"Choose one to resume ({len(waiting)}) ...")
        for each in waiting:
            self.unfinished.addItem(f"{each.title}: {each.state}", each.header)
        self._form.setRowVisible(0, bool(waiting))

    def _offer_participant(self) -> None:
        if not self.participant.isModified():
            self.participant.setText(next_participant(self._folder / DATA, self.rehearse.isChecked()))

    def _offer_to_resume(self, sessions: list[Overview]) -> None:
        """After a quit or a crash, fill in that session. This is done once, so that the user can choose otherwise."""
        latest = max(sessions, key=lambda each: each.recorded_at, default=None)
        if latest is None or latest.complete or time.time() > latest.recorded_at + _STILL_IN_THE_CHAIR_S:
            return
        if self._offered != (latest.folder, latest.recorded_at):
            self._offered = (latest.folder, latest.recorded_at)
            self._take_up(latest.header)

    def _take_up(self, header: SessionHeader | None) -> None:
        if header is None:
            return
        (self.rehearse if header.simulated else self.record).setChecked(True)
        self.participant.setText(header.participant)
        self.participant.setModified(True)
        self.session.setText(header.session)
        items = range(self.protocol.count())
        of_the_task = [item for item in items if self.protocol.itemData(item) == header.protocol.task]
        named = [item for item in of_the_task if Path(self.protocol.itemText(item)).stem == header.protocol.name]
        fitting = named or of_the_task or [-1]
        if self.protocol.currentIndex() not in fitting:
            self.protocol.setCurrentIndex(fitting[0])

    def _arguments(self) -> list[str]:
        arguments = ["run", self.protocol.currentText()]
        arguments += ["--participant", self.participant.text().strip(), "--session", self.session.text().strip()]
        if (self._folder / RIG_FILE).exists():
            arguments += ["--rig", RIG_FILE]
        flags = {"--simulate": self.rehearse, "--monitor": self.monitor, "--analyze": self.report}
        arguments += [flag for flag, box in flags.items() if box.isChecked()]
        if self._resumes:
            arguments.append("--resume")
        return arguments

    def _describe(self) -> None:
        """Say what the button would do, and enable it if that can be done."""
        self._resumes = False
        try:
            text = self._plan()
            ready = self.protocol.currentIndex() >= 0
        except OculabError as error:
            text = str(error)
            ready = False
        self.state.setText(text)
        self.start.setEnabled(ready)
        if self._resumes:
            self.start.setText("Resume")
        else:
            self.start.setText("Rehearse" if self.rehearse.isChecked() else "Record")
        self.command.setText(typed(self._arguments()))

    def _plan(self) -> str:
        """What starting would do. It raises OculabError with the reason if nothing can be started."""
        place = SessionFolder.locate(
            self._folder / DATA,
            self.participant.text().strip(),
            self.session.text().strip(),
            self.protocol.currentData() or "",
            self.rehearse.isChecked(),
        )
        if self._runner.busy:
            raise OculabError("A command is running.")
        if self.record.isChecked() and not (self._folder / RIG_FILE).exists():
            raise OculabError("Set up and save a rig first.")
        earlier = overview(place.path) if place.exists else []
        if not earlier:
            return f"It goes to {place.path.relative_to(self._folder)}"
        if earlier[0].complete:
            raise OculabError(
                "This session is complete, and is never overwritten. Give another participant or session."
            )
        self._resumes = True
        return f"It is {earlier[0].state}, and will go on."

    def _start(self) -> None:
        self._before_start()
        self._runner.start(self._arguments())
        self.participant.setModified(False)
        self._offered = None
