import oculab
from protocols.rig.streams import SCENE
from protocols.session.runs import attempts
from tests.support import markers, read_whole, record


def test_every_condition_runs_whole_and_replays(tmp_path):
    folder = record(tmp_path, oculab.load_protocol("balls-short").replace(run_s=30.0, speed_up_after_s=[15.0, 20.0]))
    runs = {run.start["label"]: run for run in attempts(markers(folder))}
    assert list(runs) == ["SMB", "FA", "SSB", "CT", "ratings"]
    start, speed_up = runs["FA"].events("balls_start", "speed_up")
    assert 15 <= speed_up.time - start.time <= 20
    assert len(runs["CT"].events("dot_prompt")) == 5
    (answer,) = runs["CT"].events("answer")
    slip = answer["answer"] - sum(answer["found"])  # the simulated participant now and then adds one too many
    assert slip in (0, 1)
    assert answer["correct"] == (slip == 0)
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
