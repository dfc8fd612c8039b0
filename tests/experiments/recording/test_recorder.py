import numpy as np
import pytest

from analysis.reading.load import load_recording
from analysis.settings import ReadSettings
from protocols.rig.streams import MARKERS
from tests.lab import Counting, await_marker, child, lab_session
from tests.support import faulty, grid, markers, read_whole, wait_for


@pytest.mark.window
@pytest.mark.parametrize("victim", ["task", "recorder"])
def test_a_kill_in_the_grid_leaves_a_readable_file(tmp_path, screen, victim):
    with lab_session(tmp_path, screen, grid(), faulty(montage="biosemi16"), "--simulate") as process:
        folder = await_marker(tmp_path, "dot", process)
        wait_for(lambda: len(markers(folder, "dot")) > 2)
        (process if victim == "task" else child(process, "experiments.recording.recorder")).kill()
        output = process.communicate()[0]
    assert "Traceback" not in output
    assert ("recorder has stopped" in output) == (victim == "recorder")
    recording = load_recording(folder, ReadSettings())
    logged = [m.seq for m in markers(folder)]  # A killed task may not have logged its last marker yet.
    assert [m.seq for m in recording.markers][: len(logged)] == logged
    assert recording.times[-1] > markers(folder, "dot")[1].time


@pytest.mark.lsl
@pytest.mark.parametrize("seed", range(3))
def test_what_the_recorder_has_confirmed_survives_its_kill(tmp_path, seed):
    with Counting() as source:
        recorder = source.recorder(tmp_path / "killed.xdf")
        confirmed = source.markers + int(np.random.default_rng(seed).integers(5, 40))
        wait_for(lambda: recorder.wait_for_marker(confirmed))
        source.lost_at_kill(recorder.child.process, tmp_path / "killed.xdf", 0)
        recorder.close()
    assert f'"seq":{confirmed}}}' in "".join(read_whole(tmp_path / "killed.xdf")[MARKERS].values[:, 0])
