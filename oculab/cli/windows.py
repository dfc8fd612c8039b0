"""Commands that open a window for the experimenter."""

import os
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument

from oculab.cli.common import RigFile


def _leave() -> None:
    """Exit at once. liblsl's threads can delay an ordinary exit while they look for a stream."""
    sys.stdout.flush()
    os._exit(0)


def monitor(rig: RigFile = None) -> None:
    """Watch the traces, each electrode's quality and the gaze. Nothing is recorded."""
    from experiments.monitor import process, qt
    from protocols.rig.settings import load_rig

    setup = load_rig(rig)
    qt.run(qt.application(), process.open_alone(setup), setup.screen.index)
    _leave()


def gui(folder: Annotated[Path, Argument(help="The study's folder, for rig.toml and data.")] = Path()) -> None:
    """Set up a rig, run sessions and make reports, in a window."""
    from experiments.monitor import qt

    app = qt.application()
    from experiments.launcher.window import Launcher

    folder.mkdir(parents=True, exist_ok=True)
    qt.run(app, Launcher(folder.resolve()))
    _leave()


COMMANDS = (gui, monitor)
