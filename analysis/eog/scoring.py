"""Score the extracted EOG by its correlation with the reference electrodes, and show the scores in a report."""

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

_SEPARATION_NAMES = {
    "fastica": "FastICA, whole",
    "amuse": "AMUSE, whole",
    "fastica-trial": "FastICA, by trial",
    "amuse-trial": "AMUSE, by trial",
}
# The heading for each subset and metric in the table of methods.
_METHOD_COLUMNS = {
    ("all", "heo_r"): "HEO r",
    ("all", "veo_r"): "VEO r",
    ("eye_movements", "heo_r"): "HEO r, eyes only",
    ("eye_movements", "veo_r"): "VEO r, eyes only",
    ("all", "heo_oracle_agreement"): "HEO choice as oracle",
    ("all", "veo_oracle_agreement"): "VEO choice as oracle",
}


def score_methods(scores: Scores, band: Band, result: Extraction, references: dict[str, np.ndarray]) -> None:
    """Add each method's correlation with each reference, and how often its blind choice was the oracle's."""
    for method, eog in result.outputs.items():
        for name, reference in references.items():
            direction = (HEO, VEO).index(name)
            _score_correlations(scores, band, method, name, eog[direction], reference)
            if method in result.agreement:
                agreed = result.agreement[method][:, direction]
                scores.add(method, "all", f"{name.lower()}_oracle_agreement", agreed.mean(), len(band.trials))


def _score_correlations(
    scores: Scores, band: Band, method: str, name: str, extracted: np.ndarray, reference: np.ndarray
) -> None:
    """Add the mean of the trials' correlations, as in the paper, or without markers that of the whole recording."""
    metric = f"{name.lower()}_r"
    good = ~band.unscored[name]
    movements = np.array([trial.movement or "" for trial in band.trials])
    subsets = {"all": movements != "", "eye_movements": np.isin(movements, EYE_MOVEMENTS)}
    subsets |= {movement: movements == movement for movement in MOVEMENTS}
    if not subsets["all"].any():
        scores.add(method, "all", metric, float(correlation(extracted[good], reference[good])), 1)

    is_good_trial = np.array([good[trial.span].all() for trial in band.trials])
    by_trial = np.array([correlation(extracted[trial.span], reference[trial.span]) for trial in band.trials])
    for subset, in_subset in subsets.items():
        values = by_trial[in_subset & is_good_trial]
        if len(values):
            low, high = np.clip(mean_interval(values), -1, 1)
            scores.add(method, subset, metric, values.mean(), len(values), (low, high))


def score_separations(scores: Scores, band: Band, result: Extraction, references: dict[str, np.ndarray]) -> None:
    """Add the largest absolute correlation of any component with each reference, as in the paper's section II-D.

    A separation of the whole session is scored once on all good trials together, and the others on each trial.
    """
    for method, separations in result.separations.items():
        for name, reference in references.items():
            good = ~band.unscored[name]
            parts = [
                (separation, trial.span)
                for separation, trial in zip(separations, band.trials, strict=True)
                if good[trial.span].all()
            ]
            if not parts:
                continue
            if not method.endswith("-trial"):
                all_samples = np.r_[tuple(span for _, span in parts)]
                parts = [(separations[0], all_samples)]
            best = []
            for separation, samples in parts:
                components = separation.unmixing @ band.data[:, samples]
                best.append(np.abs(correlation(components, reference[samples])).max())
            low, high = np.clip(mean_interval(best), 0, 1)
            scores.add(method, "all", f"{name.lower()}_best_r", np.mean(best), len(best), (low, high))


def _separation_table(scores: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each kind of separation, with its best component's correlation for HEO and VEO."""
    rows = scores[scores["metric"].str.endswith("_best_r")]
    table = rows.pivot_table("value", "method", "metric", sort=False)
    table = table.rename(index=_SEPARATION_NAMES, columns={"heo_best_r": HEO, "veo_best_r": VEO})
    table = table.assign(Mean=table.mean(axis=1))
    return table.rename_axis(index="Separation", columns=None).reset_index()


def add_separations(report: Report, scores: pd.DataFrame) -> None:
    """Add the table that compares FastICA with AMUSE, if they were scored."""
    table = _separation_table(scores)
    if len(table):
        report.table(
            table,
            "FastICA against AMUSE, after the paper's section II-D. Each value is the absolute correlation of the best "
            "component. That component is chosen with the reference, so the values are upper limits and not the "
            "scores of a usable method. The paper has 0.87 and 0.79.",
        )


def method_table(scores: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each method, with its correlations and its agreement with the oracle."""
    table = scores.pivot_table("value", "method", ["subset", "metric"], sort=False)
    present = [key for key in _METHOD_COLUMNS if key in table.columns]
    table = table[present].dropna(how="all")
    table = table.set_axis([_METHOD_COLUMNS[key] for key in present], axis=1)
    return table.rename_axis(index="Method").reset_index()


def add_agreement(report: Report, scores: pd.DataFrame, method: str) -> None:
    """Add the section on agreement with the reference electrodes. `method` is the one whose output was saved."""
    report.heading("Agreement with the reference electrodes")
    report.table(
        method_table(scores),
        f"The correlations are signed. The output of {method} is the one that was saved. The columns for eyes only "
        "cover blinking, rolling and looking. The last columns give the share of trials in which the blind choice was "
        "the best component. The oracle and calibrated-halves use the reference.",
    )
    add_separations(report, scores)
    caption = "Correlation by movement and method, after the paper's Figure 3."
    report.figure(figures.correlation_figure(scores), "correlations", caption)
