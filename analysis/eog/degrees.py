"""From volts to degrees, by the dots whose places a recording's markers give."""

from itertools import pairwise

import numpy as np
import pandas as pd

from analysis.reading.recording import Recording
from analysis.signals import correlation

_BEFORE_S, _AFTER_S = (-0.15, 0.08), (0.5, 0.75)  # around a dot's jump: before any saccade, and after the last
_LEAST_JUMPS, _LEAST_R, _LONGEST_DOT_S = 4, 0.8, 4.0


def degrees_per_volt(recording: Recording, eog: np.ndarray, good: np.ndarray) -> np.ndarray | None:
    """(2, 2), to multiply rows of HEO and VEO by. None without dots, or if the EOG does not follow them."""
    dots = [marker for marker in recording.markers if marker.event in ("dot", "validation_point", "block_end")]
    before, after = (np.arange(*(round(s * recording.sfreq) for s in span)) for span in (_BEFORE_S, _AFTER_S))
    volts, degrees = [], []
    for old, new in pairwise(dots):
        at, jumped = recording.sample_at(new.time), "x" in old.fields and "x" in new.fields
        if at is None or not jumped or new.time - old.time > _LONGEST_DOT_S:
            continue
        if recording.unbroken(at + before[0], at + after[-1] + 1) and good[at + before[0] : at + after[-1]].all():
            volts.append(np.median(eog[:, at + after], axis=1) - np.median(eog[:, at + before], axis=1))
            screen = recording.rig.screen
            places = np.array([[dot["x"], dot["y"]] for dot in (old, new)]) * screen.mm_per_px
            degrees.append(np.diff(np.degrees(np.arctan(places / (10 * screen.distance_cm))), axis=0)[0])
    if len(volts) < _LEAST_JUMPS or np.linalg.matrix_rank(degrees) < 2:
        return None
    seen, moved, kept = np.array(volts), np.array(degrees), np.ones(len(volts), bool)
    for _ in range(3):  # a blink or a missed dot is left out
        gains = np.linalg.lstsq(moved[kept], seen[kept], rcond=None)[0]
        misfit = np.linalg.norm(seen - moved @ gains, axis=1)
        kept = misfit <= 3 * np.median(misfit)
    scale = np.linalg.pinv(gains)
    return scale if correlation((seen @ scale)[kept].T, moved[kept].T).min() > _LEAST_R else None


def in_degrees(saccades: pd.DataFrame, scale: np.ndarray) -> pd.DataFrame:
    volts = saccades[["heo_v", "veo_v"]].to_numpy()
    x, y = (volts @ scale).T
    speed = saccades["peak_speed_v_s"] * np.hypot(x, y) / np.hypot(*volts.T)
    return saccades.assign(x_deg=x, y_deg=y, amplitude_deg=np.hypot(x, y), peak_speed_deg_s=speed)
