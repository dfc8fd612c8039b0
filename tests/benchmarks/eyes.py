"""Forehead EOG, blinks, saccades and continuous gaze."""

import os
import shutil
from pathlib import Path

import mne
import numpy as np
import pandas as pd

import oculab
from tests import eyes
from tests.benchmarks.measure import against
from tests.support import balls, faulty, grid, record


def forehead(scratch):
    folder = Path(os.environ["OCULAB_REAL_DATA"], "forehead")
    pairs = {"forehead": ["AF7", "Fp1", "Fp2", "AF8"], "reference": "F7", "heo": "F8:F7", "veo": "Fpz:Cz"}
    for pattern, options in (("run*", pairs), ("faces*", {"forehead": ["F7", "Fp1", "Fp2", "F8"]})):
        results = (oculab.analyze_eog(path, out=scratch, settings={"eog": options}) for path in folder.glob(pattern))
        scores = pd.concat(result.scores for result in results)
        scores = scores[scores["metric"].isin(["heo_r", "veo_r"])]
        yield f"{pattern}\n{scores.pivot_table('value', 'method', ['subset', 'metric']).round(3).to_string()}"


def blinks(scratch):
    driver = mne.io.read_raw_fif(Path(os.environ["OCULAB_REAL_DATA"], "blinks/driver_raw.fif"), verbose="error")
    onsets, (restless, peaks) = driver.annotations.onset - driver.first_time, eyes.restless(250)
    cases = [
        (f"a driver's {name}", driver, name, onsets, onsets + driver.annotations.duration)
        for name in ("forehead", "VEO")
    ]
    for what, raw, name, *spans in [
        *cases,
        ("SIMULATED, among movements", restless, "VEO", peaks - 0.05, peaks + 0.05),
    ]:
        theirs = mne.preprocessing.find_eog_events(raw, ch_name=name, verbose="error")[:, 0] - raw.first_samp
        found = oculab.find_blinks(raw, name)["time_s"], theirs / raw.info["sfreq"]
        yield against(f"{what}, beside find_eog_events", *(eyes.f1(times, *spans) for times in found), "F1")
    yield "closed share {:.3f}, by video {:.3f}; r over minutes {:.2f}".format(*eyes.closed_share_against_video(driver))


def saccades(scratch):
    for noise_deg in (0.02, 0.3):
        raw, onsets, durations = eyes.scanning(500, noise_deg)
        found = oculab.find_saccades(raw)
        f1 = eyes.f1(found["time_s"] + found["duration_s"] / 2, onsets, onsets + durations, slack=0.01)
        what = f"SIMULATED, {noise_deg}° of noise: F1 {f1:.2f}; median duration"
        yield against(what, 1000 * found["duration_s"].median(), 1000 * np.median(durations), "ms")


def following(scratch):
    """Each person calibrates on two blocks of shuffled dots, and comes back for more dots and for balls."""
    protocols = grid(shuffle=True, blocks=["listed"] * 2), grid(shuffle=True), balls(order=["SMB", "CT"], run_s=120.0)
    sets = {
        "64 electrodes and EOG": (),
        "four on the forehead": ("AF7", "Fp1", "Fp2", "AF8"),
        "HEO and VEO": ("HEO", "VEO"),
    }
    setup, errors = faulty(montage="biosemi64", sfreq=250.0), []
    for person in range(201, 209):
        first, *others = (
            record(scratch / "data", p, setup, f"{person}", session=f"{n}") for n, p in enumerate(protocols)
        )
        errors.append([list(eyes.gaze_errors(first, others, scratch / "out", names)) for names in sets.values()])
        shutil.rmtree(scratch / "data")
    for name, of_set in zip(sets, np.swapaxes(errors, 0, 1), strict=True):
        for task, pairs in zip(("shuffled dots", "balls"), of_set.swapaxes(0, 1), strict=True):
            better = f"better in {(pairs[:, 0] < pairs[:, 1]).sum()} of {len(pairs)}"
            yield f"{against(f'SIMULATED {task}, {name}, beside ridge', *pairs.mean(axis=0), 'mm')}; {better}"


BENCHMARKS = (forehead, blinks, saccades, following)
