"""One recording, from its events to its contrasts."""

import shutil

import mne
import numpy as np
import pandas as pd
import pytest

import oculab
from analysis.events.averaging import Averaged
from analysis.events.contrasts import run_contrast
from analysis.events.opening import load_with_any_gaze, open_events
from oculab import OculabError
from oculab.analyses import as_settings
from tests.events import CONFOUNDS, CONTRAST, at_poz, confounded_session, mixed, planned, saved, with_waves
from tests.own import rehearse
from tests.support import ROOT, SEED, cli, score

SITES = ("F3", "Fz", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4", "O1", "O2")
BUMP_UV = 10 * np.exp(-0.5 * (np.linspace(-0.1, 0.1, 21) / 0.06) ** 2).mean()


def test_steady_drift_changes_no_epoch_beside_a_lost_cap(tmp_path):
    def epochs(drift_v_s):
        raw = with_waves(mixed(), {}, seconds=200, names=SITES)
        raw._data += drift_v_s * raw.times
        raw._data[:, 12_600:] += np.random.default_rng(SEED).normal(0.4, 0.05, raw._data[:, 12_600:].shape)
        return oculab.read_epochs(saved(raw, tmp_path), cleaned=True, settings=planned()).get_data()

    assert np.abs(epochs(2e-4) - epochs(0.0)).max() < 1e-6


def test_a_wave_is_recovered_through_drift_a_bad_channel_and_a_lost_cap(tmp_path):
    onsets = mixed()
    raw = with_waves(onsets, {"a": (10, 0.4)}, seconds=400, names=SITES)
    data = raw._data
    data += 2e-4 * raw.times
    data[SITES.index("Pz")] = 0
    data[:, 12_600:] += np.random.default_rng(SEED).normal(0.4, 0.05, data[:, 12_600:].shape)
    data[0, round(100 * onsets["b"][0]) + 20 :][:20] += 6e-4
    path = saved(raw, tmp_path)
    result = oculab.analyze_events(path, out=tmp_path / "out", settings=planned())
    assert score(result, "average", "difference_uv", "effect") == pytest.approx(BUMP_UV, abs=1.0)
    assert score(result, "average", "p", "effect") < 1e-6
    assert score(result, "average", "n_epochs", "b") == 39
    assert any("Pz" in text for text in result.warnings), result.warnings

    epochs = oculab.read_epochs(path, cleaned=True, settings=planned())
    for evoked in mne.read_evokeds(result.folder / "events-ave.fif", verbose="error"):
        assert evoked.nave == len(epochs[evoked.comment])
        assert evoked.data == pytest.approx(epochs[evoked.comment].average().data, abs=1e-11)


@pytest.mark.parametrize("reference", ["average", ["O1", "O2"]])
def test_a_reference_takes_away_what_all_channels_share(tmp_path, reference):
    path = saved(with_waves(mixed(), {"a": (10, 0.4)}, names=SITES), tmp_path)
    epochs = oculab.read_epochs(path, cleaned=True, settings=planned(reference=reference, highpass_hz=0.0))
    assert abs(epochs["a"].get_data("Pz", tmin=0.3, tmax=0.5).mean()) < 1e-6


@pytest.mark.parametrize("differ", CONFOUNDS)
def test_a_confound_is_named_in_the_verdict(tmp_path, differ):
    result = oculab.analyze(confounded_session(tmp_path, differ, "01", trials=16), settings=at_poz())
    assert CONFOUNDS[differ] in result.verdict
    assert score(result, "average", "qualified", "effect")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"a": "aa"}, "no event or column 'aa'"),
        ({"a": "bad word"}, "marks bad data"),
        ({"channels": ["Pzz"]}, "Did you mean 'Pz'"),
        ({"window_s": [300.0, 500.0]}, "in seconds"),
        ({"window_s": [0.5, 1.5]}, "events.epoch_s"),
        ({"b": "trial > 0"}, "in both a and b"),
    ],
)
def test_a_wrong_contrast_is_refused(tmp_path, change, words):
    path = saved(with_waves(mixed(20), {}), tmp_path)
    with pytest.raises(OculabError, match=words):
        oculab.analyze_events(path, out=tmp_path / "out", settings=planned(contrasts=[CONTRAST | change]))


