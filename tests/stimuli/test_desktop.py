import ctypes
import types

import pytest

from stimuli.desktop import declare_dpi_awareness


@pytest.mark.parametrize("recent", [True, False])
def test_dpi_awareness_is_declared_on_windows(monkeypatch, recent):
    calls = []
    windows = types.SimpleNamespace(user32=types.SimpleNamespace(SetProcessDPIAware=lambda: calls.append("system")))
    if recent:
        windows.shcore = types.SimpleNamespace(SetProcessDpiAwareness=calls.append)
    monkeypatch.setattr(ctypes, "windll", windows, raising=False)
    declare_dpi_awareness()
    assert calls == [2 if recent else "system"]
