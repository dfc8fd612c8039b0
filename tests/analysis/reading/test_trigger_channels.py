"""Each trigger is one event, and no two channels' codes are taken for each other."""

from collections import Counter

import mne
import numpy as np

import oculab

SFREQ = 250.0
N_SAMPLES = 10_000


def pulses(first, codes):
    line = np.zeros(N_SAMPLES)
    for index, code in enumerate(codes):
        line[first + 700 * index :][:3] = code
    return line


STIMULI = pulses(300, [1, 2, 31] * 4)


def saved(folder, **channels):
    eeg = 1e-5 * np.random.default_rng(0).normal(size=(2, N_SAMPLES))
    info = mne.create_info(["Cz", "Pz", *channels], SFREQ, ["eeg"] * 2 + ["stim"] * len(channels))
    path = folder / "rec_raw.fif"
    mne.io.RawArray(np.vstack([eeg, *channels.values()]), info, verbose="error").save(path, verbose="error")
    return path


def counts(path):
    return Counter(oculab.read_raw(path).annotations.description)


def test_a_code_that_two_channels_use_is_named_by_its_channel(tmp_path):
    path = saved(tmp_path, Trigger1=STIMULI, Trigger2=pulses(500, [1, 4] * 3))
    assert counts(path) == {"Trigger1 1": 4, "2": 4, "31": 4, "Trigger2 1": 3, "4": 3}
    assert "'Trigger1 1', 'Trigger2 1'" in " ".join(oculab.inspect(path).notes)


def test_a_channel_that_repeats_another_adds_no_events(tmp_path):
    path = saved(tmp_path, STI101=STIMULI, STI014=np.roll(STIMULI, 1))
    assert counts(path) == {"1": 4, "2": 4, "31": 4}


def test_triggers_that_the_file_also_lists_are_not_counted_twice(tmp_path):
    path = saved(tmp_path, Trigger1=STIMULI, Trigger2=pulses(500, [1, 4] * 3))
    oculab.read_raw(path).save(tmp_path / "again_raw.fif", verbose="error")
    assert counts(tmp_path / "again_raw.fif") == counts(path)
    assert counts(path).total() == 18
