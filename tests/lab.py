"""Sessions through the real window and LSL, and a counting stream for the recorders."""

import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

import oculab
from experiments.lsl.inlet import Directory
from experiments.lsl.outlet import LslPublisher, open_outlet, push, task_streams
from experiments.lsl.scope import library
from experiments.recording.recorder import RecorderProcess
from protocols.rig.settings import Eeg, Lsl
from protocols.rig.streams import MARKERS, StreamInfo
from protocols.session.markers import Marker
from tests.support import (
    OCULAB,
    ROOT,
    read_whole,
    save,
    shifted,
    unique,
    wait_for,
)

_LABRECORDER = """
import sys, labrecorder
from experiments.lsl.scope import library
streams = [library().resolve_byprop("uid", uid, timeout=30)[0] for uid in sys.argv[2:]]
with labrecorder.Recording(sys.argv[1], streams):
    print(flush=True)
    sys.stdin.read()
"""


@contextmanager
def labrecorder(path, uids):
    command = [sys.executable, "-c", _LABRECORDER, path, *uids]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=ROOT) as process:
        process.stdout.readline()
        yield process
        process.communicate()


@contextmanager
def lab_session(folder, screen, protocol, rig, *options, terminal=None, fullscreen=False):
    files = [
        protocol if isinstance(protocol, Path) else save(protocol, folder / "protocol.toml"),
        "--rig",
        save(rig.replace(screen={"fullscreen": fullscreen}), folder / "rig.toml"),
    ]
    command = [
        *OCULAB,
        "run",
        *files,
        "--participant",
        "01",
        "--data",
        folder / "data",
        "--seed",
        str(shifted(1)),
        *options,
    ]
    ends = {"stdin": terminal or subprocess.DEVNULL, "stdout": terminal or subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, env=screen, encoding="utf-8", errors="replace", **ends) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def live_decoder(model, folder):
    """`oculab live` with outlets for its EEG and markers, and an inlet of its first output."""
    decoder, name = oculab.load_decoder(model), unique("eeg")
    channels = [{"label": label, "unit": "V"} for label in decoder.ch_names]
    eeg = open_outlet(StreamInfo(name, "EEG", channels, decoder.sfreq, "double64", name))
    task, wanted = open_outlet(task_streams(1, name)[0]), f"{eeg.get_info().uid()}-{decoder.outputs[0].name}"
    setup = save(oculab.load_rig().replace(eeg={"stream": {"name": name}}), folder / "rig.toml")
    with subprocess.Popen([*OCULAB, "live", model, "--rig", setup], stdout=subprocess.DEVNULL) as process:
        try:
            directory = Directory()
            inlet = directory.open(wait_for(lambda: [s.uid for s in directory.streams() if s.source_id == wanted])[0])
            assert not decoder.needs_markers or task.wait_for_consumers(60)
            yield eeg, task, inlet
        finally:
            process.kill()


def await_marker(folder, event, process, seconds=180):
    def logged():
        # This also empties the pipe. On Windows it holds only 4 kB, which the table of checks would fill.
        with suppress(subprocess.TimeoutExpired):
            output = process.communicate(timeout=0.01)[0]
            raise AssertionError(f"the session ended before its marker {event}: {output}")
        return next(
            (log.parent for log in folder.rglob("*.log") if f'"{event}"' in log.read_text(encoding="utf-8")), None
        )

    return wait_for(logged, seconds)


def close_windows(name):
    """What a window manager sends at a click on the cross."""
    from Xlib import display, protocol

    screen = display.Display(name)
    kind, request = (screen.intern_atom(atom) for atom in ("WM_PROTOCOLS", "WM_DELETE_WINDOW"))
    for window in screen.screen().root.query_tree().children:
        window.send_event(
            protocol.event.ClientMessage(window=window, client_type=kind, data=(32, [request, 0, 0, 0, 0]))
        )
    screen.sync()
    screen.close()


def child(process, module):
    return next(each for each in psutil.Process(process.pid).children() if module in each.cmdline())


class Counting:
    """129 channels at 1,000 Hz whose first counts the samples, and a marker with every chunk."""

    def __init__(self):
        self.name, self.clock = unique("counting"), library().local_clock
        self.outlet = open_outlet(StreamInfo(self.name, "EEG", [{}] * 129, 1000, source_id=self.name))
        self.task, self.uid = LslPublisher(1, self.name), self.outlet.get_info().uid()
        self.samples = self.markers = 0
        self.stop = threading.Event()
        self._thread = threading.Thread(target=self._send)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *error):
        self.stop.set()
        self._thread.join()
        self.task.close()
        del self.outlet

    def _send(self):
        start = self.clock()
        while not self.stop.wait(0.02):
            index = np.arange(self.samples, int((self.clock() - start) * 1000))
            push(self.outlet, start + index / 1000, np.tile(index.astype("float32")[:, None], 129))
            self.task.marker(Marker("rest", self.markers).encode(), self.clock())
            self.samples, self.markers = self.samples + len(index), self.markers + 1

    def recorder(self, path):
        return RecorderProcess(path, Lsl(), {"eeg": Directory().open(self.uid)}, self.task.uids, Eeg())

    def lost_at_kill(self, process, path, after_s):
        """Seconds of signal and of markers that were sent and are not in the file."""
        time.sleep(after_s)
        killed = self.clock()
        process.kill()
        with suppress(OSError):
            process.wait()
        streams = read_whole(path)
        assert (np.diff(streams[self.name].values[:, 0]) == 1).all()
        return [
            killed - streams[name].stamps[-1]
            for name in (self.name, MARKERS)
            if name in streams and streams[name].n_samples
        ]


def clicking(scenario, folder, screen):
    command = [sys.executable, "-m", "tests.clicking", scenario, folder]
    result = subprocess.run(
        command, cwd=ROOT, env=screen, capture_output=True, encoding="utf-8", errors="replace", check=False
    )
    assert result.returncode == 0, result.stderr
    return result.stdout
