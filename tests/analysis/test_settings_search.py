"""Every way to start an analysis uses the same settings, and says which."""

import pytest

import oculab
from analysis.settings_search import settings_for
from tests.support import cli, save

BRIEF = oculab.load_protocol("imitation-short").replace(movements=["blink", "look_sideways"])


def test_every_way_to_start_uses_the_studys_file(tmp_path):
    lab = tmp_path / "lab"
    lab.mkdir()
    (lab / "settings.toml").write_text('[eog]\nmethod = "minus"')
    session = lab / "data/sub-01/ses-01/imitation-simulated"
    for folder, command in (
        (lab, ["run", save(BRIEF, lab / "brief.toml"), "--participant", "01", "--headless", "--analyze"]),
        (tmp_path, ["analyze", session]),
    ):
        assert "settings.toml." in cli(*command, cwd=folder).stderr
        assert "Traces, by minus" in (session / "analysis/report.html").read_text(encoding="utf-8")
    result = oculab.analyze(session)
    assert set(result.scores.query("default")["method"]) == {"minus"}
    assert f"Settings: {lab / 'settings.toml'}." in result.report.read_text(encoding="utf-8")
    reports = list(oculab.study(lab / "data").report.parent.glob("sessions/**/report.html"))
    assert "Traces, by minus" in reports[0].read_text(encoding="utf-8")


def test_another_programs_settings_are_passed_over_and_a_mistake_in_ours_is_not(tmp_path):
    (tmp_path / "settings.toml").write_text('[database]\nhost = "here"')
    assert settings_for(tmp_path).origin == "the defaults"
    (tmp_path / "settings.toml").write_text('[eog]\nmetod = "minus"')
    with pytest.raises(oculab.OculabError, match="Did you mean 'method'"):
        settings_for(tmp_path)


def test_a_file_that_the_settings_name_is_found_beside_them(tmp_path):
    (tmp_path / "mended.toml").touch()
    (tmp_path / "settings.toml").write_text('[read]\nrig = "mended.toml"')
    assert settings_for(tmp_path).read.rig == str(tmp_path / "mended.toml")
