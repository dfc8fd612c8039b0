import mne
import numpy as np
import pandas as pd
import pytest

import oculab
from analysis.eog.band import MINUS
from analysis.eog.jammes import BlinkThresholds, find_blinks
from analysis.eog.svm import SHIPPED, Examples
from analysis.reporting.tables import read_tsv
from analysis.signals import correlation
from oculab import OculabError
from tests.support import record, score

REAL = {"forehead": ["AF7", "Fp1", "Fp2", "AF8"], "reference": "F7", "heo": "F8:F7", "veo": "Fpz:Cz"}


@pytest.fixture
def raw(imitation_session):
    return oculab.read_raw(imitation_session).crop(0, 60).set_annotations(None)


def analyse(raw, folder, **eog):
    folder.mkdir(exist_ok=True)
    raw.save(folder / "band_raw.fif", overwrite=True, verbose="error")
    return oculab.analyze_eog(folder / "band_raw.fif", out=folder / "out", settings={"eog": eog})


def output(result):
    return mne.io.read_raw(result.folder / "eog_raw.fif", verbose="error").get_data(["HEO", "VEO"])


def test_eye_movements_are_easy_and_scowling_is_hard(eog_result, imitation_session):
    assert min(score(eog_result, "anchored", metric, "eye_movements") for metric in ("heo_r", "veo_r")) > 0.8
    assert score(eog_result, "ica-svm", "veo_r", "scowl") < score(eog_result, "ica-svm", "veo_r", "blink") - 0.15
    assert output(eog_result).shape == (2, oculab.read_raw(imitation_session).n_times)
    blinks = read_tsv(eog_result.folder / "blinks.tsv")
    assert 20 < len(blinks) < 70 and 5e-5 < blinks["amplitude_v"].median() < 5e-4


@pytest.mark.parametrize("method", ["anchored", "ica-svm-trial"])
def test_references_change_no_blind_output_and_unrelated_ones_score_nothing(raw, tmp_path, method):
    raw.apply_function(lambda values: values[::-1], picks="eog")
    scored = analyse(raw, tmp_path / "a", method=method)
    assert np.array_equal(
        output(scored), output(analyse(raw.drop_channels(["HEO", "VEO"]), tmp_path / "b", method=method))
    )
    assert abs(score(scored, method, "veo_r")) < 0.3


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda x: 0 * x[2], "FH3 is flat"),
        (lambda x: x[1], "FH2 and FH3 are bridged"),
        (lambda x: x[2].clip(max=np.percentile(x[2], 80)), "FH3 is saturated"),
    ],
    ids=["flat", "bridged", "saturated"],
)
def test_a_bad_electrode_is_named(raw, tmp_path, spoil, words):
    raw[2, :] = spoil(raw.get_data())
    assert words in " ".join(analyse(raw, tmp_path).warnings)


def test_a_low_rate_works_and_an_unconverged_ica_is_named(raw, tmp_path):
    result = analyse(raw.resample(128, verbose="error"), tmp_path, ica_iterations=1)
    assert "did not converge" in " ".join(result.warnings) and score(result, "anchored", "heo_r") > 0.8


def test_a_calibrated_filter_serves_a_later_session_but_is_not_scored_on_its_own(
    eog_result, imitation_session, tmp_path
):
    settings = {"eog": {"filter": str(eog_result.folder / "calibrated-filter")}}
    later = record(tmp_path, oculab.load_protocol("imitation-short"), session="02", seed=1)
    assert score(oculab.analyze(later, settings=settings), "calibrated", "veo_r", "eye_movements") > 0.85
    with pytest.raises(OculabError, match="this very recording"):
        oculab.analyze(imitation_session, out=tmp_path / "out", settings=settings)


def test_the_papers_comparison_is_a_ceiling_for_the_blind_choice(eog_result):
    for metric in ("heo", "veo"):
        assert (
            score(eog_result, "fastica-trial", f"{metric}_best_r")
            >= score(eog_result, "ica-svm-trial", f"{metric}_r") - 0.01
        )
        assert all(
            0.4 < score(eog_result, name, f"{metric}_best_r") < 1 for name in ("fastica", "amuse", "amuse-trial")
        )


def test_a_wrong_component_and_another_live_model_are_named(raw, tmp_path, monkeypatch):
    def least_like_the_eyes(band, separations, classifier):
        own = [np.abs(correlation(separations[0].unmixing @ band.data, row @ band.data)).argmin() for row in MINUS]
        return np.tile(own, (len(band.trials), 1))

    monkeypatch.setattr("analysis.eog.choice.choose_blindly", least_like_the_eyes)
    warnings = " ".join(analyse(raw, tmp_path, method="ica-svm").warnings)
    assert "ica-svm probably chose a wrong component" in warnings and "use anchored, not ica-svm" in warnings


def test_a_blink_is_measured_and_a_held_gaze_is_not_one():
    times = np.arange(5000) / 500
    veo = 2e-4 * (np.exp(-0.5 * ((times - 2) / 0.05) ** 2) + np.interp(times, [5, 5.05, 7, 7.05], [0, 1, 1, 0]))
    (blink,) = find_blinks(veo, 500, BlinkThresholds.relative_to(veo, 500))
    assert blink.peak == 1000 and blink.amplitude == pytest.approx(2e-4, rel=0.15)


def test_the_shipped_examples_and_a_labs_own(imitation_session, raw, tmp_path):
    shipped = Examples.load(SHIPPED)
    assert len(shipped.is_eog) == 2000 and shipped.simulated
    trained = oculab.train_eog_svm(imitation_session, out=tmp_path / "svm")
    assert score(trained, "svm", "accuracy") > 0.7
    assert score(analyse(raw, tmp_path, svm=str(trained.folder)), "ica-svm", "heo_r") > 0.5


def test_real_forehead_runs(real_data, tmp_path):
    runs = [
        oculab.analyze_eog(path, out=tmp_path, settings={"eog": REAL})
        for path in sorted(real_data.glob("forehead/run*"))
    ]
    means = pd.concat(run.scores for run in runs).groupby(["method", "metric"])["value"].mean()
    print(means.unstack().round(3).to_string())
    assert means["anchored", "heo_r"] >= 0.93 and means["anchored", "veo_r"] >= 0.90
    assert all(means["oracle", metric] - means["ica-svm", metric] <= 0.10 for metric in ("heo_r", "veo_r"))
