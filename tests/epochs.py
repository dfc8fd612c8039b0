"""Epochs files in which only the runs differ."""

import mne
import numpy as np
import pandas as pd

import oculab

AUTO = {"intent": {"methods": ["auto"]}}


def save_epochs(path, x, y, sfreq=100.0, **metadata):
    events, info = np.c_[np.arange(len(y)), 0 * y, y + 1], mne.create_info(x.shape[1], sfreq, "eeg")
    table = pd.DataFrame(metadata) if metadata else None
    epochs = mne.EpochsArray(x, info, events, event_id={"no": 1, "yes": 2}, metadata=table, verbose="error")
    epochs.save(path, overwrite=True, verbose="error")
    return path


def drifting_runs(labels, seed, effect=0.0, each=24):
    """Epochs, their labels and their runs. Each run and channel has a slope of its own."""
    rng, runs = np.random.default_rng(seed), np.arange(len(labels)).repeat(each)
    y, slopes = np.array(labels)[runs], rng.normal(0, 0.6, (len(labels), 8, 1))
    x = rng.normal(size=(len(y), 8, 30)) + slopes[runs] * np.linspace(-1, 0, 30)
    return 1e-5 * (x + effect * y[:, None, None] * np.hanning(30)), y, runs


def verdict_and_holdout(result):
    rows = result.scores.query("default and subset == 'all'").set_index("metric")
    return bool(rows.loc["above_chance", "value"]), bool(rows.loc["auc", "ci_low"] > 0.5)


def real_null_verdicts(real_data, scratch, seeds):
    """The public forehead runs, each with a label at random. Half the files have no metadata, half no baseline."""
    paths = sorted(real_data.glob("forehead/run*"))
    cut = [mne.io.read_raw(path, verbose="error").get_data()[:, : 24 * 500].reshape(8, 24, 500) for path in paths]
    x, runs = np.concatenate(cut, axis=1).transpose(1, 0, 2)[:, :, :200:2], np.arange(len(paths)).repeat(24)
    baselined, found = x - x[:, :, -25:].mean(axis=2, keepdims=True), []
    for seed in seeds:
        y = np.random.default_rng(seed).permutation(np.arange(len(paths)) % 2)[runs]
        path = save_epochs(
            scratch / "null-epo.fif", x if seed % 4 < 2 else baselined, y, 250.0, **({"run": runs} if seed % 2 else {})
        )
        found.append(verdict_and_holdout(oculab.analyze_intent(path, out=scratch / "out", settings=AUTO)))
    return found
