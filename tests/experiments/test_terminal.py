"""The terminal, and what is particular to Windows. Windows itself is a stand-in here."""

import ctypes
import io
import os
import sys
import threading
import types

import pytest
import rich.console

import oculab
from experiments.child import Child
from experiments.terminal.keys import TerminalKeys, key_names
from stimuli.desktop import declare_dpi_awareness
from tests.experimenter import pressing
from tests.support import balls, faulty, markers, record, wait_for


@pytest.mark.parametrize("is_terminal", [False, True])
def test_the_frame_loop_never_writes_to_the_terminal(tmp_path, monkeypatch, is_terminal):
    writers = set()

    class Screen(io.StringIO):
        def write(self, text):
            if any(tmp_path.rglob("*.log")):
                writers.add(threading.current_thread())
            return super().write(text)

    terminal = rich.console.Console(file=Screen(), force_terminal=is_terminal)
    monkeypatch.setattr(rich.console, "Console", lambda **options: terminal)
    with pressing(focus_lost=6):
        record(tmp_path, balls(), faulty({"kind": "stall", "at_s": 10.0, "duration_s": 3.0}))
    assert "ALARM" in terminal.file.getvalue() and "lost the keyboard focus" in terminal.file.getvalue()
    assert writers and threading.main_thread() not in writers


def test_stepping_aside_pauses_the_task_and_is_followed_by_a_validation(tmp_path):
    with pressing(c=8):
        folder = record(tmp_path, balls())
    assert [m.event for m in markers(folder, "pause", "validation", "resume")] == ["pause", "validation", "resume"]


def test_a_rig_that_uses_c_for_something_else_still_opens(tmp_path):
    (tmp_path / "rig.toml").write_text('[keys]\npause = "c"')
    assert oculab.load_rig(tmp_path / "rig.toml").keys.calibrate == "k"


def test_typed_keys_have_the_windows_names_and_no_sequence_passes_for_escape():
    assert key_names(" P\r7\x7f\x1b[D\x1bOA\x1b") == ["space", "p", "return", "7", "backspace", "left", "up", "escape"]
    assert key_names("\x1b[1;5H\x1b[I\x1bx\x1b[3~") == []


def test_keys_come_from_a_terminal_which_is_left_as_it_was(virtual_port, monkeypatch):
    import termios

    keyboard, name = virtual_port
    with os.fdopen(os.open(name, os.O_RDWR | os.O_NOCTTY)) as terminal:
        monkeypatch.setattr(sys, "stdin", terminal)
        before, keys = termios.tcgetattr(terminal), TerminalKeys()
        os.write(keyboard, b"p")
        assert wait_for(keys) == ["p"]
        keys.close()
        assert termios.tcgetattr(terminal) == before


def test_keys_come_from_a_windows_console(monkeypatch):
    typed = list("v\xe0K\r")
    monkeypatch.setitem(sys.modules, "msvcrt", types.SimpleNamespace(kbhit=lambda: typed, getwch=lambda: typed.pop(0)))
    monkeypatch.setattr(
        "experiments.terminal.keys.sys",
        types.SimpleNamespace(platform="win32", stdin=types.SimpleNamespace(isatty=lambda: True)),
    )
    keys, got = TerminalKeys(), []
    wait_for(lambda: got.extend(keys()) or len(got) == 3)
    keys.close()
    assert got == ["v", "left", "return"]


@pytest.mark.parametrize("recent", [True, False])
def test_dpi_awareness_is_declared_on_windows(monkeypatch, recent):
    calls = []
    windows = types.SimpleNamespace(user32=types.SimpleNamespace(SetProcessDPIAware=lambda: calls.append("system")))
    if recent:
        windows.shcore = types.SimpleNamespace(SetProcessDpiAwareness=calls.append)
    monkeypatch.setattr(ctypes, "windll", windows, raising=False)
    declare_dpi_awareness()
    assert calls == [2 if recent else "system"]


def test_a_childs_standard_input_is_not_the_pipe_that_its_thread_reads(tmp_path, monkeypatch):
    (tmp_path / "looker.py").write_text(
        "import os, stat\nfrom experiments.child import serve\n"
        "serve(lambda parent: (parent.send(pipe=stat.S_ISFIFO(os.fstat(0).st_mode)), parent.gone.wait()))"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    child = Child("looker", "looker", {})
    assert child.expect("pipe") is False
    child.close()
