"""What can be said about gaze with no EEG at all."""

import numpy as np
import pandas as pd

LAST_SACCADE = "last-saccade"
FIXED_ORDER = (
    "The dots came in a fixed order, in which one saccade tells which dot follows. That flatters a decoder: set "
    "shuffle = true in the protocol for an error that holds in use."
)


def by_last_saccade(table: pd.DataFrame, train: np.ndarray, test: np.ndarray) -> np.ndarray:
    """Position from the vector of the saccade that led to it, by least squares. A high-pass leaves little more."""
    positions = table[["x_mm", "y_mm"]].to_numpy(float)
    dots = np.where(table[["dot_x_mm", "dot_y_mm"]].isna(), positions, table[["dot_x_mm", "dot_y_mm"]])
    steps = pd.DataFrame(dots).groupby([table["participant"].to_numpy(), table["block"].to_numpy()]).diff()
    # Several windows of one dot share its saccade.
    steps = steps.fillna(0).mask((steps == 0).all(axis=1)).ffill().fillna(0)
    design = np.c_[steps, np.ones(len(steps))]
    return design[test] @ np.linalg.lstsq(design[train], positions[train], rcond=None)[0]
