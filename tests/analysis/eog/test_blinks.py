"""Blinks, closures and saccades, through the public functions."""

import mne
import numpy as np
import pandas as pd
import pytest

import oculab
from tests import eyes, files


@pytest.mark.parametrize(("sfreq", "scale"), [(100, 1.0), (250, -0.4), (1000, 3.0)])
def test_blinks_are_told_from_glances_muscle_and_sway_at_any_size(sfreq, scale):
    raw, times = eyes.restless(sfreq)
    found = oculab.find_blinks(raw.apply_function(lambda x: scale * x, picks="all"))
    assert eyes.f1(found["time_s"], times - 0.05, times + 0.05) > 0.9


def test_there_are_no_blinks_or_saccades_in_noise_or_a_flat_line():
    noise = eyes.pink(np.random.default_rng(0), (2, 60_000), 250, 1e-5)
    for raw in (eyes.as_raw(noise, 250), eyes.as_raw(0 * noise, 250)):
        assert len(oculab.find_blinks(raw)) <= 1
        assert len(oculab.find_saccades(raw)) <= 2


def test_a_long_closure_is_no_blink_and_counts_as_closed_time_offline_and_live(tmp_path):
    take, time = files.Take(files.forehead(60)), np.arange(15_000) / 250
    shut = (time > 39.2) & (time < 41.8)
    take.data[:, shut] = take.data[:, [shut.argmax()]] + np.random.default_rng(0).normal(0, 2e-6, (4, shut.sum()))
    take.data += (
        np.outer([1.3e-4, 3.3e-4, 3.3e-4, 1.3e-4], np.tanh((time - 39.5) / 0.09) - np.tanh((time - 41.5) / 0.12)) / 2
    )
    closures = oculab.find_blinks(take.raw(), "Fp1", closures=True)
    assert np.allclose(closures[["time_s", "duration_s"]], [[39.5, 2]], atol=0.1)
    result = oculab.analyze_eog(files.fif(tmp_path, take), out=tmp_path / "out", settings=files.FOREHEAD)
    share = pd.read_csv(result.folder / "drowsiness.tsv", sep="\t")["closed_share"]
    assert "19 blinks" in result.verdict
    assert share[35] == pytest.approx(0.047, abs=0.01)
    assert share[44] > share[35] + 0.035
    events = oculab.load_decoder(result.model).process(take.data, time)[1][1]
    assert [sum(kind in text for (text,) in events) for kind in ("blink", "closure")] == [19, 1]


def test_real_blinks_of_a_driver_and_among_glitches(real_data, tmp_path):
    raw = mne.io.read_raw_fif(real_data / "blinks/driver_raw.fif", verbose="error")
    onsets = raw.annotations.onset - raw.first_time
    found = oculab.find_blinks(raw, "forehead")
    assert eyes.f1(found["time_s"], onsets, onsets + raw.annotations.duration) > 0.9
    assert not len(oculab.find_blinks(raw, "forehead", closures=True))
    assert eyes.closed_share_against_video(raw)[2] > 0.7
    settings = {"eog": {"forehead": ["F7", "AF3", "AF4", "F8"]}}
    result = oculab.analyze_eog(real_data / "blinks/glitches_raw.fif", out=tmp_path, settings=settings)
    times = pd.read_csv(tmp_path / "blinks.tsv", sep="\t")["time_s"].to_numpy()
    assert "4 glitches" in " ".join(result.warnings)
    assert len(times) >= 8
    assert np.abs(times[:, None] - np.array([898, 10386, 11509, 13179]) / 128).min() > 0.3
