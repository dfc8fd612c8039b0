"""The launcher's window."""

from pathlib import Path
from typing import Any

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QMainWindow, QSplitter, QTabWidget

from experiments.launcher.commands import Runner
from experiments.launcher.results_page import ResultsPage
from experiments.launcher.rig_page import RigPage
from experiments.launcher.run_page import RunPage
from experiments.lsl.scope import configure
from protocols.errors import OculabError
from protocols.rig.file import RIG_FILE
from protocols.rig.settings import Rig, load_rig


class Launcher(QMainWindow):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.setWindowTitle(f"oculab: {folder.name}")
        self.runner, self.tabs, rig = Runner(folder), QTabWidget(), None
        try:
            rig = load_rig(folder / RIG_FILE) if (folder / RIG_FILE).exists() else None
        except OculabError as error:
            self.runner.say(f"{error}\n")
        configure((rig or Rig()).lsl)
        self.rig = RigPage(folder, rig or Rig(), self.runner)
        self.run, self.results = RunPage(folder, self.runner, self.rig.rest), ResultsPage(folder, self.runner)
        for page, title in ((self.rig, "&1  Set up a rig"), (self.run, "&2  Run"), (self.results, "&3  Results")):
            self.tabs.addTab(page, title)
        self.tabs.setCurrentIndex(1 if rig else 0)
        self.setCentralWidget(splitter := QSplitter(Qt.Orientation.Vertical))
        splitter.setContentsMargins(8, 8, 8, 8)
        splitter.addWidget(self.tabs)
        splitter.addWidget(self.runner)
        self.tabs.setMinimumHeight(390)
        splitter.setSizes([2000, 1000])

    def closeEvent(self, event: Any) -> None:
        """Closing would take a running session with it."""
        if self.runner.busy:
            self.runner.say("This window stays open until the command has ended. To end a session, use its Quit.\n")
            event.ignore()
        else:
            self.rig.rest()
