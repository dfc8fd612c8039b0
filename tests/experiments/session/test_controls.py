"""The experimenter's keys, and what else interrupts a task."""

import pytest

from experiments.wirings.headless import Headless
from tests.experimenter import after, doing, pressing
from tests.support import analysed_runs, balls, brief_grid, light, markers, record, small


def typing(text, every_s):
    names = {" ": "space", "\n": "return"}
    return [(2.5 + every_s * place, names.get(letter, letter)) for place, letter in enumerate(text)]


@pytest.mark.parametrize("every_s", [0.1, 1.5])
@pytest.mark.parametrize("text", ["sorry\n", "redo run, try r\n", "rrr y\n"])
def test_stray_typing_discards_no_run(tmp_path, text, every_s):
    with doing(*typing(text, every_s), attended=True):
        folder = record(tmp_path, brief_grid(n_runs=2), small())
    assert analysed_runs(folder) == [(1, 1), (2, 1)]


@pytest.mark.parametrize(("answer", "tries"), [("f5", 2), ("space", 1)])
def test_a_redo_is_asked_about(tmp_path, capsys, answer, tries):
    with doing((after("dot"), "r"), (after("wait", 3), answer), attended=True):
        folder = record(tmp_path, brief_grid(), small())
    assert "Redo run 1? F5 discards it" in capsys.readouterr().out
    assert analysed_runs(folder) == [(1, tries)]
    assert [marker.event for marker in markers(folder, "pause", "resume")] == ["pause", "resume"]


def test_a_hidden_window_pauses_the_task_until_it_is_back(tmp_path, monkeypatch, capsys):
    def show(visible):
        return lambda _: monkeypatch.setattr(Headless, "visible", visible)

    with doing((after("dot"), show(False)), (20, show(True)), attended=True):
        folder = record(tmp_path, brief_grid(), small())
    pause, resume = markers(folder, "pause", "resume")
    assert pause["reason"] == "window hidden"
    assert resume.time - markers(folder)[0].time > 20
    assert "window is minimised" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("moment", "alarms"), [(after("question"), ["focus"]), (after("balls_start"), ["focus"]), (1e9, [])]
)
def test_a_lost_focus_is_an_alarm_once_the_participant_needs_the_keys(tmp_path, moment, alarms):
    with doing((moment, "focus-lost")):
        folder = record(tmp_path, balls(run_s=7.0, ratings=True), light())
    assert [marker["kind"] for marker in markers(folder, "alarm")] == alarms
    assert all(alarm.time > markers(folder, "balls_end")[0].time for alarm in markers(folder, "alarm"))


def test_stepping_aside_pauses_the_task_and_is_followed_by_a_validation(tmp_path):
    with pressing(c=8):
        folder = record(tmp_path, balls())
    assert [m.event for m in markers(folder, "pause", "validation", "resume")] == ["pause", "validation", "resume"]
