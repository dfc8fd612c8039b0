"""The real window, LSL and recorder."""

import shutil
import signal
import sys

import numpy as np
import pytest
from PIL import Image

import oculab
from analysis.intent.trials import find_trials
from analysis.reading.load import load_recording
from analysis.settings import IntentSettings, ReadSettings
from tests.lab import await_marker, close_windows, lab_session, labrecorder
from tests.support import ROOT, balls, cli, faulty, grid, markers, read_whole, rig, wait_for


def assert_same_session(ours, theirs):
    """Compare our recording with LabRecorder's, which starts later and ends at another time."""
    assert [(m.seq, m.event) for run in ours.runs() for m in run.markers] == [
        (m.seq, m.event) for run in theirs.runs() for m in run.markers
    ]
    late = ours.sample_at(theirs.times[0])
    n_shared = min(len(ours.times) - late, len(theirs.times))
    assert np.array_equal(ours.data[:, late : late + n_shared], theirs.data[:, :n_shared])

    our_trials, their_trials = (find_trials(recording, IntentSettings()).table for recording in (ours, theirs))
    samples_apart = (our_trials["sample"] - their_trials["sample"] - late).abs()
    assert samples_apart.median() == 0
    assert samples_apart.max() <= 1  # A trigger whose light was missed lies between two samples.
    # After a lost sample of gaze, LabRecorder may stamp the next one a period early. That can move an onset, and so
    # decide a trial that lies at the limit of a rule.
    assert (our_trials["reasons"] != their_trials["reasons"]).sum() <= 2
    assert (our_trials["pursuit_s"] - their_trials["pursuit_s"]).abs().median() < 0.001


@pytest.mark.window
def test_balls_short_from_the_window_to_the_report_and_in_labrecorder(tmp_path, screen, need):
    need(sys.platform != "darwin", "LabRecorder")
    protocol, setup = oculab.load_protocol("balls-short"), faulty(drift_ppm=100.0).replace(lsl={"stall_s": 5.0})
    with lab_session(tmp_path, screen, protocol, setup, "--simulate", "--analyze") as process:
        folder = await_marker(tmp_path, "session_start", process)
        with labrecorder(
            tmp_path / "theirs.xdf", [s.info.uid for s in read_whole(folder / "recording-01.xdf").values()]
        ):
            await_marker(tmp_path, "session_end", process, 400)
        output = process.communicate()[0]
    assert process.returncode == 0, output
    assert "Traceback" not in output, output
    assert "SIMULATED" in (folder / "analysis" / "report.html").read_text(encoding="utf-8")
    triggers = markers(folder, "trigger")
    assert len(triggers) > 6
    assert oculab.replay(folder / "recording-01.xdf") == [(m["frame"], m["ball"]) for m in triggers]

    ours, theirs = (load_recording(path, ReadSettings()) for path in (folder, tmp_path / "theirs.xdf"))
    assert_same_session(ours, theirs)
    # With 100 ppm of drift, the flip and the simulated screen's 12 ms still predict the sample of each light.
    misses = [ours.sample_at(m["flip"] + 0.012) - ours.sample_at(m.time) for m in ours.markers if m.event == "trigger"]
    assert np.percentile(np.abs(misses), 80) <= 1


@pytest.mark.window
def test_imitation_with_a_labs_picture_survives_a_device_restart(tmp_path, screen):
    Image.new("RGB", (60, 40), "red").save(tmp_path / "my smile.png")
    protocol = oculab.load_protocol("imitation-short").replace(
        movements=["smile", "blink"], media={"smile": "my smile.png"}
    )
    for at_s in (20.0, 35.0):  # On a slow machine the first falls on the very start, which is rightly refused.
        shutil.rmtree(tmp_path / "data", ignore_errors=True)
        setup = faulty({"kind": "stall", "at_s": at_s, "duration_s": 3.0})
        with lab_session(tmp_path, screen, protocol, setup, "--simulate") as process:
            output = process.communicate()[0]
        if "went away while it was being opened" not in output:
            break
    assert process.returncode == 0, output
    recording = load_recording(tmp_path / "data", ReadSettings())
    assert sum(m.event == "movement" for m in recording.markers) == 2
    # On a slow machine the stall may be over before the recording begins.
    assert ("No data from eeg" in output) >= bool(recording.quality.gaps_s)
    assert recording.times[-1] > recording.markers[-1].time - 1


@pytest.mark.window
@pytest.mark.parametrize("how", ["ctrl-c", "closed window"])
def test_an_interruption_stops_cleanly(tmp_path, screen, need, how):
    need(sys.platform == "linux", "signals and X11")
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would hand down an ignored SIGINT
    with lab_session(tmp_path, screen, grid(), faulty(montage="biosemi16"), "--simulate") as process:
        folder = await_marker(tmp_path, "dot", process)
        if how == "ctrl-c":
            process.send_signal(signal.SIGINT)
        else:
            close_windows(screen["DISPLAY"])
        output = process.communicate()[0]
    assert process.returncode, output
    assert "--resume" in output, output
    assert "Traceback" not in output, output
    assert load_recording(folder, ReadSettings()).markers[-1]["status"] == "stopped"


@pytest.mark.window
def test_the_mouse_selects_and_real_keys_work(tmp_path, screen, xdotool):
    with lab_session(
        tmp_path, screen, balls(order=["SSB"], run_s=300.0), rig(eeg={"source": "none"}), "--mouse"
    ) as process:
        folder = await_marker(tmp_path, "wait", process)
        xdotool("mousemove", 600, 300)
        wait_for(lambda: xdotool("key", "space", "sleep", 0.5) or markers(folder, "balls_start"))
        rows = wait_for(
            lambda: [r for r in read_whole(folder / "recording-01.xdf")["oculab-scene"].values if r[6] == r[6]]
        )
        xdotool("mousemove", 683 + round(rows[0][6]), 384 - round(rows[0][7]))
        wait_for(lambda: any(m["wanted"] for m in markers(folder, "trigger")), 30)
        xdotool("key", "Escape")
        assert "--resume" in process.communicate()[0]
    assert markers(folder)[-1]["status"] == "stopped"


@pytest.mark.window
def test_the_closed_loop_gets_verdicts_from_its_own_process_and_records_them(tmp_path, screen):
    folder = tmp_path / "data" / "sub-01" / "ses-01" / "balls-simulated"
    shutil.copytree(ROOT / "tests" / "fixtures" / "format-1" / "intent-model", folder / "closed-loop-model")
    protocol = balls(blocks=2, run_s=10.0, closed_loop={"enabled": True, "training_blocks": 1, "deadline_s": 2.0})
    with lab_session(tmp_path, screen, protocol, faulty(sfreq=100.0), "--simulate") as process:
        output = process.communicate()[0]
    assert process.returncode == 0, output
    judged = {m["trigger"]: m["probability"] for m in markers(folder, "verdict") if m["by"] == "eeg"}
    recorded = dict(read_whole(folder / "recording-01.xdf")["oculab-live-intent"].values[:, :2].tolist())
    assert judged.items() & recorded.items()


@pytest.mark.window
def test_check_names_a_missing_stream(tmp_path, screen):
    (tmp_path / "rig.toml").write_text(
        '[lsl]\nwait_s = 1\n[eeg.stream]\nname = "nobody"\n[gaze]\nsource = "none"', encoding="utf-8"
    )
    result = cli("check", "--rig", tmp_path / "rig.toml", "--protocol", "grid", env=screen | {"COLUMNS": "250"})
    assert result.returncode == 1
    assert "No eeg stream was found" in result.stdout
    assert "Refresh rate" in result.stdout
