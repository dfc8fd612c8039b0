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
    """Three pages, for the rig, a session and the results, above the output of their commands."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.setWindowTitle(f"oculab: {folder.name}")
        self.runner = Runner(folder)
        self.tabs = QTabWidget()
        rig = None
        try:
            if (folder / RIG_FILE).exists():
                rig = load_rig(folder / RIG_FILE)
        except OculabError as error:
            self.runner.say(f"{error}\n")
        configure((rig or Rig()).lsl)
        self.rig = RigPage(folder, rig or Rig(), self.runner)
        self.run = RunPage(folder, self.runner, self.rig.rest)
        self.results = ResultsPage(folder, self.runner)
        for page, title in ((self.rig, "&1  Set up a rig"), (self.run, "&2  Run"), (self.results, "&3  Results")):
            self.tabs.addTab(page, title)
        self.tabs.setCurrentIndex(1 if rig else 0)
        splitter = QSplitter(Qt.Orientation.Vertical)
        self.setCentralWidget(splitter)
        splitter.setContentsMargins(8, 8, 8, 8)
        splitter.addWidget(self.tabs)
        splitter.addWidget(self.runner)
        self.tabs.setMinimumHeight(390)
        splitter.setSizes([2000, 1000])

    def closeEvent(self, event: Any) -> None:
        """Stay open while a command runs, since closing would end a running session too."""
        if self.runner.busy:
            self.runner.say("This window stays open until the command has ended. To end a session, use its Quit.\n")
            event.ignore()
        else:
            self.rig.rest()
