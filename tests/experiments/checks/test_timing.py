import pytest

from tests.support import BRIEF, balls, faulty, markers, record


def test_the_photodiodes_delay_is_printed(tmp_path):
    checks = markers(record(tmp_path, balls(**BRIEF), faulty(display_delay_s=0.03)))[0]["checks"]
    (found,) = (each["found"] for each in checks if each["name"] == "Photodiode")
    assert float(found.removeprefix("saw 10 of 10 flashes; delay ").split()[0]) == pytest.approx(31, abs=1.5)
