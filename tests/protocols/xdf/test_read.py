import numpy as np
import pytest
import pyxdf
from hypothesis import given
from hypothesis import strategies as st

from protocols.errors import OculabError
from protocols.rig.streams import StreamInfo
from protocols.xdf.read import read_xdf
from protocols.xdf.timing import synchronized
from protocols.xdf.write import XdfWriter

VALUES = np.arange(60, dtype="float32").reshape(30, 2)


@pytest.fixture
def small(tmp_path):
    """A file, and the byte at which each chunk of five samples ends."""
    writer, ends = XdfWriter(path := tmp_path / "small.xdf"), []
    eeg = writer.add_stream(StreamInfo("eeg", "EEG", [{}, {}], 10))
    text = writer.add_stream(StreamInfo("text", "Markers", [{}], format="string"))
    for start in range(0, 30, 5):
        writer.samples(eeg, np.arange(start, start + 5) / 10, VALUES[start : start + 5])
        ends.append(path.stat().st_size)
        writer.samples(text, np.array([start / 10]), [["µ"]])
        writer.clock_offset(eeg, start / 10, 2.0)
        writer.clock_offset(text, start / 10, 0.0)
        writer.boundary()
    writer.close()
    return path, ends


def test_pyxdf_reads_what_we_write(small):
    eeg, text = pyxdf.load_xdf(small[0])[0]
    assert np.array_equal(eeg["time_series"], VALUES)
    assert text["time_series"] == [["µ"]] * 6
    assert np.allclose(eeg["time_stamps"], 2 + np.arange(30) / 10)
    with pytest.raises(FileExistsError):
        XdfWriter(small[0])


def test_a_cut_at_any_byte_keeps_every_whole_chunk_and_is_reported(small, tmp_path):
    content, cut = small[0].read_bytes(), tmp_path / "cut.xdf"
    for size in range(len(content)):
        cut.write_bytes(content[:size])
        file, count = read_xdf(cut), 5 * sum(end <= size for end in small[1])
        assert file.problems
        assert np.array_equal(file.streams[0].values, VALUES[:count]) if file.streams else not count


def test_damage_in_the_middle_is_a_partial_load(small):
    content = bytearray(small[0].read_bytes())
    content[small[1][1]] = 0xFF
    small[0].write_bytes(content)
    file = read_xdf(small[0])
    assert "Partial load" in file.problems[0]
    assert file.streams[0].values[-1, 1] == 59


@given(st.lists(st.tuples(st.integers(0, 1500), st.integers(0, 255)), max_size=4))
def test_no_damage_crashes_the_reader(small, tmp_path, changes):
    content = bytearray(small[0].read_bytes())
    for index, value in changes:
        content[index] = value
    (path := tmp_path / "damaged.xdf").write_bytes(content)
    try:
        assert all(len(stream.stamps) == len(stream.values) for stream in read_xdf(path).streams)
    except OculabError as error:
        assert "not an XDF" in str(error)  # noqa: PT017  (Either outcome is right.)


def test_real_files_agree_with_pyxdf(real_data):
    for path in sorted((real_data / "xdf").glob("*.xdf")):
        theirs = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
        for ours, other in zip(read_xdf(path).streams, theirs, strict=True):
            assert ours.values.tolist() == np.asarray(other["time_series"]).tolist() or not ours.n_samples
            assert np.allclose(synchronized(ours), other["time_stamps"], rtol=0, atol=2e-3), path.name
