"""Correcting a whole recording by one of the methods, and saying what the user must know about the result."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from analysis.ocular.causal import CausalCorrection
from analysis.ocular.ica import subtract_components
from analysis.ocular.regression import subtract_by_regression
from analysis.ocular.regressors import Regressors, make_regressors
from analysis.ocular.roles import Roles
from analysis.signals import Spans, unbroken_stretches
from protocols.errors import OculabError, listing

METHODS = ("regression", "ica", "causal")
"""The first is the default."""

LEAST_S = 5.0
_CHUNK_SAMPLES = 8192


class Outcome(NamedTuple):
    """Whether a correction changed the signals, and what the user must know about it."""

    is_corrected: bool
    warnings: list[str]


def correct(
    data: np.ndarray,
    info: Any,
    roles: Roles,
    spans: Spans,
    edges: Sequence[int],
    method: str,
    regressors: Regressors | None = None,
) -> Outcome:
    """Correct the EEG rows of (channels, samples) in place.

    `spans` are the good samples, which are learnt from. `edges` are the first and last sample and the breaks.
    """
    sfreq = info["sfreq"]
    seconds = sum(stop - start for start, stop in spans) / sfreq
    if seconds < LEAST_S:
        raise OculabError(
            f"A correction needs {LEAST_S:g} s outside BAD spans to learn from, and the Raw has {seconds:.1f} s. "
            "Correct the whole recording before you crop it."
        )
    warnings = list(roles.warnings)
    if method == "causal":
        return Outcome(True, warnings + _correct_causally(data, info, roles, edges))

    regressors = regressors or make_regressors(data, sfreq, roles, spans)
    if not len(regressors.leads) + len(regressors.blinks) + len(regressors.gaze):
        warnings.append("No EOG, frontal electrode, gaze or clear blink shows the eyes, so nothing was corrected.")
        return Outcome(False, warnings)
    if not len(regressors.leads) and not len(regressors.gaze):
        warnings.append("No EOG, frontal electrode or gaze shows eye movements, so only blinks were removed.")
    if method == "ica":
        is_corrected = subtract_components(data, sfreq, roles, spans, regressors) > 0
        if not is_corrected:
            warnings.append("No component follows the eyes, so nothing was corrected.")
        return Outcome(is_corrected, warnings)
    spoilt_s = subtract_by_regression(data, sfreq, roles, spans, regressors)
    if spoilt_s:
        warnings.append(
            f"For {spoilt_s:.0f} s the eyes' electrodes have artefacts that are too large for the eyes. The correction "
            "spreads those into the EEG, so reject epochs by their range afterwards."
        )
    if roles.frontal and not roles.eog:
        warnings.append(_stood_in(info, roles.frontal))
    return Outcome(True, warnings)


def _stood_in(info: Any, rows: list[int]) -> str:
    names = listing([info.ch_names[row] for row in rows])
    return f"The eyes were measured at {names}. Do not analyse the EEG there, since it is removed too."


def _correct_causally(data: np.ndarray, info: Any, roles: Roles, edges: Sequence[int]) -> list[str]:
    """A blink cannot be cut out before it is over, so a frontal electrode tells it from vertical gaze here."""
    rows = roles.eog + roles.frontal[:1] if roles.eog else roles.frontal
    if not rows:
        raise OculabError(
            'The causal correction needs EOG channels or electrodes near the eyes, such as Fp1. Use "regression".'
        )
    correction = CausalCorrection(len(roles.corrected), len(rows), info["sfreq"])
    finite = np.all([np.isfinite(data[row]) for row in rows + roles.scalp], axis=0)
    for start, stop in unbroken_stretches(finite, edges):
        correction.restart()
        for chunk in range(start, stop, _CHUNK_SAMPLES):
            part = slice(chunk, min(chunk + _CHUNK_SAMPLES, stop))
            data[roles.corrected, part] = correction(data[roles.corrected, part], data[rows, part])
    frontal = [row for row in rows if row in roles.frontal]
    return [_stood_in(info, frontal)] if frontal else []
