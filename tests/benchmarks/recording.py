"""The recorder beside LabRecorder, under kills and for ten minutes; the reader beside pyxdf."""

import subprocess
import sys
import time
from functools import partial

import numpy as np
import psutil

import oculab
from protocols.rig.streams import StreamInfo
from protocols.xdf.write import XdfWriter
from tests import files
from tests.benchmarks.measure import against, isolated, timed
from tests.lab import Counting, await_marker, child, lab_session, labrecorder
from tests.support import OCULAB, QUICK, balls, faulty, markers, read_whole, rig, virtual_screen


def recorder(scratch):
    used, lost = np.zeros(2), []
    with Counting() as source:
        for number, after_s in enumerate(np.random.default_rng(0).uniform(0, 1, 6)):
            paths = [scratch / f"ours-{number}.xdf", scratch / f"theirs-{number}.xdf"]
            with labrecorder(paths[1], [source.uid, *source.task.uids]) as theirs:
                ours = source.recorder(paths[0])
                processes = [ours.child.process, theirs]
                time.sleep(2)
                used -= [_cpu_s(process) for process in processes]
                time.sleep(15)
                used += [_cpu_s(process) for process in processes]
                lost.append([source.lost_at_kill(*each, after_s)[0] for each in zip(processes, paths, strict=True)])
                ours.close()
    yield against("CPU time in 90 s, of one core's", used[0], 90, "s")
    yield f"LabRecorder's, which watches no signal: {used[1]:.3g} s"
    yield against("mean signal lost in six kills", *np.mean(lost, axis=0), "s")


def _cpu_s(process):
    return sum(psutil.Process(process.pid).cpu_times()[:2])


def kills(scratch):
    losses = []
    with Counting() as source:
        for number, after_s in enumerate(np.random.default_rng(0).uniform(0.2, 1.0, 50)):
            ours = source.recorder(scratch / f"{number}.xdf")
            losses += source.lost_at_kill(ours.child.process, scratch / f"{number}.xdf", after_s)
            ours.close()
    yield f"most signal or markers lost in 50 kills: {max(losses):.3f} s"


def soak(scratch):
    setup, sizes = faulty(montage="GSN-HydroCel-129", sfreq=1000.0, counter=True), []
    with (
        virtual_screen() as screen,
        lab_session(scratch, screen, balls(order=["CT"], blocks=20, run_s=120.0), setup, "--simulate") as task,
    ):
        folder = await_marker(scratch, "session_start", task)
        process, end = child(task, "experiments.recording.recorder"), time.monotonic() + 600
        while time.monotonic() < end:
            time.sleep(10)
            sizes.append(process.memory_info().rss / 1e6)
    eeg = read_whole(folder / "recording-01.xdf")["Simulated EEG"]
    yield (
        f"{eeg.n_samples} samples of {len(eeg.info.channels)} channels; {(np.diff(eeg.values[:, -1]) != 1).sum()} "
        "breaks in the counter"
    )
    yield against("recorder's memory at 10 minutes and at 1", sizes[-1], sizes[5], "MB")


def memory(scratch):
    """The task's process, through one run of each task as the papers have it."""
    runs = {
        "balls": (balls(order=["CT"], run_s=120.0), "balls_start"),
        "grid": (oculab.load_protocol("grid").replace(n_runs=1, validation=QUICK), "dot"),
        "imitation": (oculab.load_protocol("imitation").replace(sessions=1), "movement"),
    }
    for name, (protocol, event) in runs.items():
        (folder := scratch / name).mkdir()
        sizes = []
        with virtual_screen() as screen, lab_session(folder, screen, protocol, rig(), "--simulate") as task:
            session, process = await_marker(folder, event, task), psutil.Process(task.pid)
            while not markers(session, "run_end"):
                sizes.append(process.memory_info().rss / 1e6)
                time.sleep(1)
        first, *_, last = np.array_split(sizes, 5)
        yield against(f"{name}, {len(sizes)} s: peak in the last fifth and the first", max(last), max(first), "MB")


def reading(scratch):
    writer, chunk = XdfWriter(path := scratch / "hour.xdf"), np.random.default_rng(0).normal(0, 20, (25, 129))
    number = writer.add_stream(StreamInfo("eeg", "EEG", [{"unit": "uV"}] * 129, 500))
    for start in range(0, 1_800_000, 25):
        writer.samples(number, np.arange(start, start + 25) / 500, chunk)
        if start % 2500 == 0:
            writer.clock_offset(number, start / 500, 0.0)
    writer.close()
    setup = "from analysis.reading.load import *"
    ours = isolated(setup, f"load_recording(Path({str(path)!r}), ReadSettings())")
    yield against(
        "an hour of 129 channels, beside pyxdf",
        ours[0],
        isolated("import pyxdf", f"pyxdf.load_xdf({str(path)!r})")[0],
        "s",
    )
    yield against("peak memory, of the samples' size", ours[1] / 1e6, 1.8 * 129 * 4, "MB")


def inspect(scratch):
    """Whole processes, in turn."""
    path = files.xdf(scratch, files.Take())
    commands = [*OCULAB, "inspect", path], [sys.executable, "-c", f"import pyxdf; pyxdf.load_xdf({str(path)!r})"]
    run = partial(subprocess.run, check=True, capture_output=True)
    seconds = [[timed(partial(run, command))[0] for command in commands] for _ in range(9)]
    yield against("a small XDF, beside a pyxdf script", *np.median(seconds, axis=0), "s")


BENCHMARKS = (recorder, kills, soak, memory, reading, inspect)
