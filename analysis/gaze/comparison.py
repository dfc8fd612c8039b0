"""The paper's Tables 3 to 5 for a data set: error over repeated runs, parameters and throughput."""

import shutil
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from analysis.gaze.baselines import FIXED_ORDER
from analysis.gaze.errors import add_errors, error_table
from analysis.gaze.model import fit_model
from analysis.gaze.pipeline import CHECKPOINTS, open_samples
from analysis.gaze.regression import mean_distance, predict_rows
from analysis.gaze.result import training_positions
from analysis.gaze.samples import split_samples
from analysis.progress import track
from analysis.reporting.report import AnalysisResult
from analysis.reporting.tables import Scores
from analysis.settings import GAZE_NETWORKS, AnalysisSettings
from protocols.errors import OculabError, counted, require_choice

_ABLATIONS = ("spatial-net-no-spatial", "spatial-net-equal", "spatial-net-no-spatial-equal", "spatial-net")


def compare_models(
    paths: Sequence[Path], out: Path, settings: AnalysisSettings, repeats: int, networks: Sequence[str]
) -> AnalysisResult:
    networks = [require_choice("network", name, GAZE_NETWORKS) for name in networks]
    if repeats < 1:
        raise OculabError(f"There must be at least one repeat, not {repeats}.")
    from analysis.backend import GPUS

    rows: list[dict[str, Any]] = []
    with open_samples(paths, out, settings) as (samples, report):
        split, scores = split_samples(samples.table), Scores("all", "gaze", "spatial-net", samples.simulated)
        positions, batch = training_positions(samples, split, settings), samples.take(split.test[:64])
        for name in track([*dict.fromkeys(networks or GAZE_NETWORKS), "ridge", "mean"], "Comparing models"):
            runs = []
            for repeat in range(repeats if name in GAZE_NETWORKS else 1):
                model = fit_model(
                    name, samples, positions, split, settings.gaze, settings.seed + repeat, out / CHECKPOINTS
                )
                runs.append(predict_rows(model, samples, split.test))
            add_errors(scores, name, np.concatenate(runs), samples.table.iloc[np.tile(split.test, len(runs))])
            errors = pd.Series([mean_distance(run, samples.positions[split.test]) for run in runs])
            started = time.perf_counter()
            model.predict(batch)
            seconds, member = (time.perf_counter() - started) * 1000 / len(batch), model.members[name]
            count = getattr(member, "n_parameters", None) or sum(np.size(values) for values in vars(member).values())
            each = {f"Run {number}": error for number, error in enumerate(errors, 1)}
            rows.append(
                {
                    "Model": name,
                    **each,
                    "Mean": errors.mean(),
                    "SD": errors.std(),
                    "Parameters": count,
                    "Seconds for 1,000": seconds,
                }
            )
    table, costs = pd.DataFrame(rows), ["Parameters", "Seconds for 1,000"]
    ablated, others = table[table["Model"].isin(_ABLATIONS)], table[~table["Model"].isin(_ABLATIONS[:-1])]
    device = "a GPU" if GPUS else "the CPU"
    for number, title, shown, caption in (
        (3, "ablations", ablated[["Model", "Mean", *costs]], "Mean distance in mm."),
        (4, "error over repeated runs", others.drop(columns=costs), "Mean distance in mm."),
        (5, "cost", others[["Model", *costs]], f"Prediction in batches of 64 on {device}."),
    ):
        report.heading(f"Table {number}: {title}")
        report.table(shown, caption)
        report.save_table(shown, f"table{number}")
    report.heading("Every measure of error")
    report.table(error_table(scores.table), "Over all runs.")
    shutil.rmtree(out / CHECKPOINTS, ignore_errors=True)
    report.warnings += [FIXED_ORDER] * samples.fixed_order
    best = table.loc[table["Mean"].idxmin()]
    verdict = (
        f"{best['Model']} has the least test error, {best['Mean']:.0f} mm, against {rows[-1]['Mean']:.0f} mm for "
        f"mean. Split {split.description}."
    )
    methods = (
        f"After Fuhl et al. (2023). Each network was trained {counted(repeats, 'time')} on {device}, and kept "
        "its epoch of least validation error."
    )
    return report.finish(verdict, methods, scores.table, settings, ["gaze"])
