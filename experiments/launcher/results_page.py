"""The data folder's sessions, and their reports."""

from pathlib import Path
from typing import Any

from PyQt6.QtCore import QUrl
from PyQt6.QtGui import QDesktopServices
from PyQt6.QtWidgets import QHBoxLayout, QHeaderView, QTreeWidget, QTreeWidgetItem, QVBoxLayout, QWidget

from experiments.launcher.commands import Runner, button, hint, typed
from experiments.launcher.run_page import DATA
from protocols.session.overview import Overview, overview

_COLUMNS = ["Participant", "Session", "Task", "Kind", "Started", "State", "Report"]


class ResultsPage(QWidget):
    """A table of the sessions, with buttons that make and open their reports."""

    def __init__(self, folder: Path, runner: Runner) -> None:
        super().__init__()
        self._folder = folder
        self._runner = runner
        self._sessions: list[Overview] = []
        self._study = folder / DATA / "study" / "report.html"
        self.table = QTreeWidget()
        self.command = hint()
        self.table.setHeaderLabels(_COLUMNS)
        self.table.setRootIsDecorated(False)
        self.table.setStyleSheet("QTreeView::item { padding: 3px 12px 3px 2px; }")
        self.table.setAlternatingRowColors(True)
        header = self.table.header()
        if header:
            header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
            header.setMinimumSectionSize(100)
        self.analyse = button("Analyse", lambda: runner.start(self._analysis()), main=True)
        self.open = button("Open its report", self._open_report)
        self.study = button("Make the study's report", lambda: runner.start(["study", DATA]))
        self.open_study = button("Open the study's report", lambda: _open(self._study))
        row = QHBoxLayout()
        layout = QVBoxLayout(self)
        for widget in (self.analyse, self.open, self.study, self.open_study):
            row.addWidget(widget)
        row.insertStretch(2)
        layout.addWidget(self.table)
        layout.addLayout(row)
        layout.addWidget(self.command)
        self.table.itemSelectionChanged.connect(self._describe)
        self.table.itemDoubleClicked.connect(self._open_report)
        runner.changed.connect(self.refresh)

    def showEvent(self, event: Any) -> None:
        self.refresh()

    def refresh(self) -> None:
        """Read the data folder again, and keep the chosen session chosen."""
        chosen = self._chosen()
        self._sessions = overview(self._folder / DATA)
        self.table.clear()
        for session in self._sessions:
            item = QTreeWidgetItem(self.table, _cells(session))
            if not self.table.currentItem() or (chosen and session.folder == chosen.folder):
                self.table.setCurrentItem(item)
        self._describe()

    def _chosen(self) -> Overview | None:
        row = self.table.currentIndex().row()
        return self._sessions[row] if 0 <= row < len(self._sessions) else None

    def _analysis(self) -> list[str]:
        chosen = self._chosen()
        return ["analyze", str(chosen.folder.relative_to(self._folder))] if chosen else []

    def _open_report(self) -> None:
        chosen = self._chosen()
        if chosen and chosen.report.is_file():
            _open(chosen.report)

    def _describe(self) -> None:
        """Enable the buttons that can be used now, and show their commands."""
        chosen = self._chosen()
        idle = not self._runner.busy
        self.analyse.setEnabled(bool(chosen) and idle)
        self.open.setEnabled(bool(chosen and chosen.report.is_file()))
        self.study.setEnabled(bool(self._sessions) and idle)
        self.open_study.setEnabled(self._study.is_file())
        commands = f"{typed(self._analysis())}     |     {typed(['study', DATA])}"
        self.command.setText(commands if chosen else f"There is no session in {DATA} yet. Start one under Run.")


def _cells(session: Overview) -> list[str]:
    """Return a session's row of the table. Without a header, only its folder's name is known."""
    header = session.header
    if not header:
        return [session.folder.name, "", "", "", "", session.state, session.report_state]
    kind = "SIMULATED" if header.simulated else "real"
    started = header.started[:16].replace("T", " ")
    return [
        header.participant,
        header.session,
        header.protocol.task,
        kind,
        started,
        session.state,
        session.report_state,
    ]


def _open(report: Path) -> None:
    QDesktopServices.openUrl(QUrl.fromLocalFile(str(report)))
