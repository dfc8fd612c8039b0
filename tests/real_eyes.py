"""The public recordings of eyes, and how a detector is scored on each. Tests and benchmarks share this."""

from typing import NamedTuple

import mne
import numpy as np
from scipy import ndimage

import oculab
from analysis.gaze import memory_ridge
from analysis.gaze.of_raw import without_reactions
from tests.eyes import as_raw, f1

REACTION_S = (0.05, 0.75)  # A saccade that begins this long after a cue answers it.
LEAST_JUMP_PX = 150  # A smaller jump of the dot is lost in the noise of these electrodes.
VOLTS_A_DEGREE = 1.2e-5


class Cued(NamedTuple):
    name: str
    raw: mne.io.BaseRaw
    cues: np.ndarray
    """The time of every jump of the target."""
    large: np.ndarray
    upward: np.ndarray


def read(path):
    return mne.io.read_raw_fif(path, preload=True, verbose="error")


def onsets(raw):
    return raw.annotations.onset - raw.first_time


def cued_recordings(folder):
    for path in sorted(folder.glob("eog/*_raw.fif")):
        raw = read(path)
        if "x" in raw.ch_names:
            jumps = np.diff(raw.get_data(["x", "y"]))
            (samples,) = np.nonzero(jumps.any(axis=0))
            across, up = jumps[:, samples]
            yield Cued(path.stem, raw, raw.times[samples + 1], np.hypot(across, up) > LEAST_JUMP_PX, up > LEAST_JUMP_PX)
        else:
            cues = onsets(raw)
            yield Cued(path.stem, raw, cues, np.ones(len(cues), bool), np.zeros(len(cues), bool))


def answered(cues, times):
    """Whether each cue is followed by one of these times."""
    delays = np.asarray(times)[None] - cues[:, None]
    return ((delays > REACTION_S[0]) & (delays < REACTION_S[1])).any(axis=1)


def cued_counts(recording, times):
    """The large jumps that were found, all large jumps, the other detections, and all cues."""
    found = answered(recording.cues, times)
    return np.array([found[recording.large].sum(), recording.large.sum(), len(times) - found.sum(), len(found)])


def movement_counts(raw, times):
    """The cued blinks that were found, all cued blinks, and the seconds of other actions with a detection."""
    starts = onsets(raw)
    is_blink = raw.annotations.description == "blink"
    delays = np.asarray(times)[None] - starts[:, None]
    hit = ((delays >= 0) & (delays < 1)).any(axis=1)
    return np.array([hit[is_blink].sum(), is_blink.sum(), hit[~is_blink].sum()])


def recall_and_f1(counts):
    found, cued, false = counts
    return found / cued, 2 * found / (found + cued + false)


def driver_f1(raw, times):
    return f1(times, onsets(raw), onsets(raw) + raw.annotations.duration)


def tracker_trials(folder):
    """Each trial's gaze scaled as EOG, with the start and end of each saccade that the data's coder labelled."""
    for path in sorted(folder.glob("tracker/*_raw.fif")):
        raw = read(path)
        yield (
            as_raw(VOLTS_A_DEGREE * raw.get_data(), raw.info["sfreq"]),
            onsets(raw),
            onsets(raw) + raw.annotations.duration,
        )


def tracker_counts(middles, starts, stops):
    """The hits, and the number of detections and labelled saccades together."""
    total = len(middles) + len(starts)
    return np.array([f1(middles, starts, stops, slack=0.01) * total / 2, total])


def by_velocity(eog, sfreq, smoothing_s, least_sds=6.0):
    """The baseline, after Engbert and Kliegl (2003): the middle of each stretch above a threshold of speed."""
    velocity = ndimage.gaussian_filter1d(eog, smoothing_s * sfreq, order=1)
    spread = 1.48 * np.nanmedian(
        np.abs(velocity - np.nanmedian(velocity, axis=1, keepdims=True)), axis=1, keepdims=True
    )
    fast = np.sqrt(((velocity / spread) ** 2).sum(axis=0)) > least_sds
    stretches, count = ndimage.label(ndimage.binary_closing(fast, np.ones(round(0.04 * sfreq))))
    return np.array(ndimage.center_of_mass(fast, stretches, range(1, count + 1))).reshape(-1) / sfreq


def gaze_errors(raw, gaze, calibration_s=90, channels=None):
    """The mean distance of `ContinuousGaze` after the calibration, and that of the best ridge with memory.

    The ridge's high-pass and penalty are those that are best for the test itself, which can only flatter it.
    """
    sfreq = raw.info["sfreq"]
    step = memory_ridge.step_of(sfreq)
    calibration = np.where((raw.times < calibration_s)[:, None], gaze, np.nan)
    decoder = oculab.ContinuousGaze(channels).fit(raw, calibration)
    labels = without_reactions(gaze, sfreq)[::step]
    test = raw.times[::step] >= calibration_s
    ridge_errors = [
        memory_ridge.mean_distance(predicted, labels[test])
        for features in memory_ridge.feature_sets(raw.get_data(decoder.ch_names_), sfreq)
        for predicted in memory_ridge.fitted_predictions(features[~test], labels[~test], features[test])
    ]
    return memory_ridge.mean_distance(decoder.predict(raw)[::step][test], labels[test]), min(ridge_errors)


def drift_and_noise(folder, sfreq):
    """Four channels of the forehead runs, joined without steps, with the eyes' three main patterns projected out."""
    pieces = []
    for path in sorted(folder.glob("forehead/run*")):
        data = read(path).resample(sfreq, method="polyphase", verbose="error").get_data()[:, 50:-50]
        fast = mne.filter.filter_data(data, sfreq, 0.5, 8, method="iir", verbose="error")
        patterns = np.linalg.svd(fast, full_matrices=False)[0][:, :3]
        data = (data - patterns @ patterns.T @ data)[[0, 1, 3, 4]]
        data -= data[:, :25].mean(axis=1, keepdims=True)
        pieces.append(data + (pieces[-1][:, -25:].mean(axis=1, keepdims=True) if pieces else 0))
    joined = np.hstack(pieces)
    return np.hstack([joined, joined[:, ::-1]])  # Its end meets its start, so it can be rotated.
