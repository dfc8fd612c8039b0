"""The continuous gaze decoder."""

import numpy as np
import pytest

import oculab
from analysis.models import load_card
from tests.eyes import later_errors, with_tracker
from tests.support import balls, grid, light, markers, read_whole, record, score

ERROR = "mean_distance_mm"


SETUP = light(montage="biosemi32")


@pytest.fixture(scope="module")
def visit(tmp_path_factory):
    """One person's calibration of a minute and a half, more dots, and balls."""
    data = tmp_path_factory.mktemp("visit")
    protocols = grid(shuffle=True, blocks=["listed"] * 2), grid(shuffle=True), balls(order=["SMB", "CT"], run_s=60.0)
    return [record(data, protocol, SETUP, session=f"{number}") for number, protocol in enumerate(protocols)]


@pytest.fixture(scope="module")
def calibrated(visit):
    return oculab.analyze(visit[0])


@pytest.mark.parametrize("channels", [None, ["HEO", "VEO"], ["F7", "Fp1", "Fp2", "F8"]])
def test_on_new_dots_and_on_balls_it_is_about_as_good_as_the_best_ridge_or_better(visit, channels):
    """By how much it is better is for the benchmark `following` to say."""
    calibration, *others = [(raw.pick(channels), gaze) for raw, gaze in map(with_tracker, visit)]
    ours, ridge = np.sum(list(later_errors(calibration, others)), axis=0)
    assert ours < 1.15 * ridge


def test_it_is_the_default_says_where_its_error_is_from_and_fails_with_other_labels(visit, calibrated, tmp_path):
    assert load_card(calibrated.model).details["shares"] == {"continuous": 1.0}
    notes = oculab.load_decoder(calibrated.model).outputs[0].notes
    assert "shuffled dots" in notes["measured_on"]
    assert float(notes[ERROR]) == pytest.approx(score(calibrated, "continuous", ERROR, "moments"), abs=0.01)
    null = oculab.analyze_gaze(visit[1], out=tmp_path, settings={"gaze": {"shuffle_labels": True}})
    # Shifted labels give 1.1 times the mean's error, with an SD of 0.1 between shifts. True labels give about 0.35.
    assert min(score(null, name, ERROR) for name in ("auto", "continuous")) > 0.75 * score(null, "mean", ERROR)


def test_a_saved_model_is_scored_on_balls_and_anchors_help_on_dots(visit, calibrated, tmp_path):
    # Anchors about halve the error on dots. On balls they gain little, and cost a little in some people.
    for session, most_share in zip(visit[1:], (0.9, 1.3), strict=True):
        result = oculab.analyze_gaze(session, model=calibrated.model, out=tmp_path)
        assert score(result, "auto", ERROR) < 0.7 * score(result, "mean", ERROR)
        assert score(result, "continuous-anchored", ERROR) < most_share * score(result, "auto", ERROR)
    windows = oculab.analyze_gaze(visit[0], model="ridge", out=tmp_path / "ridge").model
    assert "free viewing" in oculab.analyze_gaze(visit[2], model=windows, out=tmp_path).report.read_text("utf-8")


def test_whole_tasks_run_on_decoded_gaze(calibrated, tmp_path):
    setup = SETUP.replace(gaze={"model": str(calibrated.model)})
    folder = record(tmp_path, balls(run_s=60.0, validation={"enabled": True}), setup)
    streams = read_whole(folder / "recording-01.xdf")
    assert [name for name, stream in streams.items() if stream.info.type == "Gaze"] == ["oculab-live-gaze"]
    assert markers(folder, "session_end")[0]["status"] == "complete"
    assert markers(folder, "trigger")
    assert markers(folder, "validation")[0]["accuracy_deg"] < 5


def test_a_sessions_report_states_the_amplifiers_high_pass(tmp_path):
    folder = record(tmp_path, grid(shuffle=True, blocks=["listed"] * 3), light(montage="biosemi16", highpass_hz=0.15))
    result = oculab.analyze_gaze(folder, model="continuous")
    assert "found a high-pass" in result.verdict
    assert score(result, "continuous", "highpass_hz", "calibration") == pytest.approx(0.15, rel=0.4)
