import pytest

import oculab
from oculab import OculabError
from tests.support import LINEAR, balls, faulty, record


@pytest.mark.parametrize(
    ("setup", "message"),
    [
        (faulty(tracker="pupil-core"), "scene camera"),
        (faulty({"kind": "silent"}), "sends no samples"),
        (faulty({"kind": "twin"}), "2 streams could be"),
        (faulty({"kind": "unix-clock"}), "not on the LSL clock"),
        (faulty({"kind": "wrong-rate"}), "nominal 1000"),
        (faulty({"kind": "wrong-unit"}), "unit is probably wrong"),
        (faulty({"kind": "flat-channel"}), "Flat channels: Pz"),
        (faulty({"kind": "noisy-channel"}), "Noisy channels: Pz"),
        (faulty({"kind": "saturated-channel"}), "Saturated channels: Pz"),
        (faulty({"kind": "mains"}), "Mains"),
        (faulty({"kind": "no-photodiode"}), "saw 0 of 10 flashes"),
        (faulty({"kind": "no-photodiode"}).replace(eeg={"source": "external"}), "Nothing else can align"),
        (faulty({"kind": "stamp-jump", "stream": "gaze", "size": -0.15}), "0% of frames.*0.15 s old"),
        (faulty({"kind": "stall", "stream": "gaze", "at_s": 2.0}), "Gaze freshness"),
        (faulty({"kind": "gaze-lost"}), "0% valid"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_checks_refuse_before_anything_is_recorded(tmp_path, setup, message):
    with pytest.raises(OculabError, match=message):
        record(tmp_path, balls(), setup)
    assert not list(tmp_path.iterdir())


def test_an_override_is_recorded_and_reported(tmp_path):
    folder = record(tmp_path, balls(), faulty({"kind": "flat-channel"}), override_checks=True)
    result = oculab.analyze(folder, settings=LINEAR)
    assert "checks failed: Flat channels" in " ".join(result.warnings)
    assert "Pz (flat)" in " ".join(result.warnings)
    assert "There is no classifier" in result.verdict
    assert (result.folder / "figures" / "averages.svg").exists()
