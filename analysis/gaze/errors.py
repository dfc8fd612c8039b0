"""Score gaze predictions by the three measures of error that papers use: mean distance, RMSE and MAE."""

import numpy as np
import pandas as pd

from analysis.reporting.tables import Scores, mean_interval, with_interval

_TITLES = {"mean_distance": "Mean distance", "rmse": "Per-axis RMSE", "mae": "Per-axis MAE"}
_MIN_GROUPS = 3  # A confidence interval over participants or blocks needs this many of them.


def add_errors(scores: Scores, method: str, predicted: np.ndarray, table: pd.DataFrame, subset: str = "all") -> None:
    """Add every measure of error to `scores`, in mm and in degrees, with its confidence interval.

    `predicted` is (windows, 2) in mm, and `table` has the matching rows of `Samples.table`.
    """
    true = table[["x_mm", "y_mm"]].to_numpy()
    distance_mm = 10 * table[["distance_cm"]].to_numpy()
    errors_mm = predicted - true
    errors_deg = np.degrees(np.arctan(predicted / distance_mm) - np.arctan(true / distance_mm))
    groups = _independent_groups(table)
    for unit, errors in (("mm", errors_mm), ("deg", errors_deg)):
        for metric, values in _errors_per_window(errors, unit).items():
            # The interval is as wide as that of the groups' means, and is centred on the mean of all windows.
            low, high = mean_interval(pd.Series(values).groupby(groups).mean())
            half_width = (high - low) / 2
            estimates = (values.mean() + np.array([0, -half_width, half_width])).clip(min=0)
            if metric.startswith("rmse"):
                estimates = np.sqrt(estimates)
            value, low, high = estimates
            scores.add(method, subset, metric, value, len(errors), (low, high))


def _independent_groups(table: pd.DataFrame) -> np.ndarray:
    """Group windows by participant, or else by block, because consecutive windows are not independent."""
    for column in ("participant", "block"):
        if table[column].nunique() >= _MIN_GROUPS:
            return table[column].to_numpy()
    return np.arange(len(table))


def _errors_per_window(errors: np.ndarray, unit: str) -> dict[str, np.ndarray]:
    """Return each window's contribution to each metric. For an RMSE, that is the squared error."""
    by_metric = {f"mean_distance_{unit}": np.hypot(*errors.T)}
    for prefix, axes in (("", errors), ("x_", errors[:, :1]), ("y_", errors[:, 1:])):
        by_metric[f"rmse_{prefix}{unit}"] = (axes**2).mean(axis=1)
        by_metric[f"mae_{prefix}{unit}"] = np.abs(axes).mean(axis=1)
    return by_metric


def error_table(scores: pd.DataFrame) -> pd.DataFrame:
    """Format the first subset in `scores` for a report, with a row for each model and a column for each measure."""
    scores = scores[scores["subset"] == scores["subset"].iloc[0]]
    table = []
    for method, own in scores.groupby("method", sort=False):
        cells = {"Model": method}
        for metric, title in _TITLES.items():
            millimetres = _mean_with_interval(own[own["metric"] == f"{metric}_mm"])
            degrees = own.loc[own["metric"] == f"{metric}_deg", "value"].mean()
            cells[f"{title} (mm)"] = f"{millimetres}; {degrees:.1f}°"
        table.append(cells)
    return pd.DataFrame(table)


def _mean_with_interval(rows: pd.DataFrame) -> str:
    """Format one score with its own interval, or the mean of several participants with the interval across them."""
    if len(rows) > 1:
        low, high = mean_interval(rows["value"])
    else:
        low, high = rows.reindex(columns=["ci_low", "ci_high"]).iloc[0]
    return with_interval(rows["value"].mean(), low, high, 0)
