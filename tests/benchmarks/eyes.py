"""Forehead EOG, blinks, saccades, continuous gaze and the removal of the eyes from EEG. Real data come first."""

import logging
import os
import shutil
from collections import defaultdict
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path

import mne
import numpy as np
import pandas as pd

import oculab
from tests import eyes, ocular, real_eyes
from tests.benchmarks.measure import against
from tests.support import PRISTINE, balls, faulty, grid, record

FOREHEAD = ["AF7", "Fp1", "Fp2", "AF8"]
SMOOTHINGS_S = (0.002, 0.004, 0.008, 0.015, 0.025)
THRESHOLDS_SDS = (4, 5, 6, 8, 10, 14)


def real_data():
    return Path(os.environ["OCULAB_REAL_DATA"])


def by_mne(raw, name):
    samples = mne.preprocessing.find_eog_events(raw, ch_name=name, verbose="error")[:, 0] - raw.first_samp
    return samples / raw.info["sfreq"]


def forehead(scratch):
    folder = real_data() / "forehead"
    pairs = {"forehead": FOREHEAD, "reference": "F7", "heo": "F8:F7", "veo": "Fpz:Cz"}
    for pattern, options in (("run*", pairs), ("faces*", {"forehead": ["F7", "Fp1", "Fp2", "F8"]})):
        results = (oculab.analyze_eog(path, out=scratch, settings={"eog": options}) for path in folder.glob(pattern))
        scores = pd.concat(result.scores for result in results)
        scores = scores[scores["metric"].isin(["heo_r", "veo_r"])]
        yield f"{pattern}\n{scores.pivot_table('value', 'method', ['subset', 'metric']).round(3).to_string()}"


def blinks(scratch):
    raws = [real_eyes.read(path) for path in sorted(real_data().glob("blinks/movements-*"))]
    ours = np.sum([real_eyes.movement_counts(raw, oculab.find_blinks(raw, "Fp")["time_s"]) for raw in raws], axis=0)
    theirs = np.sum([real_eyes.movement_counts(raw, by_mne(raw, "Fp")) for raw in raws], axis=0)
    for unit, *values in zip(("recall", "F1"), *map(real_eyes.recall_and_f1, (ours, theirs)), strict=True):
        yield against("five people's face movements, beside find_eog_events", *values, unit)
    driver = real_eyes.read(real_data() / "blinks/driver_raw.fif")
    for name in ("forehead", "VEO"):
        found = oculab.find_blinks(driver, name)["time_s"], by_mne(driver, name)
        scores = (real_eyes.driver_f1(driver, times) for times in found)
        yield against(f"a driver's {name}, beside find_eog_events", *scores, "F1")
    yield "closed share {:.3f}, by video {:.3f}; r over minutes {:.2f}".format(*eyes.closed_share_against_video(driver))
    dots = next(real_eyes.cued_recordings(real_data()))
    found = oculab.find_blinks(dots.raw)["time_s"], by_mne(dots.raw, "VEO")
    called = (real_eyes.answered(dots.cues[dots.upward], times).sum() for times in found)
    yield "of {} upward saccades, {} are called blinks, and {} by find_eog_events".format(dots.upward.sum(), *called)
    restless, peaks = eyes.restless(250)
    found = oculab.find_blinks(restless)["time_s"], by_mne(restless, "VEO")
    scores = (eyes.f1(times, peaks - 0.05, peaks + 0.05) for times in found)
    yield against("SIMULATED, among movements, beside find_eog_events", *scores, "F1")


def saccades(scratch):
    """The baseline is a threshold of speed. Its smoothing and threshold are the best for each source's own score."""
    recordings = list(real_eyes.cued_recordings(real_data()))
    trials = list(real_eyes.tracker_trials(real_data()))
    variants = list(product(SMOOTHINGS_S, THRESHOLDS_SDS))

    def middles(raw):
        found = oculab.find_saccades(raw)
        return found["time_s"] + found["duration_s"] / 2

    def by_speed(raw, variant, names=("HEO", "VEO")):
        return real_eyes.by_velocity(raw.get_data(names), raw.info["sfreq"], *variant)

    def cued(chosen, find):
        return np.sum([real_eyes.cued_counts(each, find(each.raw)) for each in chosen], axis=0)

    def tracked(find):
        hits, total = np.sum([real_eyes.tracker_counts(find(raw), *spans) for raw, *spans in trials], axis=0)
        return 2 * hits / total

    # The steps are sideways and their VEO is faulty, so the baseline is spared that channel.
    for source, chosen, names in (("dots", recordings[:1], ("HEO", "VEO")), ("steps", recordings[1:], ("HEO",))):
        tried = [cued(chosen, partial(by_speed, variant=variant, names=names)) for variant in variants]
        best = max(tried, key=lambda counts: counts[0] / (counts[0] + counts[1] + counts[2]))
        for what, counts in (("find_saccades", cued(chosen, middles)), ("best threshold", best)):
            yield "{}, {}: {} of {} cued saccades, and {} other detections for {} cues".format(source, what, *counts)
    best = max(tracked(partial(by_speed, variant=variant)) for variant in variants)
    yield against("a tracker's gaze scaled as EOG, beside the best threshold", tracked(middles), best, "F1")
    for noise_deg in (0.02, 0.3):
        raw, onsets, durations = eyes.scanning(500, noise_deg)
        f1 = eyes.f1(middles(raw), onsets, onsets + durations, slack=0.01)
        what = f"SIMULATED, {noise_deg}° of noise: F1 {f1:.2f}; median duration"
        yield against(what, 1000 * oculab.find_saccades(raw)["duration_s"].median(), 1000 * np.median(durations), "ms")