def test_the_command_reads_contrasts_that_were_added_to_the_written_settings(tmp_path):
    oculab.init(tmp_path)
    with (tmp_path / "settings.toml").open("a", encoding="utf-8") as file:
        file.write('[[events.contrasts]]\nname = "=$x_$"\na = "a"\nb = "b"\nchannels = ["pz"]\nwindow_s = [0.3, 0.5]\n')
    saved(with_waves(mixed(), {"a": (10, 0.4)}), tmp_path)
    real, null = (cli("events", "simulated_raw.fif", *more, cwd=tmp_path) for more in ([], ["--shuffle-labels"]))
    assert "SIMULATED. Contrast =$x_$: the conditions differ" in real.stdout, real.stderr
    assert "null test" in null.stdout
    assert len(list(tmp_path.glob("oculab-results/*/report.html"))) == 2


def test_epochs_can_be_locked_to_fixations_and_carry_their_trials_row(tmp_path):
    run = """
        for number in range(6):
            with stage.trial(condition="ab"[number % 2], run=7) as row:
                stage.mark("a")
                stage.show(seconds=2.0)
                row["correct"] = True
    """
    react = "[participant.look_at(300 * (-1) ** step, 0, after_s=0.2 + 0.5 * step) for step in range(4)]"
    folder = rehearse(tmp_path, run, react=react)
    epochs = oculab.read_epochs(folder, cleaned=True, settings={"events": {"gaze_events": ["saccade"]}})
    saccades = epochs["gaze/saccade"].metadata.query("amplitude_deg > 5")
    assert 16 <= len(saccades) <= 26
    assert set(saccades["condition"]) >= {"a", "b"}
    assert (saccades["own_run"].dropna() == 7).all()

    raw = oculab.read_raw(folder, gaze=True)
    assert raw.get_channel_types(["gaze_x", "gaze_y"]) == ["eyegaze", "eyegaze"]
    raw.save(tmp_path / "gaze_raw.fif", verbose="error")
    found = oculab.find_gaze_events(mne.io.read_raw(tmp_path / "gaze_raw.fif", verbose="error"))
    first_s = raw.annotations.onset[raw.annotations.description == "a"][0] + 0.2
    large = found.query("kind == 'saccade' and amplitude_deg > 10")
    assert np.median((large["time_s"] - first_s + 0.25) % 0.5 - 0.25) == pytest.approx(0, abs=0.04)
    assert not found.attrs["warnings"]


def test_an_exported_session_has_the_same_trials(tmp_path):
    shutil.copytree(ROOT / "tests" / "fixtures" / "0.3.0" / "anti-simulated", tmp_path / "data" / "anti-simulated")
    oculab.export_bids(tmp_path / "data", tmp_path / "bids")
    columns = ["run", "trial", "task", "distance_deg", "correct", "latency_s"]
    ours, exported = (oculab.read_trials(tmp_path / name)[columns] for name in ("data", "bids"))
    pd.testing.assert_frame_equal(ours, exported)


def test_a_screen_that_stays_too_long_is_reported(tmp_path, monkeypatch):
    from experiments.wirings.headless import Headless

    sites = []
    start = Headless.start
    monkeypatch.setattr(Headless, "start", lambda site, *more: (sites.append(site), start(site, *more))[1])
    monkeypatch.setattr(np, "slow_work", lambda: setattr(sites[0], "now", sites[0].now + 0.3), raising=False)
    run = """
        for number in range(4):
            stage.mark("a")
            stage.show(seconds=0.5)
            if number == 2:
                np.slow_work()
            stage.mark("b")
            stage.show(seconds=0.2)
    """
    result = oculab.analyze(rehearse(tmp_path, run))
    events = pd.read_csv(result.folder / "events.tsv", sep="\t")
    assert events["shown_s"].to_numpy() == pytest.approx([0.5, 0.2, 0.5, 0.2, 0.8, 0.2, 0.5, 0.2], abs=0.04)
    assert any(text.startswith("1 screen stayed longer") for text in result.warnings)


def test_real_responses_are_found_as_trials(real_data):
    trials = oculab.read_trials(real_data / "erp" / "attention_raw.fif")
    assert (len(trials), trials["rt_s"].count()) == (80, 74)


def test_shuffled_labels_find_a_real_p300_at_the_tests_level(real_data):
    settings = as_settings(planned(contrasts=[CONTRAST | {"a": "target", "b": "other"}], shuffle_labels=True))
    opened = open_events(*load_with_any_gaze(real_data / "erp" / "numbers" / "sub-03", settings), settings.events)
    averaged = Averaged.of(opened, settings.events)
    (contrast,) = settings.events.contrasts
    p = [run_contrast(contrast, averaged, settings.replace(seed=seed)).amplitude.p for seed in range(60)]
    assert sum(value < 0.05 for value in p) <= 9
