import oculab


def test_a_rig_that_uses_c_for_something_else_still_opens(tmp_path):
    (tmp_path / "rig.toml").write_text('[keys]\npause = "c"')
    assert oculab.load_rig(tmp_path / "rig.toml").keys.calibrate == "k"
