from experiments.recording.readback import Readback
from tests.support import brief_grid, markers, record, small


def test_markers_that_never_reached_the_file_are_named_once(tmp_path):
    folder = record(tmp_path, brief_grid(), small())
    recording = folder / "recording-01.xdf"
    sent = markers(folder)
    assert Readback(recording).problem(sent, 0) == ""
    recording.write_bytes(recording.read_bytes()[: recording.stat().st_size // 2])
    readback = Readback(recording)
    assert "were sent, but are not in the recording" in readback.problem(sent, 0)
    assert "were sent" not in readback.problem(sent, 0)
