import pytest

import oculab
from oculab import OculabError
from protocols.rig.file import save_rig


def test_saving_a_rig_keeps_its_owners_edits_and_refuses_what_is_invalid(tmp_path):
    path = tmp_path / "rig.toml"
    text = '# Room 2\r\n[screen]\r\nwidth_cm = 52.0 # by ruler\r\n[eeg]\r\nmains_hz = 60\r\nheo = "A:B"\r\n'
    path.write_bytes(text.encode())
    saved = save_rig(path, {"screen": {"width_cm": 50.0}, "eeg": {"heo": None, "stream": {"name": "amp"}}})
    assert saved == oculab.load_rig(path)
    assert (saved.eeg.mains_hz, saved.eeg.heo) == (60, None)
    assert (after := path.read_bytes()).startswith(b"# Room 2\r\n[screen]\r\nwidth_cm = 50.0 # by ruler\r\n")
    with pytest.raises(OculabError, match="width_cm"):
        save_rig(path, {"screen": {"width_cm": -1.0}})
    assert path.read_bytes() == after
