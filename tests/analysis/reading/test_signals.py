import numpy as np
import pytest

import oculab
from oculab import OculabError
from tests import files
from tests.files import NAMES, SFREQ, Take, blinks, forehead


@pytest.mark.parametrize("write", [files.brainvision, files.xdf])
def test_unit_replaces_the_files_and_hum_is_not_taken_for_a_wrong_unit(tmp_path, write):
    (tmp_path / "hum").mkdir()
    wrong = write(tmp_path, Take(1000 * forehead(), units=["mV"] * 4))
    with pytest.raises(OculabError, match="--unit uV"):
        oculab.read_raw(wrong)
    assert np.allclose(oculab.read_raw(wrong, settings={"read": {"unit": "uV"}}).get_data(), forehead(), atol=1e-9)
    hum = np.outer([3, 3.1, 2.9, 3.05], 1e-3 * np.sin(2 * np.pi * 50 * np.arange(30 * SFREQ) / SFREQ))
    humming = write(tmp_path / "hum", Take(forehead() + hum))
    result, found = blinks(humming, tmp_path / "out")
    assert len(found) == 10
    assert any("hum" in text for text in result.warnings)
    with pytest.raises(OculabError, match="--unit uV"):
        oculab.read_raw(humming, settings={"read": {"unit": "nV"}})


def test_only_electrodes_enter_a_reference_and_unused_channels_may_share_a_name(tmp_path):
    thermometer = np.full((1, 30 * SFREQ), 9e-4)
    names = [*NAMES, "Temp", "-", "-"]
    take = Take(np.vstack([forehead(), thermometer, 0 * thermometer, 0 * thermometer]), names, ["uV"] * 7)
    (tmp_path / "rig.toml").write_text('[eeg]\nprofile = "BioSemi"\n')
    raw = oculab.read_raw(files.bdf(tmp_path, take), settings={"read": {"rig": str(tmp_path / "rig.toml")}})
    assert np.allclose(raw.get_data()[:4], forehead() - forehead().mean(axis=0), atol=1e-8)
