"""Signals that go bad in mid-session: the alarm, the pause, and what the report makes of the stretch."""

import re

import pytest

import oculab
from analysis.reporting.tables import read_tsv
from tests.support import LINEAR, balls, faulty, grid, imitation, markers, record

SMALL = {"montage": "biosemi16", "sfreq": 200.0}


def seconds(folder, marker):
    """Since the devices started, as a fault's `at_s` counts."""
    return marker.time - markers(folder)[0].time + 3


@pytest.mark.parametrize(
    ("kind", "words", "warning"),
    [
        ("gaze-lost", "lost the eyes", "The gaze is lost from 0:1"),
        ("flat-channel", "Pz is flat", "Pz is flat from 0:1"),
        ("noisy-channel", "Pz is noisy", "Pz is noisy from 0:1"),
        ("saturated-channel", "Pz is saturated", "Pz is saturated (railing) from 0:1"),
        ("mains", "mains hum", "are humming with mains from 0:1"),
        ("no-photodiode", "photodiode", "The photodiode is not following the patch from 0:1"),
        ("dropped-frames", "Frames", "A run of frames is dropped from 0:1"),
    ],
)
def test_a_fault_raises_its_alarm_within_five_seconds_and_is_reported(tmp_path, capsys, kind, words, warning):
    folder = record(tmp_path, balls(run_s=40.0), faulty({"kind": kind, "at_s": 15.0, "duration_s": 10.0}))
    alarm, over = markers(folder, "alarm", "alarm_end")
    assert words in alarm["reason"]
    assert 15 < seconds(folder, alarm) < 20
    assert 25 < seconds(folder, over) < 32
    assert "ALARM" in capsys.readouterr().out
    assert bool(markers(folder, "pause")) == (kind == "gaze-lost")
    (found,) = oculab.analyze(folder, settings=LINEAR).warnings[:1]
    assert warning in found


@pytest.mark.parametrize("at_s", [9.0, 14.3, 21.7])
@pytest.mark.parametrize("kind", ["no-photodiode", "noisy-channel", "flat-channel"])
@pytest.mark.parametrize("movement", ["clench_teeth", "scowl"])
def test_a_fault_is_found_in_the_middle_of_a_long_movement(tmp_path, movement, kind, at_s):
    setup = faulty({"kind": kind, "at_s": at_s, "channel": "FH1"})
    folder = record(tmp_path, imitation(movements=[movement], movement_s=22.0), setup)
    (alarm,) = markers(folder, "alarm")
    assert at_s < seconds(folder, alarm) < at_s + 5


def test_lost_eyes_pause_until_they_are_back_or_the_experimenter_goes_on(tmp_path):
    folder = record(tmp_path, balls(order=["SMB", "SSB"]), faulty({"kind": "gaze-lost", "at_s": 10.0}))
    pauses, resumes = markers(folder, "pause"), markers(folder, "resume")
    assert [pause["reason"] for pause in pauses] == ["eyes lost"] * 2
    assert resumes[0].time - pauses[0].time > 60
    assert markers(folder)[-1]["status"] == "complete"
    warnings = " ".join(oculab.analyze(folder, settings=LINEAR).warnings)
    assert re.search("The gaze is lost from 0:0[67] to", warnings)  # A blink may run into the loss.


def test_gaze_that_turns_stale_is_lost_too(tmp_path):
    late = {"kind": "stamp-jump", "stream": "gaze", "size": -0.15, "at_s": 10.0, "duration_s": 5.0}
    assert markers(record(tmp_path, balls(), faulty(late)), "alarm")[0]["kind"] == "eyes"


def test_lost_eyes_never_pause_the_imitation_and_are_expected_in_some_movements(tmp_path):
    lost = faulty({"kind": "gaze-lost", "at_s": 7.0})
    looking, squinting = (record(tmp_path / name, imitation(movements=[name]), lost) for name in ("swallow", "squint"))
    assert markers(looking, "alarm")
    assert not markers(looking, "pause")
    assert not markers(squinting, "alarm")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("montage", [None, "biosemi32"])
def test_no_face_movement_raises_an_alarm(tmp_path, seed, montage):
    folder = record(tmp_path, imitation(countdown_s=3, black_s=3.0), faulty(montage=montage), seed=seed)
    assert not markers(folder, "alarm")
    assert not oculab.read_raw(folder).info["bads"]


def test_clean_sessions_have_no_alarm_and_no_warning(balls_session, grid_sessions, intent_result, eog_result):
    assert not any(markers(folder, "alarm") for folder in (balls_session, *grid_sessions))
    assert not any(len(read_tsv(result.folder / "faults.tsv")) for result in (intent_result, eog_result))


def test_nothing_that_happens_in_a_rest_raises_an_alarm(tmp_path):
    protocol = grid(n_runs=2, blocks=["listed"] * 2, dots=[[100, 100], [700, 500]], pause_s=12.0, rest_s=12.0)
    clean = record(tmp_path / "clean", protocol, faulty(**SMALL))
    rests = [seconds(clean, marker) + 1 for marker in (markers(clean, "block_end")[0], *markers(clean, "rest"))]
    kinds = ("gaze-lost", "noisy-channel", "flat-channel")
    faults = [{"kind": kind, "at_s": at_s, "duration_s": 10.0} for kind in kinds for at_s in rests]
    assert not markers(record(tmp_path, protocol, faulty(*faults, **SMALL)), "alarm", "pause")
