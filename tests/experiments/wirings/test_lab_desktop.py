"""The task's window beside the monitor, under a real window manager."""

import subprocess
import time

import pytest

import oculab
from tests.lab import await_marker, lab_session
from tests.support import balls, markers, rig, wait_for

TRY_OUT = rig(eeg={"source": "none"})
LONG_RUN = balls(order=["SSB"], run_s=600.0)
NOTE_FIELD_X = 1200
BOTTOM_ROW = 23


class Hands:
    def __init__(self, screen, xdotool):
        self.screen = screen
        self.xdotool = xdotool

    def find(self, title):
        return wait_for(lambda: self.xdotool("search", "--onlyvisible", "--name", title), 60).split()[0]

    def activate(self, window):
        self.xdotool("windowactivate", "--sync", window, "sleep", 0.3)

    def click_in_bottom_row(self, window, x):
        lines = subprocess.check_output(["xwininfo", "-id", window], env=self.screen, text=True).splitlines()
        found = {name.strip(): value for name, _, value in (line.partition(":") for line in lines)}
        y = int(found["Absolute upper-left Y"]) + int(found["Height"]) - BOTTOM_ROW
        self.xdotool("mousemove", x, y, "sleep", 0.2, "click", 1, "sleep", 0.5)

    def press_until(self, key, condition):
        wait_for(lambda: self.xdotool("key", key, "sleep", 0.7) or condition(), 60)


@pytest.fixture
def hands(desktop, xdotool):
    return Hands(desktop, xdotool)


@pytest.mark.window
def test_the_monitor_takes_clicks_and_notes_beside_a_full_screen_and_the_task_comes_back(tmp_path, desktop, hands):
    with lab_session(tmp_path, desktop, LONG_RUN, TRY_OUT, "--mouse", "--monitor", fullscreen=True) as process:
        folder = await_marker(tmp_path, "wait", process)
        monitor, task = hands.find("^oculab monitor"), hands.find("^(oculab|PsychoPy)$")
        hands.activate(task)
        hands.press_until("space", lambda: markers(folder, "balls_start"))
        hands.activate(monitor)
        hands.click_in_bottom_row(monitor, NOTE_FIELD_X)
        for text in ("cap pressed over", "sorry"):
            hands.xdotool("type", "--delay", 60, text)
            hands.xdotool("key", "Return")
        wait_for(lambda: len(markers(folder, "note")) == 2, 30)
        assert [note["text"] for note in markers(folder, "note")] == ["cap pressed over", "sorry"]
        assert not markers(folder, "pause", "run_end")

        hands.xdotool("key", "Escape", "sleep", 0.3, "key", "c")
        wait_for(lambda: not hands.xdotool("search", "--onlyvisible", "--name", "^(oculab|PsychoPy)$"), 30)
        hands.activate(monitor)
        hands.press_until("space", lambda: markers(folder, "resume"))
        state = subprocess.check_output(["xprop", "-id", task, "WM_STATE", "_NET_WM_STATE"], env=desktop, text=True)
        assert "Normal" in state
        assert "FULLSCREEN" in state

        hands.activate(task)
        hands.xdotool("type", "--delay", 60, "sorry")
        time.sleep(1.5)
        hands.xdotool("key", "r")
        wait_for(lambda: len(markers(folder, "pause")) == 2, 30)
        assert not markers(folder, "run_end")
        hands.xdotool("key", "F5")
        assert wait_for(lambda: markers(folder, "run_end"), 30)[0]["status"] == "redo"
        hands.xdotool("key", "Escape")
        assert "Traceback" not in process.communicate(timeout=60)[0]


@pytest.mark.window
def test_keys_that_cannot_reach_the_task_are_an_alarm_and_a_minimised_window_a_pause(tmp_path, desktop, hands):
    script = oculab.init(tmp_path, task="oddball")[0]
    command = ["--simulate", "--monitor"]
    with lab_session(tmp_path, desktop, script, rig(lsl={"stall_s": 10.0}), *command) as process:
        folder = await_marker(tmp_path, "event", process)
        monitor, task = hands.find("^oculab monitor"), hands.find("^(oculab|PsychoPy)$")

        def focus_alarms():
            return [marker.event for marker in markers(folder, "alarm", "alarm_end") if marker["kind"] == "focus"]

        hands.activate(monitor)
        wait_for(lambda: focus_alarms()[-1:] == ["alarm"], 30)
        hands.activate(task)
        wait_for(lambda: focus_alarms()[-1:] == ["alarm_end"], 30)
        hands.xdotool("windowminimize", task)
        assert wait_for(lambda: markers(folder, "pause"), 30)[0]["reason"] == "window hidden"
        time.sleep(3)
        assert not markers(folder, "resume")
        hands.activate(task)
        wait_for(lambda: markers(folder, "resume"), 30)
