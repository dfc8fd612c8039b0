"""The paper's Tables 3 to 5 for a data set: error over repeated runs, parameters and throughput."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from analysis.gaze.baselines import FIXED_ORDER
from analysis.gaze.errors import add_errors, error_table
from analysis.gaze.model import fit_model
from analysis.gaze.pipeline import new_report, read_samples
from analysis.gaze.regression import mean_distance, predict_rows
from analysis.gaze.result import training_positions
from analysis.gaze.samples import Samples, split_samples
from analysis.progress import track
from analysis.reporting.report import AnalysisResult, Report
from analysis.reporting.tables import Scores
from analysis.results.folder import ResultsFolder
from analysis.settings import GAZE_NETWORKS, AnalysisSettings
from protocols.errors import OculabError, counted, require_choice

_ABLATIONS = ("spatial-net-no-spatial", "spatial-net-equal", "spatial-net-no-spatial-equal", "spatial-net")
_COSTS = ["Parameters", "Seconds for 1,000"]
_TIMED_BATCH = 64


def compare_models(
    paths: Sequence[Path], folder: ResultsFolder, settings: AnalysisSettings, repeats: int, networks: Sequence[str]
) -> AnalysisResult:
    """Train each network `repeats` times, and set them beside ridge regression and the mean position."""
    networks = [require_choice("network", name, GAZE_NETWORKS) for name in networks]
    if repeats < 1:
        raise OculabError(f"There must be at least one repeat, not {repeats}.")
    from analysis.backend import GPUS

    report = new_report(folder.building)
    samples = read_samples(paths, report, folder.scratch, settings)
    scores = Scores("all", "gaze", "spatial-net", samples.simulated)
    names = [*dict.fromkeys(networks or GAZE_NETWORKS), "ridge", "mean"]
    rows = [
        _measure(name, repeats if name in GAZE_NETWORKS else 1, samples, scores, settings, folder.checkpoints)
        for name in track(names, "Comparing models")
    ]
    table = pd.DataFrame(rows)
    device = "a GPU" if GPUS else "the CPU"
    _add_tables(report, table, device)
    report.heading("Every measure of error")
    report.table(error_table(scores.table), "Over all runs.")
    if samples.fixed_order:
        report.warnings.append(FIXED_ORDER)
    best = table.loc[table["Mean"].idxmin()]
    verdict = (
        f"{best['Model']} has the least test error, {best['Mean']:.0f} mm, against {rows[-1]['Mean']:.0f} mm for "
        f"mean. Split {split_samples(samples.table).description}."
    )
    methods = (
        f"After Fuhl et al. (2023). Each network was trained {counted(repeats, 'time')} on {device}, and kept "
        "its epoch of least validation error."
    )
    return report.finish(verdict, methods, scores.table, settings, ["gaze"])


def _measure(
    name: str, repeats: int, samples: Samples, scores: Scores, settings: AnalysisSettings, checkpoints: Path
) -> dict[str, Any]:
    """Train and test one model, add its errors to the scores, and return its row of the tables."""
    split = split_samples(samples.table)
    positions = training_positions(samples, split, settings)
    predictions = []
    for repeat in range(repeats):
        model = fit_model(name, samples, positions, split, settings.gaze, settings.seed + repeat, checkpoints)
        predictions.append(predict_rows(model, samples, split.test))
    add_errors(scores, name, np.concatenate(predictions), samples.table.iloc[np.tile(split.test, repeats)])
    errors = pd.Series([mean_distance(each, samples.positions[split.test]) for each in predictions])
    batch = samples.take(split.test[:_TIMED_BATCH])
    started = time.perf_counter()
    model.predict(batch)
    seconds_a_window = (time.perf_counter() - started) / len(batch)
    member = model.members[name]
    parameters = getattr(member, "n_parameters", None) or sum(np.size(values) for values in vars(member).values())
    return {
        "Model": name,
        **{f"Run {number}": error for number, error in enumerate(errors, 1)},
        "Mean": errors.mean(),
        "SD": errors.std(),
        "Parameters": parameters,
        "Seconds for 1,000": 1000 * seconds_a_window,
    }


def _add_tables(report: Report, table: pd.DataFrame, device: str) -> None:
    ablated = table[table["Model"].isin(_ABLATIONS)]
    others = table[~table["Model"].isin(_ABLATIONS[:-1])]
    for number, title, shown, caption in (
        (3, "ablations", ablated[["Model", "Mean", *_COSTS]], "Mean distance in mm."),
        (4, "error over repeated runs", others.drop(columns=_COSTS), "Mean distance in mm."),
        (5, "cost", others[["Model", *_COSTS]], f"Prediction in batches of {_TIMED_BATCH} on {device}."),
    ):
        report.heading(f"Table {number}: {title}")
        report.table(shown, caption)
        report.save_table(shown, f"table{number}")
