"""Simulated EOG with known events, made apart from the product's simulator, and the scores for it."""

import mne
import numpy as np
from scipy import signal

import oculab
from analysis.eog.events import EyeEvents
from analysis.eog.live import ByShape
from analysis.gaze import memory_ridge
from analysis.models import ModelCard
from analysis.reading.load import load_recording
from analysis.reading.with_gaze import tracker_gaze
from analysis.settings import ReadSettings


def as_raw(data, sfreq):
    return mne.io.RawArray(data, mne.create_info(["HEO", "VEO"], sfreq, "eog"), verbose="error")


def pink(rng, shape, sfreq, size):
    spectrum = np.fft.rfft(rng.normal(size=shape)) / np.sqrt(1 + np.fft.rfftfreq(shape[-1], 1 / sfreq))
    noise = np.fft.irfft(spectrum, shape[-1])
    return size * noise / noise.std()


def f1(found, starts, stops, slack=0.1):
    """Each event can be claimed once."""
    hits = (np.asarray(found)[:, None] >= starts - slack) & (np.asarray(found)[:, None] <= stops + slack)
    return 2 * min(hits.any(axis=0).sum(), hits.any(axis=1).sum()) / (len(found) + len(starts))


def restless(sfreq, seconds=240):
    """Lopsided blinks, among more glances up, raised brows, clenching, sway and hum."""
    rng, time = np.random.default_rng(0), np.arange(seconds * sfreq) / sfreq
    veo = pink(rng, time.shape, sfreq, 9.0) + 300 * np.sin(time / 3) + 40 * np.sin(2 * np.pi * 50 * time) + 2e4
    peaks = np.arange(3, seconds - 3, 5) + rng.uniform(-0.5, 0.5, len(np.arange(3, seconds - 3, 5)))
    for peak in peaks:
        veo += 200 * rng.lognormal(0, 0.2) * np.exp(-0.5 * ((time - peak) / np.where(time < peak, 0.04, 0.08)) ** 2)
        for start in peak + np.array([1.2, 2.4]):
            veo += rng.uniform(40, 130) * (np.tanh((time - start) / 0.015) - np.tanh((time - start - 0.35) / 0.015)) / 2
    muscle = signal.sosfilt(signal.butter(2, 20, "highpass", fs=sfreq, output="sos"), rng.normal(0, 80, len(time)))
    for start in rng.uniform(0, seconds, 14):
        effort = (np.tanh((time - start) / 0.15) - np.tanh((time - start - 2) / 0.2)) / 2
        veo += effort * (muscle + rng.uniform(-500, 900))
    return as_raw(1e-6 * np.stack([0 * veo, veo]), sfreq), peaks


def scanning(sfreq, noise_deg, count=300):
    """Saccades on the main sequence, with the eye's wobble after each and some pursuit between."""
    rng = np.random.default_rng(0)
    sizes, angles = rng.lognormal(1.6, 0.55, count), rng.uniform(0, 2 * np.pi, count)
    durations, onsets = 0.021 + 0.0022 * sizes, 0.5 + np.cumsum(0.17 + rng.gamma(2, 0.08, count))
    time = np.arange((onsets[-1] + 1) * sfreq) / sfreq
    gaze = 3 * np.exp(1j * time)
    for size, angle, duration, onset in zip(sizes, angles, durations, onsets, strict=True):
        after = (time - onset - duration).clip(0, 0.2)
        wobble = 0.08 * np.sin(2 * np.pi * 40 * after) * np.exp(-after / 0.012)
        gaze += size * np.exp(1j * angle) * ((1 - np.cos(np.pi * ((time - onset) / duration).clip(0, 1))) / 2 + wobble)
    degrees = np.stack([gaze.real, gaze.imag]) + pink(rng, (2, len(time)), sfreq, noise_deg)
    return as_raw(1.2e-5 * degrees, sfreq), onsets, durations


