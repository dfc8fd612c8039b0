import numpy as np
import pytest

import oculab
from analysis.models import load_card
from analysis.reporting.tables import read_tsv
from oculab import OculabError
from tests.support import faulty, grid, light, record, score

ERROR = "mean_distance_mm"


@pytest.fixture(scope="module")
def npz(grid_sessions, tmp_path_factory):
    return oculab.export_gaze_samples(grid_sessions, tmp_path_factory.mktemp("npz") / "grid.npz")


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    data, setup = tmp_path_factory.mktemp("people"), faulty(montage="GSN-HydroCel-32", sfreq=100.0)
    return [record(data, grid(n_runs=2), setup, f"{number}") for number in range(21, 31)]


@pytest.fixture(scope="module")
def network(people, tmp_path_factory):
    out = tmp_path_factory.mktemp("net")
    return oculab.analyze_gaze(people, model="spatial-net", out=out, settings={"gaze": {"passes": 20}})


def test_the_default_is_as_good_as_ridge_on_one_session(gaze_result):
    assert (
        score(gaze_result, "auto", ERROR)
        <= score(gaze_result, "ridge", ERROR)
        < 0.85 * score(gaze_result, "mean", ERROR)
    )
    assert score(gaze_result, "mean", ERROR) == pytest.approx(239.1 / 2, rel=0.06)
    assert "by block" in gaze_result.verdict


def test_a_session_is_tested_on_every_block_beside_the_last_saccade(gaze_result, tmp_path):
    assert set(read_tsv(gaze_result.folder / "predictions.tsv")["block"]) == {1, 2, 3, 4, 5}
    assert gaze_result.scores[["ci_low", "ci_high"]].notna().all(axis=None)
    assert 60 < score(gaze_result, "last-saccade", ERROR) < 100
    assert "fixed dot order" in gaze_result.verdict
    shuffled = oculab.analyze(
        record(tmp_path, grid(shuffle=True), light(montage="biosemi16")), settings={"gaze": {"model": "ridge"}}
    )
    assert "fixed" not in shuffled.verdict + " ".join(shuffled.warnings)
    assert "last saccade" in shuffled.verdict


def test_the_figures_are_of_the_model_that_was_chosen(gaze_result, npz, tmp_path):
    windows = oculab.analyze_gaze(npz, out=tmp_path)
    for result, figure in ((gaze_result, "spatial filters"), (windows, "learning curve")):
        shares = load_card(result.model).details["shares"]
        assert f"The {figure} of {max(shares, key=shares.get)}." in result.report.read_text(encoding="utf-8")


def test_the_network_halves_the_means_error_on_new_people_but_not_with_shuffled_labels(network, npz, tmp_path):
    assert "by participant" in network.verdict
    assert score(network, "spatial-net", ERROR) < 0.5 * score(network, "mean", ERROR)
    null = oculab.analyze_gaze(
        npz, model="spatial-net", out=tmp_path, settings={"gaze": {"passes": 8, "shuffle_labels": True}}
    )
    assert min(score(null, name, ERROR) for name in ("spatial-net", "ridge")) > 0.95 * score(null, "mean", ERROR)


def test_a_saved_model_is_fine_tuned_and_refuses_misfits(network, people, grid_sessions, tmp_path):
    tuned = oculab.analyze_gaze(grid_sessions[0], model=network.model, fine_tune=True, out=tmp_path / "out")
    assert score(tuned, "spatial-net-fine-tuned", ERROR) < 0.6 * score(tuned, "mean", ERROR)
    with pytest.raises(OculabError, match="this very data"):
        oculab.analyze_gaze(people[0], model=network.model, out=tmp_path / "out")
    other = record(tmp_path, grid(blocks=["listed"]), faulty(montage="biosemi16", sfreq=100.0))
    with pytest.raises(OculabError, match="needs the channels E1"):
        oculab.analyze_gaze(other, model=network.model, out=tmp_path / "out")


def test_without_a_tracker_and_with_a_bad_channel(tmp_path):
    setup = faulty({"kind": "noisy-channel", "channel": "Cz"}, montage="biosemi32", sfreq=128.0).replace(
        gaze={"source": "none"}
    )
    result = oculab.analyze(record(tmp_path, grid(), setup, override_checks=True))
    assert all(
        words in result.report.read_text(encoding="utf-8")
        for words in ("Cz (noisy)", "were interpolated", "by the dot")
    )
    assert score(result, "auto", ERROR) < 0.85 * score(result, "mean", ERROR)


def test_interrupted_training_resumes_to_the_same_tables(npz, tmp_path, monkeypatch):
    from analysis.gaze import network

    def compare(name):
        return oculab.compare_gaze_models(
            npz, repeats=1, networks=["spatial-net-redraw"], out=tmp_path / name, settings={"gaze": {"passes": 3}}
        )

    whole, one_pass, calls = compare("whole"), network._Trainer.one_pass, []

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return one_pass(*arguments)

    monkeypatch.setattr(network._Trainer, "one_pass", interrupted)
    with pytest.raises(KeyboardInterrupt):
        compare("resumed")
    assert np.allclose(compare("resumed").scores["value"], whole.scores["value"], rtol=1e-3)
    assert len(calls) == 4
