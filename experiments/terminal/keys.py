"""The experimenter's keys from the terminal, under the names that the window gives them."""

import os
import queue
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress

_POLL_S = 0.02
_ARROWS = {"A": "up", "B": "down", "C": "right", "D": "left"}
# What a terminal sends for each key whose name is not its character.
_NAMES = {
    " ": "space", "\r": "return", "\n": "return", "\t": "tab", "\x1b": "escape", "\x7f": "backspace", "\b": "backspace",
    "-": "minus", "=": "equal", ",": "comma", ".": "period", "/": "slash", ";": "semicolon",
    **{f"\x1b{form}{letter}": name for form in "[O" for letter, name in _ARROWS.items()},
    **{f"\x1bO{letter}": f"f{number}" for number, letter in enumerate("PQRS", 1)},
    **{f"\x1b[{code}~": f"f{number}" for number, code in enumerate((15, 17, 18, 19, 20, 21, 23, 24), 5)},
    **{"\x1b[5~": "pageup", "\x1b[6~": "pagedown"},
}  # fmt: skip
# On Windows, a special key comes as one of the prefixes, and then one of these characters.
_WINDOWS_PREFIXES = "\x00\xe0"
_WINDOWS_NAMES = {
    "H": "up", "P": "down", "M": "right", "K": "left", "I": "pageup", "Q": "pagedown",
    **{chr(58 + number): f"f{number}" for number in range(1, 11)},
}  # fmt: skip
# A sequence that is not known must not be read as ESCAPE, which would end the session.
_KEY = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]?|\x1bO.|\x1b[^\x1b]|.", re.DOTALL)


def key_names(text: str) -> list[str]:
    """Return the names of the keys in what a terminal has sent. Unknown escape sequences are dropped."""
    return [_NAMES.get(key, key.lower()) for key in _KEY.findall(text) if key in _NAMES or len(key) == 1]


class TerminalKeys:
    """When called, it returns the new keys, which a thread reads. Without a terminal there are none."""

    def __init__(self) -> None:
        self._keys: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._stop = threading.Event()
        self._undo = ExitStack()
        self.available = False
        with suppress(OSError, ValueError, AttributeError):
            if sys.stdin.isatty():
                read = _windows_reader() if sys.platform == "win32" else _posix_reader(self._undo)
                thread = threading.Thread(target=self._read, args=(read,), daemon=True)
                thread.start()
                self._undo.callback(thread.join, 1.0)
                self.available = True

    def __call__(self) -> list[str]:
        return [self._keys.get() for _ in range(self._keys.qsize())]

    def close(self) -> None:
        self._stop.set()
        self._undo.close()

    def _read(self, read: Callable[[], list[str]]) -> None:
        with suppress(OSError, EOFError):
            while not self._stop.is_set():
                for key in read():
                    self._keys.put(key)


def _windows_reader() -> Callable[[], list[str]]:
    import importlib

    console = importlib.import_module("msvcrt")

    def pressed() -> Iterator[str]:
        while console.kbhit():
            character = console.getwch()
            if character not in _WINDOWS_PREFIXES:
                yield from key_names(character)
                continue
            name = _WINDOWS_NAMES.get(console.getwch())
            if name:
                yield name

    def read() -> list[str]:
        time.sleep(_POLL_S)
        return list(pressed())

    return read


def _posix_reader(undo: ExitStack) -> Callable[[], list[str]]:
    """Make the terminal pass on each key at once, and return a function that reads keys. `undo` restores it."""
    import select
    import termios
    import tty

    terminal = sys.stdin.fileno()
    try:
        in_background = os.tcgetpgrp(terminal) != os.getpgrp()
    except OSError:
        in_background = False
    if in_background:
        raise OSError("a background job would be stopped for touching its terminal")
    before = termios.tcgetattr(terminal)
    tty.setcbreak(terminal, termios.TCSANOW)

    def restore() -> None:
        with suppress(termios.error):
            termios.tcsetattr(terminal, termios.TCSANOW, before)

    undo.callback(restore)

    def read() -> list[str]:
        typed = b""
        # After an escape character, reading goes on until a pause, so that no sequence is cut in two.
        while select.select([terminal], [], [], _POLL_S)[0]:
            more = os.read(terminal, 1024)
            if not more:
                raise EOFError
            typed += more
            if b"\x1b" not in typed:
                break
        return key_names(typed.decode(errors="ignore"))

    return read
