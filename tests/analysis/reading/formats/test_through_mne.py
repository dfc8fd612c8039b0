import struct

import numpy as np
import pytest

import oculab
from oculab import OculabError
from tests import files
from tests.files import SFREQ, Take, forehead, gaps


def test_ant_and_mff_are_read_and_an_epochs_end_is_a_break(tmp_path):
    take = Take(forehead(8), breaks=[4 * SFREQ])
    assert np.allclose(oculab.read_raw(files.ant(tmp_path, take)).get_data(), take.data, rtol=0, atol=1e-8)
    raw = oculab.read_raw(files.mff(tmp_path, take))
    assert np.allclose(raw.get_data()[:4, : 4 * SFREQ], take.data[:, : 4 * SFREQ], rtol=0, atol=1e-8)
    assert gaps(raw)[0] == 4 * SFREQ
    assert raw.get_montage()
    assert raw.info["meas_date"] == files.DATE


COUNTS = (np.random.default_rng(0).normal(0, 8, (2000, 4)).cumsum(axis=0) + np.array([0, 300, -200, 100])).round()


def neuroscan(path, width, stated_samples):
    """Four channels at 250 Hz and 0.1 microvolts a count, with an empty event table."""
    samples, header = COUNTS.astype(width).tobytes(), bytearray(900 + 75 * 4)
    struct.pack_into("10s12s", header, 225, b"01/02/20", b"12:00:00")
    for offset, code, value in ((370, "H", 4), (376, "H", 250), (864, "i", stated_samples)):
        struct.pack_into(f"<{code}", header, offset, value)
    struct.pack_into("<i", header, 886, len(header) + len(samples))
    for index, (name, x, y) in enumerate([(b"Fz", 5, 1), (b"C3", 1, 5), (b"C4", 9, 5), (b"Pz", 5, 9)]):
        struct.pack_into("<10s9x2f32xf8xf", header, 900 + 75 * index, name, x, y, 20.48, 1.0)
    path.write_bytes(header + samples + struct.pack("<Bii", 2, 0, 0))
    return path


@pytest.mark.parametrize(("width", "wrong"), [("int16", "int32"), ("int32", "int16")])
def test_a_neuroscan_files_width_is_inferred_or_stated_and_a_wrong_one_refused(tmp_path, width, wrong):
    def read(path, cnt_format="auto"):
        return oculab.read_raw(path, settings={"read": {"cnt_format": cnt_format}}).get_data().T

    clear, unclear = (neuroscan(tmp_path / f"{count}.cnt", width, count) for count in (len(COUNTS), 0))
    assert np.allclose(read(clear), 1e-7 * COUNTS, atol=1e-9)
    assert np.allclose(read(unclear, width), 1e-7 * COUNTS, atol=1e-9)
    for path, cnt_format in ((unclear, "auto"), (unclear, wrong), (clear, wrong)):
        with pytest.raises(OculabError, match="--cnt-format"):
            read(path, cnt_format)
