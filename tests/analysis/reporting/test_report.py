import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from analysis.reporting.advice import all_advice
from analysis.reporting.plots import new_figure
from analysis.reporting.report import Report
from analysis.settings import AnalysisSettings
from tests.support import ROOT


def test_dollar_signs_in_a_users_text_are_no_formula(tmp_path):
    figure, (ax,) = new_figure()
    ax.plot([0, 1], label="$\\nothing$")
    ax.set_yticks([0, 1], ["A$_$", "B"])
    ax.legend()
    Report(tmp_path, "", simulated=False).figure(figure, "names", "")
    assert "A$_$" in (tmp_path / "figures/names.svg").read_text(encoding="utf-8")


def test_results_come_first_and_every_link_has_its_target(tmp_path):
    report = Report(tmp_path, "Title", simulated=False)
    report.heading("Data quality", is_result=False)
    report.heading("Averages")
    report.warnings += ["Pz is flat throughout.", "The EEG has 1 gap in time. Trials across a gap are left out."]
    page = report.finish("Verdict", "", pd.DataFrame(), AnalysisSettings(), []).report.read_text(encoding="utf-8")
    assert re.findall(r"<h2[^>]*>(.*?)<", page) == ["Averages", "Data quality", "About the warnings", "Methods"]
    links = re.findall(r'href="#(.*?)"', page)
    assert links[:2] == ["electrodes", "gaps"]
    assert set(links) == set(re.findall(r' id="(.*?)"', page))


def test_the_manual_explains_every_kind_of_warning():
    page = (ROOT / "docs/reports.md").read_text(encoding="utf-8").replace("`", "")
    assert [each.name for each in all_advice() if f"| {each.title} | {each.means} | {each.do} |" not in page] == []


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
