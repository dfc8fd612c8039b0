"""Null tests that a confound could fail, and the verdicts that must survive them."""

import mne
import numpy as np
import pytest

import oculab
from tests.epochs import AUTO, drifting_runs, real_null_verdicts, save_epochs, verdict_and_holdout
from tests.support import light, many_trials, record, score


def analysed(tmp_path, x, y, settings=AUTO, **metadata):
    path = save_epochs(tmp_path / "x-epo.fif", x, y, **metadata)
    return oculab.analyze_intent(path, out=tmp_path / "out", settings=settings)


def largest_scalp_difference_uv(result):
    smb, ct = mne.read_evokeds(result.folder / "pursuits-ave.fif", ["SMB", "CT"], verbose="error")
    return np.abs(mne.combine_evoked([smb, ct], [1, -1]).get_data("eeg", "uV", -0.1, 0).mean(axis=1)).max()


def test_drift_without_a_wave_fools_the_papers_holdout_and_not_the_verdict(tmp_path):
    """A test at the 5% level says yes to a few people by design, so only both at once would be a failure.

    The benchmark `null_verdicts` measures that rate.
    """
    verdicts = []
    gains_by_drift = []
    for seed in (2, 3):
        folder = record(tmp_path / f"{seed}", many_trials(4), light(expectancy_uv=0.0, drift_uv_s=40.0), seed=seed)
        ours = oculab.analyze(folder, settings=AUTO)
        papers = oculab.analyze(
            folder, out=folder / "papers", settings={"intent": {"methods": ["auto"], "drift_s": 0.0}}
        )
        fooled_verdict, fooled_holdout = verdict_and_holdout(papers)
        assert fooled_holdout
        assert ("disagree" in " ".join(papers.warnings)) != fooled_verdict
        assert score(ours, "auto-shuffled", "auc") < 0.7
        gains_by_drift.append(score(papers, "auto-shuffled", "auc") - score(ours, "auto-shuffled", "auc"))
        assert score(ours, "auto", "auc_cv") == pytest.approx(0.5, abs=0.2)
        assert largest_scalp_difference_uv(ours) < 0.5 * largest_scalp_difference_uv(papers)
        verdicts.append((verdict_and_holdout(ours)[0], fooled_verdict))
    assert not np.all(verdicts, axis=0).any()
    assert np.mean(gains_by_drift) > 0.1


def test_classes_in_stretches_are_treated_as_runs(tmp_path):
    result = analysed(tmp_path, *drifting_runs([0, 1] * 6, 0)[:2])
    assert verdict_and_holdout(result) == (False, True)
    assert "12 stretches" in result.warnings[0]
    assert score(result, "auto-shuffled", "auc") > 0.6


@pytest.mark.parametrize("labels", [[0, 1], [1, 0, 1] * 2])
def test_with_too_few_blocks_the_verdict_says_so(tmp_path, labels):
    x, y, runs = drifting_runs(labels, 0, effect=2.0)
    result = analysed(tmp_path, x, y, run=runs, block=runs // 3)
    assert "too few blocks" in result.verdict
    assert score(result, "auto", "above_chance") == 0


def test_real_runs_with_random_labels_get_no_verdict(real_data, tmp_path):
    verdicts, holdouts = zip(*real_null_verdicts(real_data, tmp_path, range(6)), strict=True)
    assert sum(verdicts) <= 1 < sum(holdouts)


def test_a_network_gets_the_controls_on_request(tmp_path):
    x, y, runs = drifting_runs([1, 0] * 2, 0, effect=2.0)
    settings = {"intent": {"methods": ["lda", "eegnet-2017"], "passes": 1, "folds": 2, "all_controls": True}}
    rows = analysed(tmp_path, x, y, settings, block=runs // 2).scores
    assert {("eegnet-2017", "auc_cv"), ("eegnet-2017-shuffled", "auc")} <= set(
        zip(rows["method"], rows["metric"], strict=True)
    )
