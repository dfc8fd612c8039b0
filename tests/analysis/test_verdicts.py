"""Null tests that a confound could fail, and the verdicts that must survive them."""

import mne
import numpy as np
import pytest

import oculab
from analysis.intent.design import LEVEL, design_of
from analysis.intent.exchange import exchange_p
from analysis.intent.features import FeatureMaker
from analysis.reporting.tables import read_tsv
from oculab import OculabError
from protocols.session.markers import Marker
from protocols.tasks.counting import best_guess_rate, found_balls
from tests.epochs import AUTO, drifting_runs, real_null_verdicts, save_epochs, verdict_and_holdout
from tests.support import light, many_trials, markers, record, score

BLOCKS = [1, 0, 1] * 5


def analysed(tmp_path, x, y, settings=AUTO, **metadata):
    path = save_epochs(tmp_path / "x-epo.fif", x, y, **metadata)
    return oculab.analyze_intent(path, out=tmp_path / "out", settings=settings)


def largest_scalp_difference_uv(result):
    smb, ct = mne.read_evokeds(result.folder / "pursuits-ave.fif", ["SMB", "CT"], verbose="error")
    return np.abs(mne.combine_evoked([smb, ct], [1, -1]).get_data("eeg", "uV", -0.1, 0).mean(axis=1)).max()


@pytest.mark.parametrize("seed", [2, 3])
def test_drift_without_a_wave_fools_the_papers_holdout_and_not_the_verdict(tmp_path, seed):
    folder = record(tmp_path, many_trials(4), light(expectancy_uv=0.0, drift_uv_s=12.0), seed=seed)
    ours = oculab.analyze(folder, settings=AUTO)
    papers = oculab.analyze(folder, out=tmp_path / "papers", settings={"intent": {"methods": ["auto"], "drift_s": 0.0}})
    assert verdict_and_holdout(papers) == (False, True) and "disagree" in " ".join(papers.warnings)
    assert score(papers, "auto-shuffled", "auc") > 0.6 > score(ours, "auto-shuffled", "auc")
    assert not verdict_and_holdout(ours)[0] and score(ours, "auto", "auc_cv") == pytest.approx(0.5, abs=0.1)
    assert largest_scalp_difference_uv(ours) < 0.5 * largest_scalp_difference_uv(papers)


@pytest.mark.parametrize("metadata", ["block", "run", "none"])
def test_the_exchange_keeps_its_level_and_finds_an_effect(metadata):
    def rare(seed, effect):
        x, y, runs = drifting_runs(BLOCKS, seed, effect, each=10)
        design = design_of(y, y, runs // 3 if metadata == "block" else None, runs if metadata == "run" else None)
        assert design.unit != "epochs" and design.can_tell(y)
        return exchange_p(x, y, 100.0, design, seed) <= LEVEL

    assert sum(rare(seed, 0.0) for seed in range(40)) <= 5 and sum(rare(seed, 0.4) for seed in range(5)) >= 4


def test_classes_in_stretches_are_treated_as_runs(tmp_path):
    result = analysed(tmp_path, *drifting_runs([0, 1] * 6, 0)[:2])
    assert verdict_and_holdout(result) == (False, True) and "12 stretches" in result.warnings[0]
    assert score(result, "auto-shuffled", "auc") > 0.6


@pytest.mark.parametrize("labels", [[0, 1], [1, 0, 1] * 2])
def test_with_too_few_blocks_the_verdict_says_so(tmp_path, labels):
    x, y, runs = drifting_runs(labels, 0, effect=2.0)
    result = analysed(tmp_path, x, y, run=runs, block=runs // 3)
    assert "too few blocks" in result.verdict and score(result, "auto", "above_chance") == 0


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


@pytest.mark.parametrize("stripped", ["nothing", "mark", "mark and metadata"])
def test_our_averaging_epochs_are_refused(intent_result, tmp_path, stripped):
    epochs = mne.read_epochs(intent_result.folder / "pursuits-epo.fif", verbose="error")[["SMB", "CT"]]
    if stripped != "nothing":
        epochs.info["proj_name"] = None
    if "metadata" in stripped:
        epochs.metadata = None
    (epochs if "metadata" in stripped else epochs.crop(None, 0.0)).save(tmp_path / "two-epo.fif", verbose="error")
    with pytest.raises(OculabError, match="epochs for averaging"):
        oculab.analyze_intent(tmp_path / "two-epo.fif", out=tmp_path / "out")


def test_drift_is_taken_from_the_past_and_a_blink_does_not_bend_it():
    maker = FeatureMaker(100.0, 30.0, 0.4, 0.1, drift_s=10.0)
    ramp = np.linspace(0, 1e-4, maker.n_wanted)[None]
    ramp[0, 800:830] += 3e-4
    assert np.abs(maker(ramp)).max() < 1e-8 < np.abs(FeatureMaker(100.0, 30.0, 0.4, 0.1)(ramp)).max() / 100


@pytest.mark.parametrize("insist", [False, True])
def test_without_a_wave_the_loop_stays_open_or_claims_nothing(tmp_path, insist):
    protocol = many_trials(5 if insist else 3, closed_loop={"enabled": True, "training_blocks": 2, "insist": insist})
    folder = record(tmp_path, protocol, light(expectancy_uv=0.0), seed=2)
    result, (decoder,) = oculab.analyze(folder, settings=AUTO), markers(folder, "decoder")
    assert decoder["ready"] == insist == bool(markers(folder, "verdict")) and "does not rule out" in decoder["detail"]
    if insist:
        assert "no benefit" in result.verdict and "insisted" in " ".join(result.warnings)
        false = {
            name: score(result, name, "false_selections", "closed-loop")
            for name in ("gaze-and-eeg", "random-refusal", "gaze-alone")
        }
        assert false["gaze-and-eeg"] == pytest.approx(false["random-refusal"], rel=0.35)
        loop, trials = (read_tsv(result.folder / f"{name}.tsv") for name in ("closed_loop", "trials"))
        assert false["gaze-alone"] == pytest.approx(loop[~loop["wanted"]]["pursuit"].nunique(), rel=0.2)
        again = (trials["ball"].diff() == 0) & (trials["run"].diff() == 0)
        assert again.sum() > 20 and not trials["kept"][again].any()


def test_cts_sum_is_that_of_the_balls_that_gaze_found(intent_result):
    dots, course = (
        [5, 6, 5, 6, 7],
        [("dot_prompt", 5), ("trigger", 1), ("trigger", 3), ("trigger", 5), ("dot_prompt", 7), ("dot_prompt", 6)],
    )
    assert found_balls([Marker(event, 0, {"dots": n, "ball": n}) for event, n in course], dots) == [3, 5, 0]
    assert best_guess_rate([5, 6], dots) == 0.5
    right, chance = (score(intent_result, "behaviour", f"{kind}_answer_rate", "CT") for kind in ("correct", "chance"))
    assert right > 0.6 and chance < 0.25


def test_the_permutation_test_counts_the_true_labels_so_its_p_is_never_zero():
    x, y, runs = drifting_runs([1, 0, 1] * 3, 0, effect=20.0, each=10)
    design = design_of(y, y, runs // 3, runs)
    assert exchange_p(x, y, 100.0, design, 0) == pytest.approx(1 / 3**3)
