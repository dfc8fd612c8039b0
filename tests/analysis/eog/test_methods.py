import numpy as np
import pytest

from analysis.eog.band import MINUS
from analysis.signals import correlation
from tests.forehead import analyse, output
from tests.support import score


@pytest.mark.parametrize("method", ["anchored", "ica-svm-trial"])
def test_references_change_no_blind_output_and_unrelated_ones_score_nothing(raw, tmp_path, method):
    raw.apply_function(lambda values: values[::-1], picks="eog")
    scored = analyse(raw, tmp_path / "a", method=method)
    assert np.array_equal(
        output(scored), output(analyse(raw.drop_channels(["HEO", "VEO"]), tmp_path / "b", method=method))
    )
    assert abs(score(scored, method, "veo_r")) < 0.3


def test_a_low_rate_works_and_an_unconverged_ica_is_named(looking, tmp_path):
    result = analyse(looking.resample(128, verbose="error"), tmp_path, ica_iterations=1)
    assert "did not converge" in " ".join(result.warnings)
    assert score(result, "anchored", "heo_r") > 0.8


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
    assert "ica-svm probably chose a wrong component" in warnings
    assert "use anchored, not ica-svm" in warnings
