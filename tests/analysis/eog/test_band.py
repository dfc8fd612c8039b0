import numpy as np
import pytest

from tests.forehead import analyse


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda x: 0 * x[2], "FH3 is flat"),
        (lambda x: x[1], "FH2 and FH3 are bridged"),
        (lambda x: x[2].clip(max=np.percentile(x[2], 80)), "FH3 is saturated"),
    ],
    ids=["flat", "bridged", "saturated"],
)
def test_a_bad_electrode_is_named(raw, tmp_path, spoil, words):
    raw[2, :] = spoil(raw.get_data())
    assert words in " ".join(analyse(raw, tmp_path).warnings)
