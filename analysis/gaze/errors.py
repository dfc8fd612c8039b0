"""Gaze error in the three ways that papers give it, each under its own name."""

import numpy as np
import pandas as pd

from analysis.reporting.tables import Scores, mean_interval, with_interval

_TITLES = {"mean_distance": "Mean distance", "rmse": "Per-axis RMSE", "mae": "Per-axis MAE"}


def add_errors(scores: Scores, method: str, predicted: np.ndarray, table: pd.DataFrame, subset: str = "all") -> None:
    """The interval is over participants, or else blocks, since windows that follow each other are not independent."""
    true, distance_mm = table[["x_mm", "y_mm"]].to_numpy(), 10 * table[["distance_cm"]].to_numpy()
    degrees = np.degrees(np.arctan(predicted / distance_mm) - np.arctan(true / distance_mm))
    groups = next(
        (table[name].to_numpy() for name in ("participant", "block") if table[name].nunique() > 2),
        np.arange(len(table)),
    )
    for unit, errors in (("mm", predicted - true), ("deg", degrees)):
        sizes = {f"mean_distance_{unit}": np.hypot(*errors.T)}
        for axis, values in (("", errors), ("x_", errors[:, :1]), ("y_", errors[:, 1:])):
            sizes |= {f"rmse_{axis}{unit}": (values**2).mean(axis=1), f"mae_{axis}{unit}": np.abs(values).mean(axis=1)}
        for metric, values in sizes.items():
            low, high = mean_interval(pd.Series(values).groupby(groups).mean())
            limits = (values.mean() + np.array([0, low - high, high - low]) / 2).clip(min=0)
            value, low, high = np.sqrt(limits) if metric.startswith("rmse") else limits
            scores.add(method, subset, metric, value, len(errors), (low, high))


def error_table(scores: pd.DataFrame) -> pd.DataFrame:
    """Rows of several participants get their mean, and its interval across them."""

    def figure(rows: pd.DataFrame) -> str:
        low, high = (
            mean_interval(rows["value"]) if len(rows) > 1 else rows.reindex(columns=["ci_low", "ci_high"]).iloc[0]
        )
        return with_interval(rows["value"].mean(), low, high, 0)

    table = []
    scores = scores[scores["subset"] == scores["subset"].iloc[0]]
    for method, own in scores.groupby("method", sort=False):
        by_metric = dict(list(own.groupby("metric")))
        cells = {
            f"{title} (mm)": f"{figure(by_metric[f'{metric}_mm'])}; {by_metric[f'{metric}_deg']['value'].mean():.1f}°"
            for metric, title in _TITLES.items()
        }
        table.append({"Model": method, **cells})
    return pd.DataFrame(table)
