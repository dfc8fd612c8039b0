import pytest

import oculab
from tests.support import BRIEF, balls, faulty, markers, record

VALIDATED = {**BRIEF, "validation": {"enabled": True}}


@pytest.mark.parametrize(
    ("kind", "words"), [("flipped-y", "y is flipped"), ("flipped-x", "x is flipped"), ("swapped-axes", "swapped")]
)
def test_validation_names_a_wrong_axis(tmp_path, kind, words):
    (result,) = markers(record(tmp_path, balls(**VALIDATED), faulty({"kind": kind})), "validation")
    assert not result["passed"]
    assert words in result["problem"]


def test_validation_corrects_an_offset_and_the_latency_is_measured(tmp_path):
    protocol = balls(validation={"enabled": True, "correct_offset": True})
    folder = record(tmp_path, protocol, faulty({"kind": "gaze-offset", "size": 3.0}, tracker_latency_s=0.06))
    (result,) = markers(folder, "validation")
    assert result["passed"]
    assert result["latency_s"] == pytest.approx(0.06, abs=0.04)
    assert markers(folder, "trigger")
    assert "60 ms late" in " ".join(oculab.analyze(folder).warnings)
