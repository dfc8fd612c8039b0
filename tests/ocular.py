"""What a correction leaves of the eyes and keeps of the brain. Tests and benchmarks share this."""

import mne
import numpy as np

import oculab
from protocols.rig.channels import canonical
from tests.eyes import with_tracker

WAVE_WIDTH_M = 0.06  # The SD of the added wave's spread over the scalp. It has 10% of its size at Fpz.


def eeg_names(raw):
    return [name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind == "eeg"]


def mean_blink(raw, times, names):
    """The mean of (channels, samples) within 0.1 s of these peaks, above a line through the levels on either side."""
    sfreq = raw.info["sfreq"]
    offsets = np.arange(round(-0.45 * sfreq), round(0.55 * sfreq))
    peaks = np.round(np.asarray(times) * sfreq).astype(int)
    peaks = peaks[(peaks + offsets[0] >= 0) & (peaks + offsets[-1] < raw.n_times)]
    mean = raw.get_data(names)[:, peaks[:, None] + offsets].mean(axis=1)
    mean = mne.filter.filter_data(mean, sfreq, None, 20, method="iir", verbose="error")
    flanks = (offsets < -0.25 * sfreq) | (offsets > 0.4 * sfreq)
    slopes, levels = np.polyfit(offsets[flanks], mean[:, flanks].T, 1)
    return (mean - levels[:, None] - slopes[:, None] * offsets)[:, np.abs(offsets) <= 0.1 * sfreq]


def blink_left(before, after, times, delay_s=0.0):
    """The RMS of the mean blink over all EEG channels, as a share of what it was. With a delay, that of the noise."""
    names = eeg_names(before)
    left = mean_blink(after, np.asarray(times) + delay_s, names)
    return np.linalg.norm(left) / np.linalg.norm(mean_blink(before, times, names))


def with_wave(raw, site="Cz", seed=0):
    """A copy with a wave of 10 µV every 1.5 s or so. It spreads from its site, and reaches the eyes' electrodes too."""
    positions = mne.channels.make_standard_montage("colin27_1005").get_positions()
    places, nasion = positions["ch_pos"], positions["nasion"]
    distances = [np.linalg.norm(places.get(canonical(name), nasion) - places[site]) for name in raw.ch_names]
    is_electrode = np.isin(raw.get_channel_types(), ["eeg", "eog"])
    pattern = is_electrode * np.exp(-0.5 * (np.array(distances) / WAVE_WIDTH_M) ** 2)
    onsets = np.cumsum(np.random.default_rng(seed).uniform(1, 2, int(raw.times[-1])))
    wave = 1e-5 * sum(np.exp(-0.5 * ((raw.times - onset) / 0.08) ** 2) for onset in onsets)
    added = raw.copy()
    added[:, :] = raw.get_data() + pattern[:, None] * wave
    return added, wave


def wave_kept(raw, corrected, correct, site="Cz"):
    """The share of an added wave that is still at its site after the correction."""
    added, wave = with_wave(raw, site)
    difference = correct(added).get_data(site)[0] - corrected.get_data(site)[0]
    difference, wave = mne.filter.filter_data(
        np.stack([difference, wave]), raw.info["sfreq"], 0.5, None, method="iir", verbose="error"
    )
    return difference @ wave / (wave @ wave)


def gaze_left(before, after, gaze):
    """The size of gaze's pattern (2, samples) in the EEG, as a share of what it was."""
    lag = round(0.3 * before.info["sfreq"])
    steps = (gaze[:, lag:] - gaze[:, :-lag]).T
    known = np.isfinite(steps).all(axis=1)

    def pattern(raw):
        eeg = raw.get_data(eeg_names(before))
        return np.linalg.lstsq(steps[known], (eeg[:, lag:] - eeg[:, :-lag]).T[known], rcond=None)[0]

    return np.linalg.norm(pattern(after)) / np.linalg.norm(pattern(before))


def plain_regression(raw):
    """The baseline: MNE's regression on the EOG channels, or on Fpz and AF8 - AF7, fitted to band-passed data."""
    names = [name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind == "eog"]
    if names:
        leads = raw.get_data(names)
    elif "AF7" in raw.ch_names:
        leads = np.array([[1, 0, 0], [0, 1, -1]]) @ raw.get_data(["Fpz", "AF8", "AF7"])
    else:
        leads = raw.get_data(eeg_names(raw)[:1])
    both = np.vstack([raw.get_data(eeg_names(raw)), leads])
    rows = np.arange(len(both))
    filtered = mne.filter.filter_data(both, raw.info["sfreq"], 0.5, 15, method="iir", verbose="error")
    filtered = mne.io.RawArray(filtered, mne.create_info(len(both), raw.info["sfreq"]), verbose="error")
    model = mne.preprocessing.EOGRegression(rows[: -len(leads)], picks_artifact=rows[-len(leads) :], proj=False)
    corrected = raw.copy()
    corrected[eeg_names(raw), :] = both[: -len(leads)] - model.fit(filtered).coef_ @ leads
    return corrected


def simulated(folder):
    """A session's Raw, the tracker's gaze on its samples, and the times of its blinks."""
    raw, gaze = with_tracker(folder)
    return raw, gaze.T, oculab.find_blinks(raw)["time_s"]


def with_gaze(raw, gaze):
    info = mne.create_info(["gaze_x", "gaze_y"], raw.info["sfreq"], "eyegaze")
    return raw.copy().add_channels([mne.io.RawArray(gaze, info, verbose="error")], force_update_info=True)
