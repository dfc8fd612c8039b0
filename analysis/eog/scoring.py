"""Correlations with the reference electrodes, and their section of the report."""

import numpy as np
import pandas as pd

from analysis.eog import figures
from analysis.eog.band import Band
from analysis.eog.methods import Extraction
from analysis.reporting.report import Report
from analysis.reporting.tables import Scores, mean_interval
from analysis.signals import correlation
from protocols.rig.channels import HEO, VEO
from protocols.tasks.imitation import EYE_MOVEMENTS, MOVEMENTS


def score_methods(scores: Scores, band: Band, result: Extraction, references: dict[str, np.ndarray]) -> None:
    """With markers, the mean of the trials' correlations, as in the paper. Without, that of the whole recording."""
    movements = np.array([trial.movement or "" for trial in band.trials])
    subsets = {"all": movements != "", "eye_movements": np.isin(movements, EYE_MOVEMENTS)} | {
        m: movements == m for m in MOVEMENTS
    }
    for method, eog in result.outputs.items():
        for name, reference in references.items():
            direction, metric = (HEO, VEO).index(name), f"{name.lower()}_r"
            good = ~band.unscored[name]
            scored = np.array([good[trial.span].all() for trial in band.trials])
            if not subsets["all"].any():
                scores.add(method, "all", metric, float(correlation(eog[direction, good], reference[good])), 1)
            by_trial = np.array(
                [correlation(eog[direction, trial.span], reference[trial.span]) for trial in band.trials]
            )
            for subset, members in subsets.items():
                if (mask := members & scored).any():
                    low, high = np.clip(mean_interval(by_trial[mask]), -1, 1)
                    scores.add(method, subset, metric, by_trial[mask].mean(), int(mask.sum()), (low, high))
            if method in result.agreement:
                scores.add(
                    method,
                    "all",
                    f"{name.lower()}_oracle_agreement",
                    result.agreement[method][:, direction].mean(),
                    len(movements),
                )


def score_separations(scores: Scores, band: Band, result: Extraction, references: dict[str, np.ndarray]) -> None:
    """Section II-D of the paper: the component with the largest absolute correlation, in the whole or in each trial."""
    for method, separations in result.separations.items():
        for name, reference in references.items():
            good, metric = ~band.unscored[name], f"{name.lower()}_best_r"
            pairs = [(s, t.span) for s, t in zip(separations, band.trials, strict=True) if good[t.span].all()]
            if pairs and not method.endswith("-trial"):
                pairs = [(separations[0], np.r_[tuple(span for _, span in pairs)])]
            values = [np.abs(correlation(s.unmixing @ band.data[:, span], reference[span])).max() for s, span in pairs]
            if values:
                low, high = np.clip(mean_interval(values), 0, 1)
                scores.add(method, "all", metric, np.mean(values), len(values), (low, high))


def separation_table(scores: pd.DataFrame) -> pd.DataFrame:
    table = scores[scores["metric"].str.endswith("_best_r")].pivot_table("value", "method", "metric", sort=False)
    names = {
        "fastica": "FastICA, whole",
        "amuse": "AMUSE, whole",
        "fastica-trial": "FastICA, by trial",
        "amuse-trial": "AMUSE, by trial",
    }
    table = table.rename(index=names, columns={"heo_best_r": HEO, "veo_best_r": VEO})
    return table.assign(Mean=table.mean(axis=1)).rename_axis(index="Separation", columns=None).reset_index()


def add_separations(report: Report, scores: pd.DataFrame) -> None:
    if len(table := separation_table(scores)):
        report.table(
            table,
            "FastICA against AMUSE, after the paper's section II-D: the absolute correlation of the best component. "
            "The reference chooses it, so this is a ceiling, and no method. The paper has 0.87 and 0.79.",
        )


def method_table(scores: pd.DataFrame) -> pd.DataFrame:
    columns = {
        ("all", "heo_r"): "HEO r",
        ("all", "veo_r"): "VEO r",
        ("eye_movements", "heo_r"): "HEO r, eyes only",
        ("eye_movements", "veo_r"): "VEO r, eyes only",
        ("all", "heo_oracle_agreement"): "HEO choice as oracle",
        ("all", "veo_oracle_agreement"): "VEO choice as oracle",
    }
    table = scores.pivot_table("value", "method", ["subset", "metric"], sort=False)
    table = table[[key for key in columns if key in table.columns]].dropna(how="all")
    return table.set_axis([columns[key] for key in table.columns], axis=1).rename_axis(index="Method").reset_index()


def add_agreement(report: Report, scores: pd.DataFrame, method: str) -> None:
    report.heading("Agreement with the reference electrodes")
    report.table(
        method_table(scores),
        f"Signed correlations; {method} is the one saved. Eyes only: blinking, rolling and looking. The last "
        "columns give the share "
        "of trials in which the blind choice was the best component. The oracle and calibrated-halves use the "
        "reference.",
    )
    add_separations(report, scores)
    report.figure(
        figures.correlation_figure(scores),
        "correlations",
        "Correlation by movement and method, after the paper's Figure 3.",
    )
