import os
import sys

import pytest

from tests.support import cli


@pytest.mark.skipif(sys.platform != "linux", reason="DISPLAY")
@pytest.mark.parametrize("command", ["gui", "monitor"])
def test_without_a_display_the_windows_say_so(tmp_path, command):
    bare = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")}
    result = cli(command, cwd=tmp_path, env=bare)
    assert result.returncode == 1
    assert "no display" in result.stderr
    assert "Traceback" not in result.stderr