def following(scratch):
    """Each simulated person calibrates on two blocks of shuffled dots, and comes back for more dots and for balls."""
    dots = real_eyes.read(real_data() / "eog/dots_raw.fif")
    for names in (None, ["HEO", "VEO"]):
        errors = real_eyes.gaze_errors(dots, dots.get_data(["x", "y"]).T, channels=names)
        yield against(f"real dots, {names or 'all channels'}, beside the best ridge with memory", *errors, "px")

    protocols = grid(shuffle=True, blocks=["listed"] * 2), grid(shuffle=True), balls(order=["SMB", "CT"], run_s=120.0)
    sets = {"64 electrodes and EOG": None, "four on the forehead": FOREHEAD, "HEO and VEO": ["HEO", "VEO"]}
    noise = real_eyes.drift_and_noise(real_data(), 125.0)
    errors = defaultdict(list)
    for person in range(201, 207):
        for drift, simulation in (("simulated drift", {}), ("real drift and noise", PRISTINE)):
            setup = faulty(montage="biosemi64", sfreq=125.0, **simulation)
            folders = [record(scratch / "data", p, setup, f"{person}", session=f"{n}") for n, p in enumerate(protocols)]
            visits = [eyes.with_tracker(folder) for folder in folders]
            shutil.rmtree(scratch / "data")
            for name, names in sets.items():
                if simulation and not names:
                    continue  # The real runs have too few electrodes to lend their noise to 64.
                chosen = [(raw.copy().pick(names), gaze) for raw, gaze in visits]
                for number, (raw, _) in enumerate(chosen if simulation else ()):
                    added = np.roll(noise, -(person + 7 * number) * 6000, axis=1)[: len(names), : raw.n_times]
                    raw[:, :] = raw.get_data() + added
                for task, pair in zip(("dots", "balls"), eyes.later_errors(chosen[0], chosen[1:]), strict=True):
                    errors[f"SIMULATED {task}, {drift}, {name}"].append(pair)
    for what, pairs in errors.items():
        better = f"better in {sum(ours < ridge for ours, ridge in pairs)} of {len(pairs)}"
        yield f"{against(what, *np.mean(pairs, axis=0), 'mm')}; {better}"


def correction(scratch):
    """The share of the mean blink that is left, and of an added wave that is kept at Cz.

    The floor is what the same measure gives 1.3 s after each blink, where there is only the EEG's own noise.
    """
    runs = [real_eyes.read(path) for path in sorted(real_data().glob("forehead/run*"))]
    runs = mne.concatenate_raws(runs, verbose="error")
    attention = real_eyes.read(real_data() / "erp/attention_raw.fif")
    setup = faulty(montage="biosemi64", sfreq=125.0)
    cap, gaze, cap_blinks = ocular.simulated(record(scratch, grid(shuffle=True), setup))
    run_blinks, attention_blinks = (oculab.find_blinks(raw, "Fpz")["time_s"] for raw in (runs, attention))
    three = ["Fz", "Cz", "Pz"]
    cases = {
        "real, 8 frontal channels": (runs, run_blinks),
        "real, Fp1, Fp2 and Cz": (runs.copy().pick(["Fp1", "Fp2", "Cz"]), run_blinks),
        "real, 30 channels and EOG": (attention, attention_blinks),
        "real, Fz, Cz, Pz and EOG": (attention.copy().pick([*three, "EOG1", "EOG2"]), attention_blinks),
        "real, Fz, Cz and Pz": (attention.copy().pick(three), attention_blinks),
        "SIMULATED, 64 channels and EOG": (cap, cap_blinks),
        "SIMULATED, 64 channels": (cap.copy().pick("eeg"), cap_blinks),
        "SIMULATED, Fz, Cz, Pz and EOG": (cap.copy().pick([*three, "HEO", "VEO"]), cap_blinks),
        "SIMULATED, Fz, Cz, Pz and gaze": (ocular.with_gaze(cap.copy().pick(three), gaze), cap_blinks),
    }
    methods = {name: partial(oculab.correct_ocular, method=name) for name in ("regression", "ica", "causal")}
    methods["plain regression"] = ocular.plain_regression
    logging.getLogger("oculab").setLevel(logging.ERROR)
    for what, (raw, times) in cases.items():
        results = []
        for name, correct in methods.items():
            with suppress(oculab.OculabError):  # The causal method needs electrodes near the eyes.
                corrected = correct(raw)
                left, kept = ocular.blink_left(raw, corrected, times), ocular.wave_kept(raw, corrected, correct)
                results.append(f"{name} leaves {left:.1%} and keeps {kept:.1%}")
        floor = ocular.blink_left(raw, oculab.correct_ocular(raw), times, delay_s=1.3)
        yield f"{what}, {len(times)} blinks, floor {floor:.1%}: {'; '.join(results)}"


BENCHMARKS = (forehead, blinks, saccades, following, correction)
