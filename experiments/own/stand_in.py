"""Stand-ins for PsychoPy's stimuli where there is no window. They keep what they are given, and draw nothing."""

import sys
import types
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import MagicMock

import numpy as np

_WINDOWED = ("visual", "event", "sound")  # These modules of PsychoPy are replaced.
_DEFAULTS = {"pos": (0, 0), "size": (1, 1), "ori": 0.0, "opacity": 1.0, "phase": 0.0}


class Stimulus:
    """Stands in for any class of those modules. An attribute that was never set is a mock."""

    def __init__(self, *_: Any, **given: Any) -> None:
        for name, value in (_DEFAULTS | given).items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("pos", "size") and value is not None:
            value = np.array(value, float)  # PsychoPy makes arrays of these, and tasks calculate with them.
        super().__setattr__(name, value)

    def __getattr__(self, name: str) -> Any:
        return MagicMock(name=name)

    def draw(self, *_: Any) -> None:
        pass


@contextmanager
def without_window() -> Iterator[None]:
    """Replace PsychoPy's windowed modules for a while, so that `from psychopy import visual` needs no display."""
    import psychopy

    attributes = vars(psychopy)
    earlier_attributes = dict(attributes)
    earlier_modules = {name: sys.modules.get(f"psychopy.{name}") for name in _WINDOWED}
    for name in _WINDOWED:
        module = types.ModuleType(f"psychopy.{name}")
        vars(module)["__getattr__"] = _any_class
        sys.modules[module.__name__] = module
        attributes[name] = module
    try:
        yield
    finally:
        for name, earlier in earlier_modules.items():
            del sys.modules[f"psychopy.{name}"]
            del attributes[name]
            if earlier:
                sys.modules[f"psychopy.{name}"] = earlier
                attributes[name] = earlier_attributes.get(name, earlier)


def _any_class(name: str) -> Any:
    """Return `Stimulus` for a name that looks like a class, and a mock for any other."""
    if name.startswith("__"):
        raise AttributeError(name)
    return Stimulus if name[0].isupper() else MagicMock(name=name)
