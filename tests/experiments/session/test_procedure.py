from contextlib import nullcontext

import pytest

import oculab
from analysis.reading.load import load_recording
from analysis.settings import ReadSettings
from oculab import OculabError
from protocols.session.runs import attempts
from tests.experimenter import pressing
from tests.support import balls, faulty, markers, record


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
    ending = nullcontext() if key == "escape" else pytest.raises(OculabError, match="--resume")
    with pressing(**{key: 16}), ending:
        assert markers(record(tmp_path, protocol))[-1]["status"] == "stopped"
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
    assert 10 < pause.time - began < 12
    assert resume.time - began > 14
    assert "ALARM" in capsys.readouterr().out
    wait, start = markers(folder, "wait", "run_start")[-2:]
    assert start.time - wait.time > 0.9
