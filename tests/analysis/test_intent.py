import copy

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import oculab
from analysis.intent.classifier import load_classifier
from analysis.intent.metrics import auc, auc_interval
from analysis.intent.trials import find_trials
from analysis.reading.load import load_recording
from analysis.reporting.tables import SCORE_COLUMNS, read_tsv
from analysis.settings import IntentSettings, ReadSettings
from tests.support import score


@pytest.fixture(scope="module")
def recording(balls_session):
    return load_recording(balls_session, ReadSettings())


def test_a_clear_wave_is_decoded_and_the_controls_are_not(intent_result):
    assert list(read_tsv(intent_result.folder / "scores.tsv")) == SCORE_COLUMNS
    assert intent_result.scores["simulated"].all()
    assert min(score(intent_result, "auto", "auc", f"{name} vs CT") for name in ("SMB", "SSB")) > 0.8
    assert min(score(intent_result, "auto", metric) for metric in ("auc_cv", "auc_leave_one_block_out")) > 0.8
    assert score(intent_result, "auto", "above_chance") == 1 and "better than chance" in intent_result.verdict
    assert score(intent_result, "eye-movement-size", "auc_cv", "SSB vs CT") > 0.8
    assert score(intent_result, "auto-shuffled", "auc") == pytest.approx(0.5, abs=0.08)
    assert (
        score(intent_result, "average", "amplitude_uv", "SMB")
        < score(intent_result, "average", "amplitude_uv", "CT") - 5
    )
    assert len(mne.read_epochs(intent_result.folder / "pursuits-epo.fif", verbose="error")) > 150


def test_the_closed_loop_makes_fewer_false_selections(intent_result, balls_session):
    ours, coin = (
        score(intent_result, m, "false_selection_rate", "closed-loop") for m in ("gaze-and-eeg", "random-refusal")
    )
    assert ours < coin - 0.25
    assert score(intent_result, "gaze-and-eeg", "missed_selection_rate", "closed-loop") < 0.35
    assert len(oculab.replay(balls_session / "recording-01.xdf")) == len(read_tsv(intent_result.folder / "trials.tsv"))


def test_nothing_from_the_trigger_on_reaches_the_features(recording):
    trials = find_trials(copy.deepcopy(recording), IntentSettings())
    for sample in trials.kept["sample"][::-40]:
        before = trials.features([sample], trials.rows)
        trials.recording.data[:, sample:] = 1.0
        assert np.array_equal(before, trials.features([sample], trials.rows))
        trials.recording.data[:, sample - 1] = 1.0
        assert not np.array_equal(before, trials.features([sample], trials.rows))


def test_each_rule_rejects_its_trial(recording):
    spoiled, clean = copy.deepcopy(recording), find_trials(recording, IntentSettings())
    loud, large, fast = (clean.kept.iloc[index] for index in (3, 9, 15))
    spoiled.signal("MIC")[loud["sample"] - 150 : loud["sample"] - 50 : 2] += 1000
    spoiled.signal("Oz")[large["sample"] - 100 : large["sample"]] += 3e-4
    next(m for m in spoiled.markers if m.seq == fast["seq"]).fields["fast"] = True
    reasons = find_trials(spoiled, IntentSettings()).table.set_index("seq")["reasons"]
    assert reasons[[loud["seq"], large["seq"], fast["seq"]]].tolist() == ["speech", "amplitude", "fast_ball"]
    assert clean.table["wrong_ball"].any()
    assert find_trials(recording, IntentSettings(pursuit_s=(0.9, 1.2))).table["pursuit_duration"].mean() > 0.9


def test_onsets_from_the_eog_agree_with_gaze(recording):
    gaze, eog = (find_trials(recording, IntentSettings(onset_from=name)).table["pursuit_s"] for name in ("gaze", "eog"))
    assert (gaze - eog).abs().median() < 0.03


def test_auc_and_its_interval():
    rng, y = np.random.default_rng(0), np.arange(60) % 2
    draws = rng.normal(size=(400, 60)).round(1)
    assert auc(y, draws[0]) == pytest.approx(roc_auc_score(y, draws[0]))
    assert 0.91 < np.mean([low < 0.5 < high for low, high in (auc_interval(y, row) for row in draws)]) < 0.99


def test_parameter_counts_and_both_layouts_agree():
    from analysis.intent.eegnet import eegnet, eegnet_2017
    from tests.textbook import convert, textbook_eegnet

    models = [eegnet(64, 128), eegnet(19, 200), eegnet_2017(19, 129)]
    assert [sum(np.prod(w.shape) for w in model.trainable_weights) for model in models] == [2258, 1602, 1434]
    rng, textbook = np.random.default_rng(0), textbook_eegnet(19, 200)
    textbook.set_weights([w + rng.uniform(0, 0.1, w.shape) * (w.ndim == 1) for w in textbook.get_weights()])
    convert(textbook, models[1])
    x = 5 * rng.normal(size=(8, 200, 19)).astype("float32")
    assert np.ptp(textbook(x)[:, 1]) > 0.01 and np.allclose(textbook(x), models[1](x), atol=1e-4)


@pytest.mark.parametrize("n_times", [64, 129, 131])
def test_the_tiled_convolution_is_the_preprints(n_times):
    from analysis.backend import keras
    from analysis.intent.eegnet import first_convolution_2017

    inputs, x = keras.Input((n_times, 16)), np.random.default_rng(0).normal(size=(3, n_times, 16)).astype("float32")
    tiled, plain = keras.Model(inputs, first_convolution_2017(inputs)), keras.layers.Conv2D(4, (2, 32), (2, 4), "same")
    expected = plain(x.transpose(0, 2, 1)[..., None])
    kernel, bias = plain.get_weights()
    tiled.set_weights([kernel.reshape(2, 8, 4, 4).swapaxes(0, 1).reshape(1, 8, 8, 4), bias])
    assert np.allclose(tiled(x), expected, atol=1e-4)


@pytest.mark.parametrize("method", ["eegnet", "eegnet-2017"])
def test_a_network_learns_any_epochs_file_and_reloads(tmp_path, method):
    rng, y = np.random.default_rng(0), np.arange(200) % 2
    x = 1e-5 * (rng.normal(size=(200, 4, 64)) + y[:, None, None] * np.hanning(64))
    events, path = np.c_[np.arange(200), 0 * y, y + 1], tmp_path / "=x&b-epo.fif"
    mne.EpochsArray(x, mne.create_info(4, 128, "eeg"), events, event_id={"no": 1, "<i>yes": 2}, verbose="error").save(
        path
    )
    result = oculab.analyze_intent(path, out=tmp_path / "out", settings={"intent": {"methods": [method], "passes": 20}})
    assert score(result, method, "auc") > 0.9 and score(result, f"{method}-shuffled", "auc") < 0.75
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
