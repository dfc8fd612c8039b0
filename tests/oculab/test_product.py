"""The product from outside: start-up, errors, the manual's examples, stored files, and reports in a browser."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import oculab
from protocols.markers import EVENTS
from tests.support import ROOT, cli

STORED = ROOT / "tests" / "fixtures" / "format-1"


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


def test_a_users_analysis_py_is_named(tmp_path):
    (tmp_path / "analysis.py").touch()
    assert "shadows it" in python("import oculab", cwd=tmp_path).stderr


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


def test_the_manual_names_every_function_and_marker_and_its_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    api, files = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("api.md", "files.md"))
    assert all(f"`{name}" in api and getattr(oculab, name) for name in oculab.__all__)
    assert all(f"`{event}`" in files for event in EVENTS)
    exec("\n".join(re.findall(r"```python\n(.*?)```", api, re.DOTALL)), {})
    assert list(tmp_path.rglob("report.html"))


@pytest.mark.parametrize(
    ("task", "event"), [("balls", "trigger/SMB"), ("imitation", "movement/blink"), ("grid", "dot")]
)
def test_what_format_1_stored_still_opens(task, event):
    assert (
        oculab.load_protocol(STORED / f"{task}.toml").task == task
        and oculab.load_rig(STORED / "rig.toml").screen.width_px == 1366
    )
    assert event in oculab.read_raw(STORED / "sub-01" / "ses-01" / f"{task}-simulated").annotations.description
    assert oculab.load_settings(STORED / "settings.toml").seed == 0


@pytest.mark.parametrize("name", ["intent", "eegnet", "eog", "gaze", "spatial-net"])
def test_a_model_of_format_1_gives_its_outputs(name):
    outputs, expected = stored_outputs(STORED / f"{name}-model"), np.load(STORED / f"{name}-outputs.npy")
    assert len(outputs) and np.allclose(outputs, expected, rtol=0, atol=1e-4 * np.abs(expected).max())


def stored_outputs(model):
    from protocols.markers import Marker

    decoder = oculab.load_decoder(model)
    times = np.arange(200) / decoder.sfreq
    decoder.see(Marker("trigger", 1, time=times[150]))
    return decoder.process(1e-5 * np.sin(np.outer(np.arange(len(decoder.ch_names)) + 3, times)), times)[0][1]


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
        assert not re.search(r'(src|href)="(?!data:)', result.report.read_text(encoding="utf-8"))
        shot = [f"--screenshot={tmp_path / 'page.png'}", "--window-size=1000,3000", result.report.as_uri()]
        subprocess.run(browser + shot, check=True, capture_output=True)
        with Image.open(tmp_path / "page.png") as page:
            pixels = np.array(page.convert("RGB"), int)
        assert (np.abs(pixels[700:] - (0, 114, 178)).sum(axis=2) < 60).sum() > 100  # a figure's blue, below the verdict
