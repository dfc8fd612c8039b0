import io
import threading

import pytest
import rich.console

from tests.experimenter import pressing
from tests.support import balls, faulty, record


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
    assert "ALARM" in terminal.file.getvalue()
    assert "lost the keyboard focus" in terminal.file.getvalue()
    assert writers
    assert threading.main_thread() not in writers
