import os
import shutil
import subprocess
import sys
import types
from pathlib import Path

import pytest


def test_from_another_python_uv_finds_one_that_fits(monkeypatch):
    import run

    monkeypatch.setenv(
        "PATH", os.pathsep.join(str(Path(each).parent) for each in (sys.executable, sys._base_executable))
    )
    monkeypatch.setenv("UV_PYTHON_DOWNLOADS", "never")
    if not shutil.which("uv"):
        pytest.skip("needs uv, which run.py installs")
    monkeypatch.setattr(run, "sys", types.SimpleNamespace(**vars(sys) | {"version_info": (3, 14)}))
    assert subprocess.check_output([run.fitting_python(), "-V"], text=True).startswith(("Python 3.11", "Python 3.12"))
