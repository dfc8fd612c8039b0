"""Gaze error across participants: on their own data, trained on the others, and after a short calibration."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.gaze.baselines import FIXED_ORDER
from analysis.gaze.epochs import WINDOWS
from analysis.gaze.errors import add_errors, error_table
from analysis.gaze.model import CONTINUOUS, calibrate, fit_model
from analysis.gaze.regression import predict_rows
from analysis.gaze.samples import Samples, Split, hold_out_last
from analysis.gaze.sessions import COLUMNS, pool
from analysis.models import load_arrays
from analysis.progress import track
from analysis.reporting.prose import prose
from analysis.reporting.tables import Scores
from analysis.settings import GazeSettings
from analysis.study.group import Group, participant_folds

_TEXT = prose(__file__)


def add_grid(group: Group) -> str:
    report, own = group.report, group.by_participant()
    group.add_means(own)
    own = own[own["subset"] == "all"]
    if any(not getattr(session.header.protocol, "shuffle", True) for session in group.sessions):
        report.warnings.append(f"Grid: {FIXED_ORDER}")
    report.table(error_table(own), _TEXT.within())
    errors = own[own["metric"] == "mean_distance_mm"].groupby("method")["value"].mean()
    within = errors[[group.settings.gaze.model, "mean"]].tolist()
    if len(group.people) < 2:
        return _TEXT.verdict(*within, [])
    with tempfile.TemporaryDirectory(prefix="scratch-", dir=report.folder) as scratch:
        group.extra += _across(group, pool(_sessions(group), Path(scratch)), Path(scratch))
    rows, method = pd.concat(group.extra), _of_windows(group).model
    group.add_means(rows)
    report.table(error_table(rows), _TEXT.across())
    distances = rows[rows["metric"] == "mean_distance_mm"].pivot_table("value", "participant", "method", sort=False)
    report.table(distances.rename_axis("Participant").reset_index(), "Mean distance in mm.")
    return _TEXT.verdict(*within, distances[[f"{method}-across", f"{method}-across-calibrated"]].mean().tolist())


def _of_windows(group: Group) -> GazeSettings:
    """Across participants only the windows are at hand."""
    options = group.settings.gaze
    return options.replace(model="auto") if options.model == CONTINUOUS else options


def _sessions(group: Group) -> Iterator[Samples]:
    for session, path in group.files(WINDOWS):
        saved = load_arrays(path)
        table = pd.DataFrame(saved["table"], columns=COLUMNS[1:]).assign(participant=session.participant)
        rate = saved["x"].shape[1] / group.settings.gaze.window_s
        yield Samples([saved["x"]], table, saved["ch_names"].tolist(), rate, group.report.simulated, [session.name])


def _across(group: Group, samples: Samples, scratch: Path) -> Iterator[pd.DataFrame]:
    options, seed, people = _of_windows(group), group.settings.seed, samples.table["participant"].to_numpy()
    for known, left_out in track(list(participant_folds(people)), "Training on other participants"):
        split = Split(*hold_out_last(samples.table, known), known[:0], "")
        names = dict.fromkeys([options.model, "ridge", "mean"])
        models = {
            f"{name}-across": fit_model(name, samples, samples.positions, split, options, seed, scratch)
            for name in names
        }
        for participant in left_out:
            rows = np.flatnonzero(people == participant)
            early = samples.table["block"].iloc[rows].rank(method="dense").to_numpy() <= options.calibration_blocks
            if early.all():
                continue
            tuned = {
                f"{options.model}-across-calibrated": calibrate(
                    models[f"{options.model}-across"], samples, rows[early], seed
                )
            }
            scores = Scores(participant, "gaze", "", samples.simulated)
            for name, model in (tuned | models).items():
                add_errors(scores, name, predict_rows(model, samples, rows[~early]), samples.table.iloc[rows[~early]])
            yield scores.table
