"""PsychoPy's stimuli without a window: they keep what they are given, and draw nothing."""

import sys
import types
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import MagicMock

import numpy as np

_WINDOWED = ("visual", "event", "sound")


class Stimulus:
    def __init__(self, *_: Any, **given: Any) -> None:
        for name, value in ({"pos": (0, 0), "size": (1, 1), "ori": 0.0, "opacity": 1.0, "phase": 0.0} | given).items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, np.array(value, float) if name in ("pos", "size") and value is not None else value)

    def __getattr__(self, name: str) -> Any:
        return MagicMock(name=name)

    def draw(self, *_: Any) -> None:
        pass


@contextmanager
def without_window() -> Iterator[None]:
    """Meanwhile `from psychopy import visual` needs no display."""
    import psychopy

    names = [f"psychopy.{name}" for name in _WINDOWED]
    modules, attributes = {name: sys.modules.get(name) for name in names}, dict(vars(psychopy))
    for short, name in zip(_WINDOWED, names, strict=True):
        module = sys.modules[name] = vars(psychopy)[short] = types.ModuleType(name)
        vars(module)["__getattr__"] = _any_class
    try:
        yield
    finally:
        for short, name in zip(_WINDOWED, names, strict=True):
            del sys.modules[name], vars(psychopy)[short]
            if earlier := modules[name]:
                sys.modules[name], vars(psychopy)[short] = earlier, attributes.get(short, earlier)


def _any_class(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    return Stimulus if name[0].isupper() else MagicMock(name=name)
