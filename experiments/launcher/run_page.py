"""Starting or resuming a session."""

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
from protocols.catalogue import protocols_in
from protocols.errors import OculabError
from protocols.overview import next_participant, overview
from protocols.rig_file import RIG_FILE
from protocols.session import SessionFolder

DATA = "data"


class RunPage(QWidget):
    def __init__(self, folder: Path, runner: Runner, before_start: Callable[[], None]) -> None:
        super().__init__()
        self._folder, self._runner, self._before_start = folder, runner, before_start
        self._resumes = False
        self.protocol, self.participant, self.session = QComboBox(), QLineEdit(), QLineEdit("01")
        self.rehearse = QRadioButton("Rehearse, with the simulated participant")
        self.record = QRadioButton("Record a participant")
        self.monitor, self.report = QCheckBox("Open the monitor"), QCheckBox("Write the report afterwards")
        self.unfinished, self.state, self.command = QComboBox(), hint(), hint()
        self.start = button("Start", self._start, main=True)
        for box in (self.rehearse, self.monitor, self.report):
            box.setChecked(True)
        self._form, layout = QFormLayout(), QHBoxLayout(self)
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
        layout.addLayout(column, 5)
        layout.addStretch(1)
        self.unfinished.activated.connect(self._take_up)
        self.record.toggled.connect(self._offer_participant)
        for signal in (self.protocol.currentIndexChanged, self.participant.textChanged, self.session.textChanged):
            signal.connect(self._describe)
        for box in (self.record, self.monitor, self.report):
            box.toggled.connect(self._describe)
        runner.changed.connect(self.refresh)
        self.refresh()

    def showEvent(self, event: Any) -> None:
        self.refresh()

    def refresh(self) -> None:
        if not self._runner.busy:
            chosen = self.protocol.currentText() or "balls-short"
            self.protocol.clear()
            for name, task in protocols_in(self._folder).items():
                self.protocol.addItem(name, task)
            self.protocol.setCurrentText(chosen)
            waiting = [each for each in overview(self._folder / DATA) if each.header and not each.complete]
            self.unfinished.clear()
            self.unfinished.addItem(f"Choose one to resume ({len(waiting)}) ...")
            for each in waiting:
                self.unfinished.addItem(f"{each.title}: {each.state}", each.header)
            self._form.setRowVisible(0, bool(waiting))
            self._offer_participant()
        self._describe()

    def _offer_participant(self) -> None:
        if not self.participant.isModified():
            self.participant.setText(next_participant(self._folder / DATA, self.rehearse.isChecked()))

    def _take_up(self) -> None:
        if header := self.unfinished.currentData():
            (self.rehearse if header.simulated else self.record).setChecked(True)
            self.participant.setText(header.participant)
            self.participant.setModified(True)
            self.session.setText(header.session)
            name, task = header.protocol.name, header.protocol.task
            own = [n for n in range(self.protocol.count()) if self.protocol.itemData(n) == task]
            named = [n for n in own if Path(self.protocol.itemText(n)).stem == name]
            self.protocol.setCurrentIndex(next(iter(named or own), -1))

    def _arguments(self) -> list[str]:
        flags = {"--simulate": self.rehearse, "--monitor": self.monitor, "--analyze": self.report}
        arguments = ["run", self.protocol.currentText(), "--participant", self.participant.text().strip()]
        arguments += [
            "--session",
            self.session.text().strip(),
            *["--rig", RIG_FILE] * (self._folder / RIG_FILE).exists(),
        ]
        return arguments + [flag for flag, box in flags.items() if box.isChecked()] + ["--resume"] * self._resumes

    def _describe(self) -> None:
        ids, text, ready = (self.participant.text().strip(), self.session.text().strip()), "", False
        self._resumes = False
        try:
            place = SessionFolder.locate(
                self._folder / DATA, *ids, self.protocol.currentData() or "", self.rehearse.isChecked()
            )
            earlier = next(iter(overview(place.path)), None)
            if self._runner.busy:
                text = "A command is running."
            elif self.record.isChecked() and not (self._folder / RIG_FILE).exists():
                text = "Set up and save a rig first."
            elif earlier and earlier.complete:
                text = "This session is complete, and is never overwritten. Give another participant or session."
            else:
                ready, self._resumes = self.protocol.currentIndex() >= 0, bool(earlier)
                text = (
                    f"It is {earlier.state}, and will go on."
                    if earlier
                    else f"It goes to {place.path.relative_to(self._folder)}"
                )
        except OculabError as error:
            text = str(error)
        self.state.setText(text)
        self.start.setEnabled(ready)
        self.start.setText("Resume" if self._resumes else "Rehearse" if self.rehearse.isChecked() else "Record")
        self.command.setText(typed(self._arguments()))

    def _start(self) -> None:
        self._before_start()
        self._runner.start(self._arguments())
        self.participant.setModified(False)
