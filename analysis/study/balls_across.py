"""Decoding intent in one participant with a classifier that was trained on the others."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.intent.classifier import fit_classifier
from analysis.intent.metrics import auc, auc_interval
from analysis.models import load_arrays
from analysis.reporting.tables import Scores
from analysis.signals import bin_means
from analysis.study.group import Group, participant_folds

_MOST_BINS = 20


class _Features(NamedTuple):
    participant: str
    x: np.ndarray
    """(epochs, channels, times)."""
    ch_names: list[str]
    intentional: np.ndarray


def decode_across(group: Group) -> pd.Series:
    """Each participant's AUC, by the linear default on the channels that everyone has."""
    sessions = _read_features(group)
    if len({session.participant for session in sessions}) < 2:
        return pd.Series(dtype=float)
    shared = [name for name in sessions[0].ch_names if all(name in session.ch_names for session in sessions)]
    if not shared:
        return pd.Series(dtype=float)
    bins = min(session.x.shape[2] for session in sessions)
    x = np.concatenate([_on_shared_grid(session, shared, bins) for session in sessions])
    y = np.concatenate([session.intentional for session in sessions]).astype(int)
    people = np.concatenate([[session.participant] * len(session.x) for session in sessions])
    intent = group.settings.intent
    found = {}
    for train, left_out in participant_folds(people):
        if np.bincount(y[train], minlength=2).min() < intent.min_epochs:
            continue
        classifier = fit_classifier("auto", x[train], y[train], bins / intent.window_s, intent, group.settings.seed)
        for participant in map(str, left_out):
            labels = y[people == participant]
            if len(set(labels)) < 2:
                continue
            probability = classifier.predict(x[people == participant])
            found[participant] = auc(labels, probability)
            scores = Scores(participant, "intent", "", group.report.simulated)
            scores.add("auto-across", "all", "auc", found[participant], len(labels), auc_interval(labels, probability))
            group.extra.append(scores.table)
    return pd.Series(found, dtype=float)


def _read_features(group: Group) -> list[_Features]:
    sessions = []
    for session, path in group.files("features.npz"):
        saved = load_arrays(path)
        n_times = saved["x"].shape[2]
        x = saved["x"] @ bin_means(n_times, min(_MOST_BINS, n_times))
        sessions.append(_Features(session.participant, x, saved["ch_names"].tolist(), saved["conditions"] != "CT"))
    return sessions


def _on_shared_grid(session: _Features, channels: list[str], bins: int) -> np.ndarray:
    x = session.x[:, [session.ch_names.index(name) for name in channels]]
    return x if x.shape[2] == bins else x @ bin_means(x.shape[2], bins)
