"""A baseline that predicts gaze from the order of the dots alone, without any EEG."""

import numpy as np
import pandas as pd

LAST_SACCADE = "last-saccade"
FIXED_ORDER = (
    "The dots came in a fixed order, so each saccade tells which dot follows. That makes a decoder look better than "
    "it is. Set shuffle = true in the protocol to measure an error that holds in real use."
)


def by_last_saccade(table: pd.DataFrame, train: np.ndarray, test: np.ndarray) -> np.ndarray:
    """Predict each test window's position in mm by linear regression on the saccade that led to its dot.

    High-pass filtered EEG holds little more than that saccade. `train` and `test` are rows of `Samples.table`.
    """
    positions = table[["x_mm", "y_mm"]].to_numpy(float)
    stated_dots = table[["dot_x_mm", "dot_y_mm"]]
    dots = pd.DataFrame(np.where(stated_dots.isna(), positions, stated_dots))
    blocks = [table["participant"].to_numpy(), table["block"].to_numpy()]
    steps = dots.groupby(blocks).diff()
    # Later windows of the same dot share the saccade of its first window. A block's first dot has no saccade.
    same_dot = (steps == 0).all(axis=1)
    saccades = steps.fillna(0).mask(same_dot).ffill().fillna(0)
    design = np.c_[saccades, np.ones(len(saccades))]
    weights = np.linalg.lstsq(design[train], positions[train], rcond=None)[0]
    return design[test] @ weights
