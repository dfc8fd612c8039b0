"""What the experimenter asks for with the keys, and how a key is told from stray typing."""

import math

from protocols.rig.settings import Keys
from stimuli.window import CLOSED

_TYPING_S = 1.0  # A letter that follows another letter this closely is part of a word.


class Redo(BaseException):
    """The experimenter wants a run again. No `except Exception` in a task can swallow this."""


class Quit(BaseException):
    """The experimenter ends the session."""


class Requests:
    """The control keys that were pressed and have not been obeyed yet."""

    def __init__(self, keys: Keys) -> None:
        self._keys = keys
        self._controls = {*keys.model_dump().values(), CLOSED} - {keys.go_on}
        self._waiting: set[str] = set()
        self._last_letter_at = -math.inf

    def hear(self, keys: list[str], time: float) -> bool:
        """Note the keys of one frame. Returns whether the redo key was among them, but was ignored as typing."""
        ignored = False
        for key in keys:
            in_a_word = len(key) == 1 and time < self._last_letter_at + _TYPING_S
            if key == self._keys.redo and in_a_word and self._keys.confirm not in keys:
                ignored = True
            elif key in self._controls:
                self._waiting.add(key)
            elif len(key) == 1 and key.isalpha():
                self._last_letter_at = time
        return ignored

    def take(self) -> set[str]:
        taken = self._waiting
        self._waiting = set()
        return taken

    def forget(self, *keys: str) -> None:
        self._waiting.difference_update(keys)
