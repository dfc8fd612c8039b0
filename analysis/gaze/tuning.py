"""Choosing how the continuous decoder treats drift, by its error on the calibration itself."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from analysis.gaze.follower import Continuous, DriftFilter, Measurer
from analysis.signals import robust_sd

# The factors that are tried for the drift's random walk and its slope. The first is what the calibration measured.
_DRIFT_SCALES = ((1, 1), (1, 0.3), (0.5, 0.3), (0.5, 0.1), (0.25, 0.1))
_FIXATION_WEIGHTS = (1.0, 0.5, 0.2)
_SACCADE_SDS = 4.0
_BOUND_PERCENTILES = (0.5, 99.5)
_TUNING_S = 120.0
# A variant must have this share of the plain model's error. One calibration shows too little of later sessions' drift
# and eye movements to trust a small gain.
_CLEAR_GAIN = 0.8


def tuned(model: Continuous, segments: Sequence[tuple[np.ndarray, np.ndarray]]) -> Continuous:
    """`segments` are unbroken frames with their gaze."""
    measured = []
    frames_left = round(_TUNING_S * float(model.rate))
    for frames, gaze in segments:
        if frames_left > 0:
            measured.append((Measurer(model)(frames[:frames_left]), gaze[:frames_left]))
        frames_left -= len(frames)
    changes = np.vstack([np.diff(values, axis=0) for values, _ in measured])
    model = replace(model, saccade_mm=_SACCADE_SDS * robust_sd(changes.T) + 1e-9)
    all_gaze = np.vstack([gaze for _, gaze in segments])
    seen_bounds = np.nanpercentile(all_gaze, _BOUND_PERCENTILES, axis=0) - model.centre
    # Undoing a high-pass turns slow noise into much drift. Only that is worth following smooth pursuit less well for.
    weights = _FIXATION_WEIGHTS if model.highpass_hz else _FIXATION_WEIGHTS[:1]
    variants = [
        replace(model, noise=model.noise * [1, *scales], fixation_weight=np.array(weight), bounds=bounds)
        for bounds, weight, scales in product([model.bounds, seen_bounds], weights, _DRIFT_SCALES)
    ]
    errors = np.zeros(len(variants))
    for values, gaze in measured:
        drift_filter = DriftFilter(variants)
        decoded = np.array([drift_filter.step(row) for row in values])
        errors += np.nansum(np.linalg.norm(decoded - gaze[:, None], axis=2), axis=0)
    return variants[int(errors.argmin())] if errors.min() < _CLEAR_GAIN * errors[0] else model
