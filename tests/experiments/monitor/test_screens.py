from types import SimpleNamespace

from experiments.monitor import screens


def screen_at(x, y):
    return SimpleNamespace(geometry=lambda: SimpleNamespace(x=lambda: x, y=lambda: y))


def test_qts_screens_are_numbered_as_the_task_numbers_them(monkeypatch):
    """Qt puts the primary screen first. On Windows pyglet need not."""
    primary, left, above = screen_at(0, 0), screen_at(-1920, 0), screen_at(0, -1080)
    monkeypatch.setattr(screens, "screen_corners", lambda: [(-1920, 0), (0, -1080), (0, 0)])
    assert screens.screens_by_rig_index([primary, left, above]) == [left, above, primary]
    monkeypatch.setattr(screens, "screen_corners", list)
    assert screens.screens_by_rig_index([primary, left]) == [primary, left]
