"""The experimenter's windows."""

import os
import shlex
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import oculab
from analysis.reading.load import load_recording
from analysis.settings import ReadSettings
from experiments.monitor.source import Signals
from experiments.monitor.tally import Tally
from oculab import OculabError
from protocols.rig.file import save_rig
from tests.experimenter import pressing
from tests.lab import await_marker, child, lab_session
from tests.support import ROOT, balls, cli, faulty, light, markers, read_whole, record, rig, save, score, wait_for

MONITOR = "experiments.monitor.process"


def clicking(scenario, folder, screen):
    command = [sys.executable, "-m", "tests.clicking", scenario, folder]
    result = subprocess.run(command, cwd=ROOT, env=screen, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.window
def test_from_an_empty_folder_to_a_report(tmp_path, screen):
    clicking("first_day", tmp_path, screen)
    assert "\n# " in (tmp_path / "rig.toml").read_text(encoding="utf-8")
    assert len(markers(tmp_path / "data/sub-01/ses-01/imitation-simulated", "movement")) == 2


@pytest.mark.window
def test_an_unfinished_session_is_offered_and_the_command_shown_resumes_it(tmp_path, screen):
    protocol = balls(blocks=2, name="two")
    save(protocol, tmp_path / "two.toml"), save(light(), tmp_path / "rig.toml")
    with pressing(escape=25):
        folder = record(tmp_path / "data", protocol, light(), "05")
    command = [
        word
        for word in shlex.split(clicking("unfinished", tmp_path, screen))[1:]
        if word not in ("--monitor", "--analyze")
    ]
    assert cli(*command, "--headless", cwd=tmp_path).returncode == 0
    assert [m["status"] for m in markers(folder, "session_end")] == ["stopped", "complete"]


@pytest.mark.window
def test_the_monitor_alone_names_bad_electrodes_and_a_silent_amplifier(tmp_path, screen):
    clicking("gelling", tmp_path, screen)
    assert (tmp_path / "monitor-silent.png").exists()


@pytest.mark.window
def test_a_frozen_and_then_killed_monitor_changes_nothing(tmp_path, screen, xdotool):
    setup = faulty(counter=True).replace(lsl={"stall_s": 5.0})
    with lab_session(tmp_path, screen, balls(order=["CT"], run_s=30.0), setup, "--simulate", "--monitor") as task:
        folder = await_marker(tmp_path, "balls_start", task)
        wait_for(lambda: xdotool("search", "--name", "^oculab monitor"))
        monitor = child(task, MONITOR)
        assert not [each for each in monitor.net_connections() if each.status == psutil.CONN_LISTEN]
        monitor.suspend()
        time.sleep(12)  # its pipe is full by then
        killed = len(markers(folder))
        monitor.kill()
        output = task.communicate()[0]
    assert task.returncode == 0 and "The session goes on" in output and "Traceback" not in output, output
    assert len(markers(folder)) > killed and not markers(folder, "pause")
    streams = read_whole(folder / "recording-01.xdf")
    assert (np.diff(streams["Simulated EEG"].values[:, -1]) == 1).all()
    assert np.diff(streams["oculab-scene"].stamps).max() < 5


@pytest.mark.window
def test_the_monitors_buttons_answer_and_note_reach_the_session(tmp_path, screen, xdotool):
    def press(x, *keys):
        xdotool("windowraise", window, "windowfocus", window, "mousemove", "--window", window, x, 713, "click", 1)
        xdotool("sleep", 0.5, *(["key", "--delay", 40, *keys] if keys else []))

    protocol, setup = balls(order=["FA"], blocks=2, run_s=8.0), rig(eeg={"source": "none"})
    with lab_session(tmp_path, screen, protocol, setup, "--mouse", "--monitor") as task:
        folder = await_marker(tmp_path, "wait", task)
        window = wait_for(lambda: xdotool("search", "--onlyvisible", "--name", "^oculab monitor"))
        press(1200, *"cap", "space", *"up", "Return")
        wait_for(lambda: markers(folder, "note"))
        wait_for(lambda: press(40) or markers(folder, "balls_start"), 30)
        await_marker(tmp_path, "question", task, 30)
        time.sleep(1)
        press(560, "1", "2", "Return")
        await_marker(tmp_path, "answer", task, 30)
        press(125)
        await_marker(tmp_path, "pause", task, 30)
        press(336)
        question = wait_for(lambda: xdotool("search", "--onlyvisible", "--name", "Quit the session"), 30)
        assert task.poll() is None and not markers(folder, "session_end")
        xdotool("windowfocus", question, "sleep", 0.5, "key", "Tab", "space")
        assert "--resume" in task.communicate(timeout=60)[0]
    assert [m["text"] for m in markers(folder, "note")] == ["cap up"]
    assert [m["answer"] for m in markers(folder, "answer")] == [12]


def test_the_running_counts_and_average_agree_with_the_report(balls_session, intent_result):
    recording, tally = load_recording(balls_session, ReadSettings()), Tally()
    eeg = read_whole(balls_session / "recording-01.xdf")["Simulated EEG"]
    signals, waiting = Signals(eeg.info, recording.rig.eeg), markers(balls_session)
    for start in range(0, eeg.n_samples, 500):
        signals.take(eeg.stamps[start : start + 500], eeg.values[start : start + 500])
        while waiting and waiting[0].time < signals.times[-1]:
            tally.see(waiting.pop(0))
        tally.update(signals)
    counts = tally.counts()
    assert 1 <= counts["SMB"].usable / score(intent_result, "epochs", "n_epochs", "SMB") < 1.6
    last = {
        name: (count.total / count.waves)[(tally.seconds > -0.1) & (tally.seconds < 0)]
        for name, count in counts.items()
    }
    assert last["SMB"].mean() < last["CT"].mean() - 10e-6


def test_saving_a_rig_keeps_its_owners_edits_and_refuses_what_is_invalid(tmp_path):
    path = tmp_path / "rig.toml"
    text = '# Room 2\r\n[screen]\r\nwidth_cm = 52.0 # by ruler\r\n[eeg]\r\nmains_hz = 60\r\nheo = "A:B"\r\n'
    path.write_bytes(text.encode())
    saved = save_rig(path, {"screen": {"width_cm": 50.0}, "eeg": {"heo": None, "stream": {"name": "amp"}}})
    assert saved == oculab.load_rig(path) and (saved.eeg.mains_hz, saved.eeg.heo) == (60, None)
    assert (after := path.read_bytes()).startswith(b"# Room 2\r\n[screen]\r\nwidth_cm = 50.0 # by ruler\r\n")
    with pytest.raises(OculabError, match="width_cm"):
        save_rig(path, {"screen": {"width_cm": -1.0}})
    assert path.read_bytes() == after


@pytest.mark.skipif(sys.platform != "linux", reason="DISPLAY")
@pytest.mark.parametrize("command", ["gui", "monitor"])
def test_without_a_display_the_windows_say_so(tmp_path, command):
    bare = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")}
    result = cli(command, cwd=tmp_path, env=bare)
    assert result.returncode == 1 and "no display" in result.stderr and "Traceback" not in result.stderr


@pytest.mark.window
def test_a_scaled_screen_is_offered_with_its_true_pixels(tmp_path, screen):
    assert "1366 × 768" in clicking("screens", tmp_path, screen | {"QT_SCALE_FACTOR": "1.5", "PYTHONUTF8": "1"})
