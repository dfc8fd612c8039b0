"""The simulator is as unkind as real recordings."""

import mne
import numpy as np
import pytest

import oculab
from analysis.reading.load import load_recording
from analysis.settings import ReadSettings
from tests.support import PRISTINE, balls, faulty, grid, light, markers, record


def slopes_uv_s(runs):
    return np.array([np.polyfit(times, 1e6 * data.T, 1)[0] for times, data in runs])


def test_drift_differs_by_run_and_electrode_as_much_as_in_real_runs(tmp_path, real_data):
    raws = [mne.io.read_raw(path, verbose="error") for path in real_data.glob("forehead/run*")]
    real = slopes_uv_s((raw.times, raw.get_data()) for raw in raws)
    # Over so many runs, chance moves the spread by about 6%.
    recording = load_recording(record(tmp_path, balls(blocks=36, run_s=30.0), faulty(sfreq=100.0)), ReadSettings())
    spans = [slice(*(recording.sample_at(run.markers[end].time) for end in (0, -1))) for run in recording.runs()]
    ours = slopes_uv_s((recording.times[span], recording.data[recording.rows("eeg"), span]) for span in spans)
    assert ours.std(axis=0).mean() == pytest.approx(real.std(axis=0).mean(), rel=0.25)
    assert ours.std(axis=1).mean() > real.std(axis=1).mean()


@pytest.mark.parametrize("setting", PRISTINE)
def test_each_is_a_setting_and_changes_no_stimulus(tmp_path, setting):
    worn = PRISTINE | {setting: 120.0 if "minute" in setting else 0.25}
    folders = [
        record(tmp_path / str(n), balls(run_s=8.0), faulty(**each), seed=3) for n, each in enumerate((PRISTINE, worn))
    ]
    plain, other = (load_recording(folder, ReadSettings()) for folder in folders)
    assert len({str(markers(folder, "balls_start")[0]["dots"]) for folder in folders}) == 1
    assert np.array_equal(plain.scene.values[:600, 6:], other.scene.values[:600, 6:], equal_nan=True)
    tracker = setting == "tracker_wander_deg"
    assert np.allclose(plain.gaze.values[:200], other.gaze.values[:200], equal_nan=True) != tracker
    assert tracker or not np.array_equal(plain.data[:, :4000], other.data[:, :4000])


def test_the_lid_overshoots_in_upward_saccades_only(tmp_path):
    def veo(name, **simulation):
        return oculab.read_raw(record(tmp_path / name, grid(blocks=["listed"]), light(**simulation))).get_data("VEO")[0]

    overshoot = veo("with") - veo("without", lid_overshoot=0.0)
    assert overshoot.min() > -1e-6
    assert overshoot.max() > 2e-5
    assert np.mean(overshoot > 5e-6) < 0.2


def test_an_amplifiers_high_pass_and_movement_artefacts_are_settings(tmp_path):
    def recorded(name, **simulation):
        return oculab.read_raw(
            record(tmp_path / name, grid(blocks=["listed"] * 2), light(montage="biosemi16", **simulation))
        )

    assert oculab.find_saccades(recorded("ac", highpass_hz=0.2)).attrs["highpass_hz"] == pytest.approx(0.2, rel=0.4)
    artefacts = recorded("moving", movements_per_minute=20.0, **PRISTINE).get_data("Cz")
    assert np.ptp(artefacts) > 1e-3
