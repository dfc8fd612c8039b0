"""Gaze error in the three ways that papers give it, each under its own name."""

import numpy as np
import pandas as pd

from analysis.reporting.tables import Scores, mean_interval

_TITLES = {"mean_distance": "Mean distance", "rmse": "Per-axis RMSE", "mae": "Per-axis MAE"}


def add_errors(scores: Scores, method: str, predicted: np.ndarray, table: pd.DataFrame) -> None:
    """The interval is over participants, or else blocks, since windows that follow each other are not independent."""
    true, distance_mm = table[["x_mm", "y_mm"]].to_numpy(), 10 * table[["distance_cm"]].to_numpy()
    degrees = np.degrees(np.arctan(predicted / distance_mm) - np.arctan(true / distance_mm))
    groups = next(
        (table[name].to_numpy() for name in ("participant", "block") if table[name].nunique() > 2),
        np.arange(len(table)),
    )
    for unit, errors in (("mm", predicted - true), ("deg", degrees)):
        distances = np.hypot(*errors.T)
        low, high = mean_interval(pd.Series(distances).groupby(groups).mean())
        interval = (max(0.0, distances.mean() - (high - low) / 2), distances.mean() + (high - low) / 2)
        scores.add(method, "all", f"mean_distance_{unit}", distances.mean(), len(errors), interval)
        for axis, values in (("", errors), ("x_", errors[:, 0]), ("y_", errors[:, 1])):
            scores.add(method, "all", f"rmse_{axis}{unit}", np.sqrt(np.mean(values**2)), len(errors))
            scores.add(method, "all", f"mae_{axis}{unit}", np.abs(values).mean(), len(errors))


def error_table(scores: pd.DataFrame) -> pd.DataFrame:
    values = scores.pivot_table("value", "method", "metric", sort=False)
    columns = {
        title: [
            f"{mm:.1f} mm, {deg:.1f}°" for mm, deg in zip(values[f"{metric}_mm"], values[f"{metric}_deg"], strict=True)
        ]
        for metric, title in _TITLES.items()
    }
    return pd.DataFrame({"Model": values.index, **columns})
