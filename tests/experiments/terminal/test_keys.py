"""The terminal, and what is particular to Windows. Windows itself is a stand-in here."""

import os
import sys
import types

from experiments.terminal.keys import TerminalKeys, key_names
from tests.support import wait_for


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
