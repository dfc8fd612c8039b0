import numpy as np

import oculab
from tests import files


def test_glitches_are_mended_and_named_and_a_bad_span_is_left_out(tmp_path):
    take = files.Take()
    take.data[:, [600, 2100, 4400, 6001]] += np.array([[0.3], [1e-3], [-0.01], [0.02]])
    raw = take.raw()
    raw.annotations.append(3.5, 1.0, "BAD_cough")
    before, found = raw.get_data(), oculab.find_blinks(raw, "Fp1")
    assert np.allclose(found["time_s"], [1, *range(7, 30, 3)], atol=0.02)
    assert "4 glitches" in found.attrs["warnings"][0]
    assert np.array_equal(raw.get_data(), before)
    result = oculab.analyze_eog(files.fif(tmp_path, take), out=tmp_path / "out", settings=files.FOREHEAD)
    assert "10 blinks" in result.verdict
    assert "4 glitches" in " ".join(result.warnings)
