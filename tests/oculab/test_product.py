"""The product from outside: start-up, errors, and reports in a browser."""

import os
import re
import shutil
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import oculab
from tests.support import ROOT, cli, shifted


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False, **options)


@pytest.mark.parametrize(
    ("module", "heavy"),
    [("oculab.cli", "numpy pydantic"), ("oculab.closed_loop, experiments.wirings.lab", "tensorflow keras")],
)
def test_heavy_libraries_load_late(module, heavy):
    loaded = python(f"import sys, {module}; print(*sys.modules)").stdout.split()
    assert "oculab" in loaded and not set(heavy.split()) & set(loaded)


def test_tensorflow_starts_quietly():
    result = python("import analysis.backend")
    assert (result.returncode, result.stderr) == (0, "")


def test_the_layers_hold():
    result = subprocess.run(
        [shutil.which("lint-imports", path=Path(sys.executable).parent)], cwd=ROOT, capture_output=True, check=False
    )
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize("start", ["analysis.py", "main.py"])
def test_a_users_analysis_py_can_use_oculab(tmp_path, start):
    (tmp_path / "analysis.py").write_text("import oculab\nsettings = 'mine'\nprint(oculab.load_settings().seed)")
    (tmp_path / "main.py").write_text("import analysis\nassert analysis.settings == 'mine'")
    result = subprocess.run([sys.executable, start], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert result.stdout == "0\n", result.stderr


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


def test_the_list_of_tasks_is_whole():
    from oculab.tasks import BUILT_IN, TASKS, parts_of
    from protocols.tasks.catalogue import protocols_in

    for parts in TASKS:
        assert all(
            callable(parts.load(part)) for part in ("procedure", "player", "analysis", "epochs", "group_section")
        )
    assert {parts_of(oculab.load_protocol(name)) for name in protocols_in(ROOT / "docs")} == set(BUILT_IN.values())


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("run bals --participant 1", "Did you mean 'balls'"),
        ("run balls --participant ../x --headless", "cannot be used"),
        ("live .", "holds no model.json"),
        ("study .", "holds no session"),
    ],
)
def test_errors_are_words(tmp_path, command, words):
    result = cli(*command.split(), cwd=tmp_path)
    assert result.returncode == 1 and words in result.stderr and "Traceback" not in result.stderr


@pytest.mark.window
def test_reports_render_in_chromium_and_ask_for_nothing(intent_result, eog_result, gaze_result, tmp_path, need):
    quiet = [
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    browser = [
        need(shutil.which("chromium"), "Chromium"),
        "--headless",
        *quiet,
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path}",
    ]
    browser += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for result in (intent_result, eog_result, gaze_result):
        assert not re.search(r'(src|href)="(?!data:|#)', result.report.read_text(encoding="utf-8"))
        shot = [f"--screenshot={tmp_path / 'page.png'}", "--window-size=1000,3000", result.report.as_uri()]
        subprocess.run(browser + shot, check=True, capture_output=True)
        with Image.open(tmp_path / "page.png") as page:
            pixels = np.array(page.convert("RGB"), int)
        assert (np.abs(pixels[700:] - (0, 114, 178)).sum(axis=2) < 60).sum() > 100  # a figure's blue, below the verdict


def test_the_demo_runs_to_its_report(tmp_path):
    result = cli("demo", "--seed", shifted(1), cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "3 sessions analysed" in result.stdout
    assert "SIMULATED" in (tmp_path / "oculab-demo/study/report.html").read_text(encoding="utf-8")
