"""Where the results of real analyses go, and what they leave alone."""

import shutil

import pytest

import oculab
from oculab import OculabError
from tests import files
from tests.epochs import AUTO, drifting_runs, save_epochs
from tests.support import balls, light, record, snapshot

SHUFFLED = {"intent": {"methods": ["auto"], "shuffle_labels": True}}


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_two_files_of_one_name_keep_a_folder_each(tmp_path):
    def analyse(name):
        return oculab.analyze_eog(tmp_path / name / "take_raw.fif", settings=files.FOREHEAD).folder

    for name in "ab":
        (tmp_path / name).mkdir()
        files.fif(tmp_path / name, files.Take(files.forehead(10)))
    first, second = analyse("a"), analyse("b")
    assert first.as_posix() == "oculab-results/take_raw-eog"
    assert second != first
    assert analyse("b") == second
    assert analyse("a") == first


@pytest.mark.parametrize("out", [None, "out"])
def test_a_control_run_never_displaces_the_real_one(tmp_path, out):
    x, y, runs = drifting_runs([1, 0] * 4, 0, effect=2.0)
    path = save_epochs(tmp_path / "x-epo.fif", x, y, block=runs // 2)
    real = oculab.analyze_intent(path, out=out, settings=AUTO)
    before = snapshot(real.folder)
    control = oculab.analyze_intent(path, out=out, settings=SHUFFLED)
    assert "shuffled-labels" in control.folder.name
    assert not (control.folder / "model").exists()
    assert before.items() <= snapshot(real.folder).items()


def test_another_analysis_of_a_session_leaves_its_report(tmp_path):
    session = record(tmp_path, balls(), light())
    own = oculab.analyze(session)
    before = snapshot(own.folder)
    for out in (None, own.folder):
        with pytest.raises(OculabError, match="grid"):
            oculab.analyze_gaze(session, out=out)
    other = oculab.analyze_eog(session, settings={"eog": {"forehead": ["F3", "Fz", "Cz", "F4"]}})
    assert other.folder == session / "analysis-eog"
    assert snapshot(own.folder) == before


def test_gaze_into_the_working_folder_leaves_the_users_models(tmp_path, grid_sessions):
    for name in ("checkpoints/epoch-1.npz", "model/mine.keras"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text("mine")
    before = snapshot(tmp_path)
    result = oculab.analyze_gaze(grid_sessions[0], model="ridge", out=".")
    assert before.items() <= snapshot(tmp_path).items()
    applied = oculab.analyze_gaze(grid_sessions[1], model=result.model, out=".")
    assert applied.report.is_file()
    assert (result.model / "model.json").is_file()
    shutil.copy(tmp_path / "model/mine.keras", tmp_path / "scores.tsv")
    with pytest.raises(OculabError, match=r"scores\.tsv"):
        oculab.analyze_gaze(grid_sessions[0], model="ridge", out=".")
