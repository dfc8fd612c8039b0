"""Locking, resuming and redoing. The recording decides what was done."""

import json

import pytest

import oculab
from oculab import OculabError
from protocols.locking import locked_folder
from protocols.session.folder import SessionFolder
from protocols.session.overview import overview
from tests.experimenter import after, doing
from tests.support import analysed_runs, brief_grid, markers, record, small

PROTOCOL = brief_grid(n_runs=3)


def run(data, **options):
    return record(data, PROTOCOL, small(), **options)


def stopped_in_run_3(data):
    with doing((after("run_start", 3), "escape")):
        return run(data)


@pytest.mark.parametrize("resume", [False, True])
def test_a_second_oculab_is_refused_before_it_checks_or_opens_anything(tmp_path, monkeypatch, resume):
    folder = stopped_in_run_3(tmp_path)
    monkeypatch.setattr("experiments.wirings.headless.Headless.__init__", lambda *_: pytest.fail("It went on."))
    with locked_folder(folder, ""), pytest.raises(OculabError, match="being recorded by another") as refusal:
        run(tmp_path, resume=resume)
    assert "--resume" not in str(refusal.value)


@pytest.mark.parametrize("log", [b"", b"\0" * 500, None], ids=["empty", "zeros", "missing"])
def test_without_its_log_a_session_repeats_no_finished_run(tmp_path, log):
    folder = stopped_in_run_3(tmp_path)
    (folder / "recording-01.log").unlink()
    if log is not None:
        (folder / "recording-01.log").write_bytes(log)
    assert overview(tmp_path)[0].state == "unfinished, with 2 of 3 runs done"
    run(tmp_path, resume=True)
    assert analysed_runs(folder) == [(1, 1), (2, 1), (3, 2)]


def test_runs_that_are_only_in_the_log_are_not_complete_and_are_done_again(tmp_path):
    folder = run(tmp_path)
    recording = folder / "recording-01.xdf"
    recording.write_bytes(recording.read_bytes()[: recording.stat().st_size // 2])
    assert overview(tmp_path)[0].state == "unfinished, with 1 of 3 runs done"
    result = oculab.analyze_eog(folder, settings={"eog": {"forehead": ["F3", "Fp1", "Fp2", "F4"]}})
    assert "1 of its 3 runs were finished" in " ".join(result.warnings)
    run(tmp_path, resume=True)
    assert analysed_runs(folder) == [(1, 1), (2, 2), (3, 2)]


def test_a_finished_run_is_not_lost_to_a_later_try_that_was_stopped(tmp_path):
    """Release 0.2.0 began finished runs again when their log was lost."""
    from protocols.session.markers import Marker
    from protocols.session.runs import attempts

    course = [("run_start", ""), ("run_end", "complete"), ("run_start", ""), ("run_end", "stopped")]
    tries = attempts(Marker(event, 0, {"run": 1, "status": status}) for event, status in course)
    assert [attempt.status for attempt in tries] == ["complete", "redo"]


def test_the_last_run_can_be_redone_at_the_goodbye(tmp_path):
    with doing((after("file_check", 3), "r")):
        folder = run(tmp_path)
    assert analysed_runs(folder) == [(1, 1), (2, 1), (3, 2)]
    assert markers(folder)[-1]["status"] == "complete"


def test_any_run_of_a_complete_session_can_be_redone(tmp_path):
    folder = run(tmp_path)
    run(tmp_path, resume=True, redo=[1, 3])
    assert analysed_runs(folder) == [(2, 1), (1, 2), (3, 2)]


def test_a_redo_that_is_stopped_costs_no_finished_run(tmp_path):
    folder = run(tmp_path)
    with doing((after("run_start", 2), "escape")):
        run(tmp_path, resume=True, redo=[1, 2])
    assert analysed_runs(folder) == [(2, 1), (3, 1), (1, 2)]


def test_another_protocol_is_refused_with_the_original_value(tmp_path):
    stopped_in_run_3(tmp_path)
    with pytest.raises(OculabError, match="n_runs was 3"):
        record(tmp_path, brief_grid(n_runs=4), small(), resume=True)


def test_a_session_is_not_resumed_with_other_stimuli(tmp_path):
    stopped_in_run_3(tmp_path)
    with pytest.raises(OculabError, match="Resume without --seed"):
        run(tmp_path, resume=True, seed=5)
    with pytest.raises(OculabError, match="screen differs"):
        record(tmp_path, PROTOCOL, small().replace(screen={"distance_cm": 90.0}), resume=True)


def test_inspect_lists_the_runs_by_their_numbers(tmp_path):
    (runs,) = (note for note in oculab.inspect(stopped_in_run_3(tmp_path)).notes if note.startswith("Runs"))
    assert [run.endswith("(not complete)") for run in runs.split(", ")] == [False, False, True]


def test_an_id_like_another_is_pointed_out(tmp_path, capsys):
    stopped_in_run_3(tmp_path)
    record(tmp_path, brief_grid(), small(), "1")
    assert "1 is a new participant, and 01 exists too" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "words"), [({"resume": True, "redo": [4]}, "runs 1 to 3"), ({"redo": [1]}, "--resume")]
)
def test_a_wrong_redo_is_refused(tmp_path, options, words):
    run(tmp_path)
    with pytest.raises(OculabError, match=words):
        run(tmp_path, **options)


def test_an_empty_header_alone_blocks_no_start(tmp_path):
    folder = SessionFolder.locate(tmp_path, "01", "01", "grid", simulated=True).path
    folder.mkdir(parents=True)
    (folder / "session.json").touch()
    run(tmp_path)
    assert json.loads((folder / "session.json").read_text(encoding="utf-8"))["participant"] == "01"


def test_a_damaged_header_is_taken_from_the_recording(tmp_path):
    folder = stopped_in_run_3(tmp_path)
    (folder / "session.json").write_bytes(b"")
    run(tmp_path, resume=True)
    assert len(analysed_runs(folder)) == 3


def test_a_recording_that_is_no_xdf_costs_only_its_own_runs(tmp_path):
    folder = stopped_in_run_3(tmp_path)
    (folder / "recording-01.xdf").write_bytes(b"\0" * 4096)
    run(tmp_path, resume=True)
    assert analysed_runs(folder) == [(1, 1), (2, 1), (3, 1)]
