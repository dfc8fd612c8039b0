import mne
import numpy as np
import pandas as pd
import pytest

import oculab
from analysis.intent.classifier import load_classifier
from analysis.reporting.tables import SCORE_COLUMNS, read_tsv
from tests.support import score


def test_a_clear_wave_is_decoded_and_the_controls_are_not(intent_result):
    assert list(read_tsv(intent_result.folder / "scores.tsv")) == SCORE_COLUMNS
    assert intent_result.scores["simulated"].all()
    assert min(score(intent_result, "auto", "auc", f"{name} vs CT") for name in ("SMB", "SSB")) > 0.8
    assert min(score(intent_result, "auto", metric) for metric in ("auc_cv", "auc_leave_one_block_out")) > 0.8
    assert score(intent_result, "auto", "above_chance") == 1
    assert "better than chance" in intent_result.verdict
    assert score(intent_result, "eye-movement-size", "auc_cv", "SSB vs CT") > 0.8
    assert score(intent_result, "auto-shuffled", "auc") == pytest.approx(0.5, abs=0.08)
    assert (
        score(intent_result, "average", "amplitude_uv", "SMB")
        < score(intent_result, "average", "amplitude_uv", "CT") - 5
    )
    assert len(mne.read_epochs(intent_result.folder / "pursuits-epo.fif", verbose="error")) > 150


@pytest.mark.parametrize("method", ["eegnet", "eegnet-2017"])
def test_a_network_learns_any_epochs_file_and_reloads(tmp_path, method):
    rng, y = np.random.default_rng(0), np.arange(200) % 2
    x = 1e-5 * (rng.normal(size=(200, 4, 64)) + y[:, None, None] * np.hanning(64))
    events, path = np.c_[np.arange(200), 0 * y, y + 1], tmp_path / "=x&b-epo.fif"
    mne.EpochsArray(x, mne.create_info(4, 128, "eeg"), events, event_id={"no": 1, "<i>yes": 2}, verbose="error").save(
        path
    )
    result = oculab.analyze_intent(path, out=tmp_path / "out", settings={"intent": {"methods": [method], "passes": 20}})
    assert score(result, method, "auc") > 0.9
    assert score(result, f"{method}-shuffled", "auc") < 0.75
    rows = pd.read_csv(result.folder / "predictions.tsv", sep="\t")
    assert np.allclose(load_classifier(result.model)[0].predict(x[rows["epoch"]]), rows["probability"], atol=1e-4)
    assert "<i>" not in result.report.read_text(encoding="utf-8")
    assert read_tsv(result.folder / "scores.tsv")["participant"][0] == "'=x&b"


def test_real_p300(real_data, tmp_path):
    runs = [
        oculab.analyze_intent(
            real_data / "erp/p300-epo.fif", out=tmp_path, settings={"seed": seed, "intent": {"methods": ["auto"]}}
        )
        for seed in range(2)
    ]
    assert np.mean([score(run, "auto", "auc") for run in runs]) >= 0.82
    assert all(score(run, "auto", "above_chance") == 1 and score(run, "auto", "auc_cv") >= 0.91 for run in runs)
    assert np.mean([score(run, "auto-shuffled", "auc") for run in runs]) == pytest.approx(0.5, abs=0.04)
