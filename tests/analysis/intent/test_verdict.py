"""Null tests that a confound could fail, and the verdicts that must survive them."""

import mne
import numpy as np
import pytest

import oculab
from analysis.intent.trials import find_trials
from analysis.reading.load import load_recording
from analysis.reporting.tables import read_tsv
from analysis.settings import IntentSettings, ReadSettings
from tests.epochs import AUTO, drifting_runs, real_null_verdicts, save_epochs, verdict_and_holdout
from tests.support import balls, light, many_trials, record, score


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
    differences_uv = []
    for seed in (2, 3):
        folder = record(tmp_path / f"{seed}", many_trials(4), light(expectancy_uv=0.0, drift_uv_s=40.0), seed=seed)
        ours = oculab.analyze(folder, settings=AUTO)
        papers = oculab.analyze(
            folder,
            out=folder / "papers",
            settings={"intent": {"methods": ["auto"], "drift_s": 0.0, "features": "paper"}},
        )
        fooled_verdict, fooled_holdout = verdict_and_holdout(papers)
        assert fooled_holdout
        assert ("disagree" in " ".join(papers.warnings)) != fooled_verdict
        assert score(ours, "auto-shuffled", "auc") < 0.7
        gains_by_drift.append(score(papers, "auto-shuffled", "auc") - score(ours, "auto-shuffled", "auc"))
        assert score(ours, "auto", "auc_cv") == pytest.approx(0.5, abs=0.2)
        differences_uv.append([largest_scalp_difference_uv(result) for result in (ours, papers)])
        verdicts.append((verdict_and_holdout(ours)[0], fooled_verdict))
    assert not np.all(verdicts, axis=0).any()
    assert np.mean(gains_by_drift) > 0.1
    ours_uv, papers_uv = np.mean(differences_uv, axis=0)
    assert ours_uv < 0.5 * papers_uv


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


def test_the_first_network_is_scored_on_unseen_blocks_where_runs_alone_do_not_help(tmp_path):
    settings = {"intent": {"methods": ["lda", "eegnet"], "passes": 30, "folds": 2}}
    x, y, runs = drifting_runs([1, 0] * 5, 0, effect=2.0)
    assert score(analysed(tmp_path, x, y, settings, block=runs // 2), "eegnet", "auc_cv") > 0.85
    x, y, runs = drifting_runs([1, 0] * 20, 0, each=8)
    assert score(analysed(tmp_path, x, y, settings, block=runs // 8, run=runs), "eegnet", "auc_cv") < 0.75


def test_a_network_gets_the_controls_on_request(tmp_path):
    x, y, runs = drifting_runs([1, 0] * 2, 0, effect=2.0)
    settings = {"intent": {"methods": ["lda", "eegnet-2017"], "passes": 1, "folds": 2, "all_controls": True}}
    rows = analysed(tmp_path, x, y, settings, block=runs // 2).scores
    assert {("eegnet-2017", "auc_cv"), ("eegnet-2017-shuffled", "auc")} <= set(
        zip(rows["method"], rows["metric"], strict=True)
    )


def test_lids_that_open_are_blamed_on_the_eyes(tmp_path):
    result = oculab.analyze(record(tmp_path, many_trials(), light(expectancy_uv=0.0, lid_opening=0.4)), settings=AUTO)
    assert "eyes may explain" in result.verdict
    assert score(result, "average-VEO", "eog_uv") < -30
    assert score(result, "average", "wave_shown") == 0


def test_a_p300_is_decoded_and_not_called_a_wave(tmp_path):
    folder = record(tmp_path, many_trials(), light(expectancy_uv=0.0, target_wave_uv=20.0))
    result = oculab.analyze(folder, settings=AUTO)
    assert score(result, "auto", "auc_cv") > 0.8
    assert "do not show an expectancy wave" in result.verdict
    assert "P300" in result.verdict
    pattern = read_tsv(result.folder / "pattern.tsv")
    peak = pattern.loc[pattern["uv"].abs().idxmax()]
    assert peak["uv"] > 0
    assert -0.35 < peak["time_s"] < -0.05


def test_a_clean_session_shows_the_wave_with_no_word_against_the_eyes(intent_result):
    assert intent_result.verdict.startswith("The data show an expectancy wave.")
    assert not [warning for warning in intent_result.warnings if "size of eye movement" in warning]
    for metric in ("wave_uv", "wave_corrected_uv", "wave_no_feedback_uv"):
        assert score(intent_result, "average", metric) < -10
    assert score(intent_result, "auto-paper", "auc") > 0.7


@pytest.mark.parametrize(
    ("window_s", "setup"),
    [(0.5, light()), (1.5, light()), (0.867, light(tracker_latency_s=0.0).replace(gaze={"latency_s": 0.0}))],
)
def test_the_analysis_follows_the_time_that_a_selection_takes(tmp_path, window_s, setup):
    folder = record(tmp_path, balls(run_s=60.0, selection={"window_s": window_s}), setup)
    trials = find_trials(load_recording(folder, ReadSettings()), IntentSettings())
    assert trials.table["pursuit_duration"].mean() < 0.3
    assert trials.timing.baseline_s[1] < -trials.table["pursuit_s"].quantile(0.25)


def test_when_most_trials_are_rejected_the_verdict_names_the_rule_and_the_setting(tmp_path):
    result = oculab.analyze(
        record(tmp_path, balls(run_s=30.0), light()), settings={"intent": {"pursuit_s": (1.0, 1.1)}}
    )
    assert "Pursuit too short or too long" in result.verdict
    assert "intent.pursuit_s allows 1.00 to 1.10 s" in result.verdict
