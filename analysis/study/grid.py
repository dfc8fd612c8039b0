"""Gaze error across participants: on their own data, trained on the others, and after a short calibration."""

from collections.abc import Iterator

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
from analysis.signals import bin_means
from analysis.study.group import Group, participant_folds

_TEXT = prose(__file__)
_LEAST_CHANNELS = 2  # Two channels are the fewest that can tell two axes of gaze apart.


def add_grid(group: Group) -> str:
    """Write the grid's section of a study's report, and return its part of the verdict."""
    within = _add_within(group)
    if len(group.people) < 2:
        return _TEXT.verdict(*within, [], "Training on other people needs two participants.")
    channels, n_times = _shared_shape(group)
    if len(channels) < _LEAST_CHANNELS:
        return _TEXT.verdict(*within, [], "Training on other people needs electrodes that every session has.")
    group.extra += _across(group, pool(_sessions(group, channels, n_times), group.scratch))
    if not group.extra:
        return _TEXT.verdict(*within, [], "Testing on other people needs more blocks than the calibration takes.")
    rows = pd.concat(group.extra)
    group.add_means(rows)
    group.report.table(error_table(rows), _TEXT.across(len(channels)))
    distances = rows[rows["metric"] == "mean_distance_mm"].pivot_table("value", "participant", "method", sort=False)
    group.report.table(distances.rename_axis("Participant").reset_index(), "Mean distance in mm.")
    method = _window_settings(group).model
    across = distances[[f"{method}-across", f"{method}-across-calibrated"]].mean().tolist()
    return _TEXT.verdict(*within, across, "")


def _add_within(group: Group) -> list[float]:
    """Add the errors within participants. Returns those of the chosen model and of guessing the mean, in mm."""
    own = group.by_participant()
    group.add_means(own)
    own = own[own["subset"] == "all"]
    if any(not getattr(session.header.protocol, "shuffle", True) for session in group.sessions):
        group.report.warnings.append(f"Grid: {FIXED_ORDER}")
    group.report.table(error_table(own), _TEXT.within())
    errors = own[own["metric"] == "mean_distance_mm"].groupby("method")["value"].mean()
    return errors[[group.settings.gaze.model, "mean"]].tolist()


def _window_settings(group: Group) -> GazeSettings:
    """Across participants only the windows are at hand, so the continuous decoder cannot be used."""
    options = group.settings.gaze
    return options.replace(model="auto") if options.model == CONTINUOUS else options


def _shared_shape(group: Group) -> tuple[list[str], int]:
    """The channels that every session has, and the samples in a window of the session with the lowest rate."""
    names = []
    lengths = []
    for _, path in group.files(WINDOWS):
        saved = load_arrays(path)
        names.append(saved["ch_names"].tolist())
        lengths.append(saved["x"].shape[1])
    return [name for name in names[0] if all(name in others for others in names)], min(lengths)


def _sessions(group: Group, channels: list[str], n_times: int) -> Iterator[Samples]:
    for session, path in group.files(WINDOWS):
        saved = load_arrays(path)
        names = saved["ch_names"].tolist()
        windows = saved["x"][:, :, [names.index(name) for name in channels]]
        if windows.shape[1] != n_times:
            windows = bin_means(windows.shape[1], n_times).T.astype(np.float32) @ windows
        table = pd.DataFrame(saved["table"], columns=COLUMNS[1:]).assign(participant=session.participant)
        rate = n_times / group.settings.gaze.window_s
        yield Samples([windows], table, channels, rate, group.report.simulated, [session.name])


def _across(group: Group, samples: Samples) -> Iterator[pd.DataFrame]:
    """Each participant's errors with models that were trained on other people."""
    options = _window_settings(group)
    seed = group.settings.seed
    people = samples.table["participant"].to_numpy()
    for known, left_out in track(list(participant_folds(people)), "Training on other participants"):
        train, validation = hold_out_last(samples.table, known)
        split = Split(train, validation, known[:0], "")
        models = {
            f"{name}-across": fit_model(name, samples, samples.positions, split, options, seed, None)
            for name in dict.fromkeys([options.model, "ridge", "mean"])
        }
        for participant in left_out:
            rows = np.flatnonzero(people == participant)
            blocks = samples.table["block"].iloc[rows].rank(method="dense").to_numpy()
            calibration = rows[blocks <= options.calibration_blocks]
            test = rows[blocks > options.calibration_blocks]
            if not len(test):
                continue
            calibrated = calibrate(models[f"{options.model}-across"], samples, calibration, seed)
            scores = Scores(participant, "gaze", "", samples.simulated)
            for name, model in ({f"{options.model}-across-calibrated": calibrated} | models).items():
                add_errors(scores, name, predict_rows(model, samples, test), samples.table.iloc[test])
            yield scores.table