def closed_share_against_video(raw):
    """The mean share of closed time in each minute by the forehead and by the video, and their correlation."""
    veo, opening = raw.get_data(["forehead", "eye_opening"])
    sfreq = raw.info["sfreq"]
    details = {
        "window_s": 60,
        "person": EyeEvents.find(np.stack([0 * veo, veo]), sfreq, [(0, len(veo))]).person.for_card(),
    }
    ours = ByShape(ModelCard("eog", "", [], sfreq, {}, False, [], details))(np.stack([0 * veo, veo]), raw.times)[1][1]
    shut = opening < 0.75 * np.nanmedian(opening)
    theirs = shut[: len(shut) // int(60 * sfreq) * int(60 * sfreq)].reshape(-1, int(60 * sfreq)).mean(axis=1)
    ours = ours[59::60, 3][: len(theirs)]
    return ours.mean(), theirs.mean(), np.corrcoef(ours, theirs[: len(ours)])[0, 1]


def with_tracker(folder):
    """A session's EEG and EOG, and the tracker's gaze as (samples, 2) in mm, which is NaN outside the runs."""
    recording = load_recording(folder, ReadSettings())
    gaze, times = tracker_gaze(recording).T * recording.rig.screen.mm_per_px, recording.times
    inside = np.any([(times > run.start.time) & (times < run.markers[-1].time) for run in recording.runs()], axis=0)
    gaze[~inside] = np.nan
    return recording.to_raw().pick(["eeg", "eog"]), gaze


def later_errors(calibration, others):
    """For each later (Raw, gaze), the mean error of `ContinuousGaze` and that of the best ridge with memory.

    The ridge's high-pass and penalty are those that are best for the test itself, which can only flatter it.
    """
    raw, gaze = calibration
    sfreq = raw.info["sfreq"]
    step = memory_ridge.step_of(sfreq)
    decoder = oculab.ContinuousGaze().fit(raw, gaze)
    training = list(memory_ridge.feature_sets(raw.get_data(), sfreq))
    for later, true in others:
        ridge_errors = [
            memory_ridge.mean_distance(predicted, true[::step])
            for train, test in zip(training, memory_ridge.feature_sets(later.get_data(), sfreq), strict=True)
            for predicted in memory_ridge.fitted_predictions(train, gaze[::step], test)
        ]
        yield memory_ridge.mean_distance(decoder.predict(later)[::step], true[::step]), min(ridge_errors)


def glancing(sfreq=250, highpass_hz=0.0, seed=0):
    """Every 4 s a look up with the lid's overshoot, a sideways look that leaks into VEO, a look back, and a blink.

    Return the Raw, and the times of the saccades and of the blinks.
    """
    rng, time = np.random.default_rng(seed), np.arange(120 * sfreq) / sfreq
    heo, veo = pink(rng, (2, len(time)), sfreq, 4.0)
    starts = np.arange(2, 116, 4) + rng.uniform(-0.1, 0.1, 29)

    def step(at):
        return (1 - np.cos(np.pi * ((time - at) / 0.06).clip(0, 1))) / 2

    for start in starts:
        up, sideways = rng.uniform(120, 220), rng.choice([-1, 1]) * rng.uniform(200, 300)
        veo += up * (step(start) * (1 + 0.7 * np.exp(-(time - start - 0.06).clip(0) / 0.1)) - step(start + 1.8))
        look = sideways * (step(start + 0.9) - step(start + 1.8))
        heo += look
        veo += 0.25 * look + rng.uniform(270, 330) * blink_at(time, start + 2.9)
    raw = as_raw(1e-6 * highpassed(np.stack([heo, veo]), sfreq, highpass_hz), sfreq)
    return raw, np.sort(np.add.outer(starts, [0.03, 0.93, 1.83]), axis=None), starts + 2.9


def blink_at(time, peak):
    return np.exp(-0.5 * ((time - peak) / np.where(time < peak, 0.04, 0.07)) ** 2)


def highpassed(data, sfreq, hertz):
    return signal.lfilter(*signal.butter(1, hertz, "highpass", fs=sfreq), data) if hertz else data


def following_dots(sfreq=125, highpass_hz=0.0, seconds=150, seed=0):
    """HEO and VEO of someone who follows a jumping dot, with drift, and the dot as (samples, 2) in degrees."""
    rng, time = np.random.default_rng(seed), np.arange(seconds * sfreq) / sfreq
    places = rng.uniform(-15, 15, (seconds + 1, 2))
    eyes = places[(time - 0.2).clip(0).astype(int)].T
    eog = np.array([[12, 1], [2, 9]]) @ eyes + pink(rng, eyes.shape, sfreq, 6.0) + rng.normal(0, 2, (2, 1)) * time
    return as_raw(1e-6 * highpassed(eog, sfreq, highpass_hz), sfreq), places[time.astype(int)]
