"""Calibrate the EOG from volts to degrees, using the dots whose positions are in a recording's markers."""

from itertools import pairwise

import numpy as np
import pandas as pd

from analysis.reading.recording import Recording
from analysis.signals import correlation

# Two windows around a dot's jump: one that ends before any saccade can start, and one after the last saccade.
_BEFORE_S = (-0.15, 0.08)
_AFTER_S = (0.5, 0.75)
# A dot that follows the last one later than this does not count as a jump from it.
_MAX_DOT_S = 4.0
_MIN_JUMPS = 4
_MIN_CORRELATION = 0.8
# A blink or a missed dot is an outlier. The fit is repeated without the residuals above this multiple of the median.
_N_FITS = 3
_MAX_RESIDUAL_RATIO = 3


def degrees_per_volt(recording: Recording, eog: np.ndarray, good: np.ndarray) -> np.ndarray | None:
    """Return a matrix (2, 2) such that `[heo, veo] @ matrix` is x and y in degrees.

    `eog` is HEO and VEO (2, samples), and `good` is a mask of its usable samples. The result is None if there are too
    few dots, or if the EOG does not follow them.
    """
    volts, degrees = _measure_jumps(recording, eog, good)
    if len(volts) < _MIN_JUMPS or np.linalg.matrix_rank(degrees) < 2:
        return None
    kept = np.ones(len(volts), bool)
    for _ in range(_N_FITS):
        volts_per_degree = np.linalg.lstsq(degrees[kept], volts[kept], rcond=None)[0]
        residuals = np.linalg.norm(volts - degrees @ volts_per_degree, axis=1)
        kept = residuals <= _MAX_RESIDUAL_RATIO * np.median(residuals)
    scale = np.linalg.pinv(volts_per_degree)
    estimated = volts @ scale
    if correlation(estimated[kept].T, degrees[kept].T).min() > _MIN_CORRELATION:
        return scale
    return None


def _measure_jumps(recording: Recording, eog: np.ndarray, good: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the change of the EOG in volts and that of the dot in degrees, both (jumps, 2), for each clean jump."""
    markers = [marker for marker in recording.markers if marker.event in ("dot", "validation_point", "block_end")]
    before = _offsets(_BEFORE_S, recording.sfreq)
    after = _offsets(_AFTER_S, recording.sfreq)
    screen = recording.rig.screen
    volts = []
    degrees = []
    for old, new in pairwise(markers):
        sample = recording.sample_at(new.time)
        both_are_dots = "x" in old.fields and "x" in new.fields
        if sample is None or not both_are_dots or new.time - old.time > _MAX_DOT_S:
            continue
        first = sample + before[0]
        last = sample + after[-1]
        if recording.unbroken(first, last + 1) and good[first:last].all():
            volts.append(np.median(eog[:, sample + after], axis=1) - np.median(eog[:, sample + before], axis=1))
            positions_mm = np.array([[old["x"], old["y"]], [new["x"], new["y"]]]) * screen.mm_per_px
            old_deg, new_deg = np.degrees(np.arctan(positions_mm / (10 * screen.distance_cm)))
            degrees.append(new_deg - old_deg)
    return np.array(volts), np.array(degrees)


def _offsets(window_s: tuple[float, float], sfreq: float) -> np.ndarray:
    return np.arange(round(window_s[0] * sfreq), round(window_s[1] * sfreq))


def in_degrees(saccades: pd.DataFrame, scale: np.ndarray) -> pd.DataFrame:
    """Add columns in degrees to a table of saccades. `scale` is from `degrees_per_volt`."""
    volts = saccades[["heo_v", "veo_v"]].to_numpy()
    x, y = (volts @ scale).T
    amplitude_deg = np.hypot(x, y)
    speed_deg_s = saccades["peak_speed_v_s"] * amplitude_deg / np.hypot(*volts.T)
    return saccades.assign(x_deg=x, y_deg=y, amplitude_deg=amplitude_deg, peak_speed_deg_s=speed_deg_s)
