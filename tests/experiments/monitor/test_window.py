"""The experimenter's windows."""

import time

import numpy as np
import psutil
import pytest

from tests.lab import await_marker, child, clicking, lab_session
from tests.support import balls, faulty, markers, read_whole, rig, wait_for

MONITOR = "experiments.monitor.process"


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
    assert task.returncode == 0, output
    assert "The session goes on" in output, output
    assert "Traceback" not in output, output
    assert len(markers(folder)) > killed
    assert not markers(folder, "pause")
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
        assert task.poll() is None
        assert not markers(folder, "session_end")
        xdotool("windowfocus", question, "sleep", 0.5, "key", "Tab", "space")
        assert "--resume" in task.communicate(timeout=60)[0]
    assert [m["text"] for m in markers(folder, "note")] == ["cap up"]
    assert [m["answer"] for m in markers(folder, "answer")] == [12]
