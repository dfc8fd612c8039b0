import struct
from unittest.mock import patch

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from protocols.rig.streams import DTYPES, StreamInfo
from protocols.xdf import samples

CHUNK = st.tuples(st.lists(st.booleans(), min_size=1, max_size=6), st.sampled_from([0, 0, 0, -1, 3]))


@given(st.lists(CHUNK, max_size=8), st.sampled_from(sorted(DTYPES)), st.integers(1, 3), st.integers(1, 200))
def test_whole_chunks_are_decoded_whichever_stamps_are_left_out(layout, kind, n_channels, batch_bytes):
    """Each chunk says which of its samples have a stamp, and by how many bytes damage changed its length."""
    chunks, kept, total = [], [], 0
    for stamped, damage in layout:
        numbers = range(total, total + len(stamped))
        total += len(stamped)
        content = b""
        for number, has_stamp in zip(numbers, [True, *stamped[1:]], strict=True):
            content += struct.pack("<Bd", 8, 5 + number / 10) if has_stamp else b"\0"
            content += (number + np.arange(n_channels)).astype(DTYPES[kind]).tobytes()
        chunks.append((content[:damage] if damage < 0 else content + bytes(damage), len(stamped)))
        kept += [] if damage else numbers
    with patch.object(samples, "_BATCH_BYTES", batch_bytes):
        stamps, values = samples.decode_samples(chunks, StreamInfo("a", "EEG", [{}] * n_channels, 10, kind), total)
    assert np.array_equal(values, np.array(kept)[:, None] + np.arange(n_channels))
    assert np.allclose(stamps, 5 + np.array(kept) / 10)


def test_samples_before_the_first_stamp_come_just_before_it():
    content = b"\0\1" + b"\0\2" + struct.pack("<Bdb", 8, 1000.0, 3)
    stamps, _ = samples.decode_samples([(content, 3)], StreamInfo("a", "EEG", [{}], 10, "int8"), 3)
    assert np.allclose(stamps, [999.8, 999.9, 1000])
