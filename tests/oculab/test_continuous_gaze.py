"""`ContinuousGaze`, and `oculab gaze` on a recording that is no session."""

import pickle

import mne
import numpy as np
import pytest
from typer.testing import CliRunner

import oculab
from analysis.gaze.of_raw import without_reactions
from analysis.reporting.tables import read_tsv
from oculab import OculabError
from oculab.cli import app
from tests import eyes, real_eyes
from tests.support import score, shifted

CALIBRATION = 90 * 125


def dots(**options):
    return eyes.following_dots(seed=shifted(0), **options)


def calibration_of(gaze):
    return np.where(np.arange(len(gaze))[:, None] < CALIBRATION, gaze, np.nan)


def error_share(decoded, gaze):
    """The mean distance after the calibration, as a share of that of the mean position."""
    true = without_reactions(gaze, 125)[CALIBRATION:]
    guessed = gaze[:CALIBRATION].mean(axis=0)
    errors = [np.nanmean(np.linalg.norm(each - true, axis=1)) for each in (decoded[CALIBRATION:], guessed)]
    return errors[0] / errors[1]


@pytest.mark.parametrize("highpass_hz", [0.0, 0.12])
def test_it_follows_gaze_and_finds_the_high_pass(highpass_hz):
    raw, gaze = dots(highpass_hz=highpass_hz)
    decoder = oculab.ContinuousGaze().fit(raw, calibration_of(gaze))
    assert decoder.highpass_hz_ == pytest.approx(highpass_hz, rel=0.3)
    assert error_share(pickle.loads(pickle.dumps(decoder)).predict(raw), gaze) < 0.45


def test_one_axis_in_any_unit_and_from_the_past_alone():
    raw, gaze = dots()
    across = 500 + 40 * gaze[:, :1]
    decoder = oculab.ContinuousGaze(channels=["HEO"]).fit(raw, calibration_of(across))
    decoded = decoder.predict(raw)
    assert error_share(decoded, across) < 0.45
    assert np.allclose(decoder.predict(raw.copy().crop(0, 100)), decoded[: 100 * 125 + 1])


def test_gaze_of_another_time_teaches_it_nothing():
    raw, gaze = dots()
    decoder = oculab.ContinuousGaze().fit(raw, calibration_of(np.roll(gaze, 5000, axis=0)))
    assert "of that of guessing" in decoder.warnings_[0]
    assert error_share(decoder.predict(raw), gaze) > 0.85


def test_gaze_among_the_eeg_another_unit_and_a_filter_are_named():
    raw, gaze = dots()
    raw.add_channels([mne.io.RawArray(gaze.T, mne.create_info(["x", "y"], 125, "eeg"), verbose="error")])
    decoder = oculab.ContinuousGaze().fit(raw, gaze)
    assert decoder.ch_names_ == ["HEO", "VEO"]
    decoder.predict(raw)
    assert not decoder.warnings_
    decoder.predict(raw.apply_function(lambda values: 1e6 * values, picks="HEO").filter(1, None, picks="all"))
    assert decoder.warnings_[0].startswith("HEO is")
    assert "high-passed at 1 Hz" in decoder.warnings_[1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (np.transpose, "Transpose it"),
        (lambda gaze: gaze[:100], "a row for each"),
        (lambda gaze: gaze * [1, 0], "only the axis that moves"),
        (lambda gaze: gaze * np.nan, "known for 0 s"),
    ],
)
def test_unusable_gaze_is_refused(change, words):
    raw, gaze = dots(seconds=40)
    with pytest.raises(OculabError, match=words):
        oculab.ContinuousGaze().fit(raw, change(gaze))


def test_another_rate_or_no_calibration_is_refused():
    raw, gaze = dots(seconds=40)
    with pytest.raises(OculabError, match="Call fit"):
        oculab.ContinuousGaze().predict(raw)
    with pytest.raises(OculabError, match=r"raw\.resample\(125\)"):
        oculab.ContinuousGaze().fit(raw, gaze).predict(raw.resample(100, verbose="error"))


@pytest.mark.parametrize("kind", ["misc", "eeg"])
def test_the_command_takes_any_file_and_never_decodes_from_gaze_itself(tmp_path, kind):
    raw, gaze = dots(highpass_hz=0.12)
    gaze[3000:3100] = np.nan
    labels = mne.io.RawArray(gaze.T, mne.create_info(["x", "y"], 125, kind), verbose="error")
    raw.add_channels([labels]).save(tmp_path / "dots_raw.fif", verbose="error")
    arguments = ["gaze", str(tmp_path / "dots_raw.fif"), "--gaze", "x,y", "--calibration-s", "90"]
    result = CliRunner().invoke(app, [*arguments, "--out", str(tmp_path / "out")])
    assert "found a high-pass of 0.1" in result.output
    assert "Gaze was decoded from HEO, VEO," in (tmp_path / "out" / "report.html").read_text("utf-8")
    errors = read_tsv(tmp_path / "out" / "scores.tsv").query("metric == 'mean_distance'").set_index("method")["value"]
    assert errors["continuous"] < 0.45 * errors["mean"]
    assert errors["continuous-shifted"] > 0.85 * errors["mean"]


def test_a_sessions_tracker_can_be_its_gaze(grid_sessions, tmp_path):
    settings = {"gaze": {"gaze_channels": ["gaze_x"], "channels": ["HEO"]}}
    result = oculab.analyze_gaze(grid_sessions[0], out=tmp_path, settings=settings)
    assert result.simulated
    assert score(result, "continuous", "r", "gaze_x") > 0.7


def test_on_real_electrodes_it_beats_the_best_ridge_with_memory(real_data):
    raw = real_eyes.read(real_data / "eog/dots_raw.fif")
    ours, ridge = real_eyes.gaze_errors(raw, raw.get_data(["x", "y"]).T)
    assert ours < 0.85 * ridge
