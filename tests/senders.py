"""LSL senders that behave like other people's programs, on pylsl alone."""

import os
import select
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import numpy as np

from experiments.lsl.scope import library
from tests.support import ROOT

_ELSEWHERE = """
import socket, sys
socket.sethostname("next-door")
from tests.senders import Sender
with Sender(sys.argv[1], source_id=sys.argv[2], level=7):
    print(flush=True)
    sys.stdin.read()
"""


class Sender:
    """Noise of 10 around `level`, or whatever `values(times)` gives, a sample at a time."""

    def __init__(
        self,
        name,
        kind="EEG",
        labels=("Fz", "Cz", "POz"),
        sfreq=100,
        *,
        nominal=None,
        source_id="",
        level=0,
        values=None,
        late_s=0.0,
        chunk=0,
        every_s=0.01,
    ):
        lsl = library()
        info = lsl.StreamInfo(name, kind, len(labels), sfreq if nominal is None else nominal, "float32", source_id)
        info.set_channel_labels(list(labels))
        self.outlet, self._clock = lsl.StreamOutlet(info, chunk), lsl.local_clock
        self.uid, self.silent = self.outlet.get_info().uid(), False
        rng = np.random.default_rng(0)
        self._values = values or (lambda times: 1000 * level + rng.normal(0, 10, (len(times), len(labels))))
        self._sfreq, self._late_s, self._chunk, self._every_s = sfreq, late_s, chunk, every_s
        self._stop, self._thread = threading.Event(), threading.Thread(target=self._send)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *error):
        self._stop.set()
        self._thread.join()
        del self.outlet

    def _send(self):
        start, sent = self._clock(), 0
        while not self._stop.wait(self._every_s):
            times = start + np.arange(sent, int((self._clock() - start) * self._sfreq)) / self._sfreq
            sent += len(times)
            for stamp, row in zip(times, self._values(times), strict=True) if not self.silent else ():
                self.outlet.push_sample(row.tolist(), stamp - self._late_s, not self._chunk)


def tobii(sfreq=120, **options):
    """As App-TobiiPro: it always says 600 Hz, and asks for chunks of 1,200 samples."""
    rng = np.random.default_rng(0)
    settings = {"nominal": 600, "chunk": 1200, "values": lambda times: rng.normal(0.5, 0.01, (len(times), 6))}
    return Sender("Tobii", "Gaze", list("abcdef"), sfreq, **settings | options)


def can_rename_host():
    return sys.platform == "linux" and not subprocess.call(["unshare", "-u", "true"], stderr=subprocess.DEVNULL)


@contextmanager
def next_door(name, source_id):
    """The same model of amplifier on a computer of another name. It is still on loopback."""
    command = ["unshare", "-u", sys.executable, "-c", _ELSEWHERE, name, source_id]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=ROOT) as process:
        process.stdout.readline()
        yield
        process.communicate()


def collect(inlet, seconds):
    """The first channel of all that arrives in this time."""
    end, values = time.monotonic() + seconds, []
    while time.monotonic() < end:
        values += inlet.pull(0.05)[1][:, 0].tolist()
    return np.array(values)


class WiredAmplifier:
    """An amplifier whose trigger input is the far end of a pseudo-terminal. `wire` is what the cable does to a code.

    Its codes go into a channel, as BioSemi's do, or `as_markers` into a second stream, as BrainAmp's do. They are
    stamped `late_s` after they came.
    """

    def __init__(self, name, box, wire, as_markers=False, late_s=0.0):
        self._box, self._wire, self._late_s = box, wire, late_s
        self._pulses, self._markers, self._rng = [], None, np.random.default_rng(0)
        if as_markers:
            lsl = library()
            self._markers = lsl.StreamOutlet(lsl.StreamInfo(f"{name}-Markers", "Markers", 1, 0, "string", name))
        labels = ("Fz", "POz", "Cz" if as_markers else "Trig1")
        self.sender = Sender(name, labels=labels, sfreq=500, source_id=name, values=self._sample)

    def _sample(self, times):
        came = os.read(self._box, 100) if select.select([self._box], [], [], 0)[0] else b""
        values = self._rng.normal(0, 10, (len(times), 3))
        for code in filter(None, map(self._wire, came)):
            self._pulses.append((library().local_clock() + self._late_s, code))
            if self._markers:
                self._markers.push_sample([f"S{code:3}"], self._pulses[-1][0])
        if not self._markers:
            values[:, 2] = 0xFF00
            for start, code in self._pulses:
                values[(times >= start) & (times < start + 0.01), 2] = 0xFF00 + code
        return values
