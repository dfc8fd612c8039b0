import numpy as np
import pytest

import oculab
from analysis.intent.trials import find_trials
from analysis.reading.load import load_recording
from analysis.settings import IntentSettings, ReadSettings
from oculab import OculabError
from protocols.rig.streams import SCENE
from protocols.session.runs import attempts
from protocols.tasks.grid import LARGE_GRID
from protocols.tasks.imitation import MOVEMENTS
from tests.experimenter import after, doing, pressing
from tests.support import balls, faulty, grid, light, markers, read_whole, record, rig


def test_every_condition_runs_whole_and_replays(tmp_path):
    folder = record(tmp_path, oculab.load_protocol("balls-short").replace(run_s=30.0, speed_up_after_s=[15.0, 20.0]))
    runs = {run.start["label"]: run for run in attempts(markers(folder))}
    assert list(runs) == ["SMB", "FA", "SSB", "CT", "ratings"]
    start, speed_up = runs["FA"].events("balls_start", "speed_up")
    assert 15 <= speed_up.time - start.time <= 20
    assert len(runs["CT"].events("dot_prompt")) == 5
    (answer,) = runs["CT"].events("answer")
    slip = answer["answer"] - sum(answer["found"])  # the simulated participant now and then adds one too many
    assert slip in (0, 1) and answer["correct"] == (slip == 0)
    assert len(runs["ratings"].events("rating")) == 4
    rows = read_whole(folder / "recording-01.xdf")[SCENE].values
    triggers = markers(folder, "trigger")
    for trigger in triggers:
        before, at = rows[trigger["frame"] - 1 : trigger["frame"] + 1]
        assert at[1] == trigger["light"] != before[1]
        assert at[2] == trigger["ball"] * (trigger["condition"] in ("SMB", "SSB"))
    assert oculab.replay(folder / "recording-01.xdf") == [(m["frame"], m["ball"]) for m in triggers]
    assert {m["problem"] for m in markers(folder, "file_check")} == {""}


def test_selection_goes_up_and_then_down(balls_session):
    first = attempts(markers(balls_session))[0]
    assert [m["ball"] for m in first.events("trigger") if m["wanted"]] == [*range(1, 16), *range(14, 0, -1)]


def test_a_pause_stops_the_task_and_a_redone_run_is_kept_but_not_analysed(tmp_path):
    with pressing(r=8, p=16):
        folder = record(tmp_path, balls())
    redone, final = attempts(markers(folder))
    assert (redone.status, final.status) == ("redo", "complete")
    start, pause, resume, end = (m.time for m in final.events("balls_start", "pause", "resume", "balls_end"))
    assert end - start - (resume - pause) == pytest.approx(15.8, abs=0.1)
    assert [run.start["attempt"] for run in load_recording(folder, ReadSettings()).runs()] == [2]
    assert oculab.replay(folder / "recording-01.xdf") == [(m["frame"], m["ball"]) for m in markers(folder, "trigger")]


@pytest.mark.parametrize("key", ["escape", "ctrl_c", "window_closed"])
def test_a_stopped_session_resumes_with_the_same_stimuli(tmp_path, key):
    protocol = balls(order=["SMB", "SSB"], run_s=8.0)
    with pressing(**{key: 16}):
        try:
            assert markers(record(tmp_path, protocol))[-1]["status"] == "stopped"
        except OculabError as error:
            assert "--resume" in str(error)
    (first,) = tmp_path.rglob("*.xdf")
    before = first.read_bytes()
    assert not oculab.inspect(first).problems
    with pytest.raises(OculabError, match="never overwritten"):
        record(tmp_path, protocol)
    folder = record(tmp_path, protocol, resume=True)
    assert first.read_bytes() == before
    assert [(run.start["label"], run.status) for run in attempts(markers(folder))] == [
        ("SMB", "complete"),
        ("SSB", "redo"),
        ("SSB", "complete"),
    ]
    _, stopped, again = markers(folder, "balls_start")
    assert stopped["dots"] == again["dots"]
    assert len(load_recording(folder, ReadSettings()).runs()) == 2


def test_a_stall_pauses_within_two_seconds_and_an_early_key_skips_nothing(tmp_path, capsys):
    setup = faulty({"kind": "stall", "at_s": 10.0, "duration_s": 4.0}, {"kind": "early-key"})
    folder = record(tmp_path, balls(order=["SMB", "SSB"]), setup)
    began, (pause, resume) = markers(folder)[0].time - 3, markers(folder, "pause", "resume")
    assert 10 < pause.time - began < 12 and resume.time - began > 14
    assert "ALARM" in capsys.readouterr().out
    wait, start = markers(folder, "wait", "run_start")[-2:]
    assert start.time - wait.time > 0.9


def test_imitation_shows_each_movement_once_a_round(imitation_session):
    shown = markers(imitation_session, "countdown", "movement", "black")
    assert sorted(m["movement"] for m in shown[1::3]) == sorted(MOVEMENTS) != [m["movement"] for m in shown[1::3]]
    assert np.allclose(np.diff([m.time for m in shown[:4]]), [1, 10, 1], atol=0.02)


def test_the_grid_has_its_published_size_and_timing_on_any_screen(tmp_path):
    setup = faulty({"kind": "gaze-offset", "size": 6.0}, montage="biosemi16", sfreq=100.0)
    setup = setup.replace(screen={"width_px": 1920, "height_px": 1080, "width_cm": 53.0})
    folder = record(tmp_path, grid(blocks=["mirrored-reversed"]), setup)
    dots = markers(folder, "dot")
    field = np.array([(m["x"], -m["y"]) for m in dots]) * 530 / 1920 / 0.5 + (400, 300)
    assert np.allclose(field, (800, 600) - np.array(LARGE_GRID[::-1]))
    assert 1.48 < np.diff([m.time for m in dots]).min() < np.diff([m.time for m in dots]).max() < 1.82
    assert markers(folder, "gaze_off_dot")
    with pytest.raises(OculabError, match="The grid needs"):
        record(tmp_path, grid(), rig(screen={"width_cm": 28.0}), "02")


def test_no_epoch_is_kept_across_a_pause(tmp_path):
    with doing((after("trigger", 3), "p")):
        folder = record(tmp_path, balls(run_s=30.0), light())
    (pause,) = markers(folder, "pause")
    trials = find_trials(load_recording(folder, ReadSettings()), IntentSettings()).table.set_index("seq")
    before = [marker.seq for marker in markers(folder, "trigger") if marker.seq < pause.seq]
    assert trials.loc[before[-1], "reasons"] == "gap"
    assert "gap" not in trials.loc[before[0], "reasons"]
