"""What the monitor costs, alone and beside a session."""

import os
import subprocess
import time

import numpy as np
import psutil

from tests.benchmarks.measure import against
from tests.lab import await_marker, child, lab_session
from tests.support import OCULAB, balls, faulty, markers, read_whole, save, virtual_screen

RIGS = {
    "32 channels at 500 Hz": faulty(montage="biosemi32", counter=True),
    "129 channels at 1,000 Hz": faulty(montage="GSN-HydroCel-129", sfreq=1000.0, counter=True),
}


def monitor(scratch):
    with virtual_screen() as screen:
        os.environ.update(screen)
        from PyQt6.QtCore import QTimer

        from experiments.monitor import process, qt

        app, own = qt.application(), psutil.Process()

        def after(seconds):
            QTimer.singleShot(1000 * seconds, app.exit)
            app.exec()
            return time.monotonic(), window.frames, sum(own.cpu_times()[:2]), own.memory_info().rss / 1e6

        for (name, rig), seconds in zip(RIGS.items(), (120, 30), strict=True):
            command = [*OCULAB, "simulate", "--rig", save(rig, scratch / "rig.toml"), "--duration", str(seconds + 25)]
            with subprocess.Popen(command, stdout=subprocess.DEVNULL):
                window = process.open_alone(rig)
                window.resize(1366, 768)
                window.show()
                first, last = after(20), after(seconds)
                assert set(window.head.states.values()) - {None}, "no signal came"
                window.hide()
                window.close()
            elapsed, frames, cpu_s, _ = np.subtract(last, first)
            yield f"{name}: {frames / elapsed:.1f} frames a second on {cpu_s / elapsed:.0%} of a core"
            yield against(f"memory after {seconds} s more", last[3], first[3], "MB")


def monitored(scratch):
    """A minute of the balls task."""
    for number, (name, rig) in enumerate(RIGS.items()):
        for options in ([], ["--monitor"]):
            (folder := scratch / f"{number}-{len(options)}").mkdir()
            protocol = balls(order=["CT"], run_s=60.0)
            with virtual_screen() as screen, lab_session(folder, screen, protocol, rig, "--simulate", *options) as task:
                session, share = await_marker(folder, "balls_start", task), ""
                if options:
                    time.sleep(10)
                    share = f"; it takes {child(task, 'experiments.monitor.process').cpu_percent(20):.0f}% of a core"
                task.communicate()
            (end,), eeg = markers(session, "run_end"), read_whole(session / "recording-01.xdf")["Simulated EEG"]
            yield (
                f"{name}, {'with' if options else 'without'} the monitor: {end['dropped']} of {end['frames']} frames "
                f"dropped; {(np.diff(eeg.values[:, -1]) != 1).sum()} breaks in the recording{share}"
            )


BENCHMARKS = (monitor, monitored)
