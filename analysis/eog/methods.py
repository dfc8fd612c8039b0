"""Every way from the forehead to HEO and VEO, side by side."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from analysis.eog.band import MINUS, Band
from analysis.eog.filters import anchored_weights, calibrated_weights, without_muscle
from analysis.progress import track
from analysis.settings import EogSettings
from analysis.signals import correlation
from protocols.errors import listing
from protocols.rig.channels import HEO, VEO

if TYPE_CHECKING:
    from analysis.eog.separation import Separation

_LEAST_R = 0.3


@dataclass
class Extraction:
    outputs: dict[str, np.ndarray] = field(default_factory=dict)
    """By method, (2, samples) in volts."""
    weights: dict[str, np.ndarray] = field(default_factory=dict)
    """(2, 4) for the methods that are one fixed filter."""
    agreement: dict[str, np.ndarray] = field(default_factory=dict)
    """(trials, 2): whether the blind choice was the best of its own components."""
    problems: dict[str, str] = field(default_factory=dict)
    separations: dict[str, list["Separation"]] = field(default_factory=dict)
    """FastICA and AMUSE, on the session and on each trial, as one separation a trial."""


def extract(
    band: Band,
    references: np.ndarray | None,
    saved: np.ndarray | None,
    settings: EogSettings,
    seed: int,
    only: str | None,
) -> Extraction:
    """`references` reach only the oracle, the agreement, and the estimate of what a calibration would give."""
    result = Extraction(weights={"anchored": anchored_weights(band), "minus": MINUS})
    if saved is not None:
        result.weights["calibrated"] = saved
    for method, weights in result.weights.items():
        if only in (None, method):
            eog = weights @ band.data
            result.outputs[method] = eog if method == "minus" else without_muscle(eog, band)
    if only not in result.weights:
        _add_separations(result, band, references, settings, seed, only)
    if references is not None and saved is None and len(band.trials) > 1:
        result.outputs["calibrated-halves"] = _cross_calibrated(band, references)
    return result


def _add_separations(
    result: Extraction, band: Band, references: np.ndarray | None, settings: EogSettings, seed: int, only: str | None
) -> None:
    from analysis.eog.choice import choose_best, choose_blindly, join
    from analysis.eog.separation import amuse, fast_ica
    from analysis.eog.svm import SHIPPED, Examples, EyeClassifier

    classifier = EyeClassifier(Examples.load(Path(settings.svm or SHIPPED)), band.sfreq, settings.ar_order)
    session = fast_ica(band.in_trials(band.data), seed, settings.ica_iterations)
    by_trial = [
        fast_ica(band.data[:, trial.span], seed, settings.ica_iterations)
        if only in (None, "ica-svm-trial")
        else session
        for trial in track(band.trials, "Separating trials")
    ]
    if not session.converged:
        result.problems["ica-svm"] = result.problems["oracle"] = (
            f"FastICA did not converge in {settings.ica_iterations} iterations, so ica-svm and the oracle are "
            "not reliable."
        )
    if failed := [number for number, separation in enumerate(by_trial, 1) if not separation.converged]:
        result.problems["ica-svm-trial"] = (
            f"FastICA did not converge in trials {listing(failed)}; ica-svm-trial uses the session's there."
        )
    separations = {
        "ica-svm": [session] * len(by_trial),
        "ica-svm-trial": [separation if separation.converged else session for separation in by_trial],
        "amuse-svm": [amuse(band.in_trials(band.data))] * len(by_trial),
    }
    if references is not None:
        own = [amuse(band.data[:, trial.span]) for trial in band.trials]
        whole = {"fastica": separations["ica-svm"], "amuse": separations["amuse-svm"]}
        result.separations = whole | {"fastica-trial": separations["ica-svm-trial"], "amuse-trial": own}
    for method, each in separations.items():
        if only not in (None, method):
            continue
        choices = choose_blindly(band, each, classifier)
        result.outputs[method] = join(band, each, choices)
        if unlike := _unlike_the_minus_rule(band, result.outputs[method]):
            doubt = f"The SVM of {method} probably chose a wrong component: against the minus rule, {unlike}."
            result.problems[method] = f"{result.problems.get(method, '')} {doubt}".strip()
        if references is not None:
            result.agreement[method] = choices == choose_best(band, each, references)
    if references is not None:
        result.outputs["oracle"] = join(
            band, separations["ica-svm"], choose_best(band, separations["ica-svm"], references)
        )


def _unlike_the_minus_rule(band: Band, eog: np.ndarray) -> str:
    """The minus rule is rough, but whatever hardly follows it is not the eyes."""
    values = correlation(band.in_trials(eog), band.in_trials(MINUS @ band.data))
    return " and ".join(
        f"its {name} has r = {r:.2f}" for name, r in zip((HEO, VEO), values, strict=True) if r < _LEAST_R
    )


def _cross_calibrated(band: Band, references: np.ndarray) -> np.ndarray:
    """Each half of the trials, through a filter that was fitted on the other half."""
    from analysis.eog.choice import fade_between

    half = len(band.trials) // 2
    smooth, weights = band.lowpass(band.data, 20.0), []
    for fitted_on, count in ((band.trials[half:], half), (band.trials[:half], len(band.trials) - half)):
        samples = np.concatenate([np.arange(trial.start, trial.stop) for trial in fitted_on])
        weights += [calibrated_weights(smooth[:, samples], references[:, samples])] * count
    return without_muscle(fade_between(band.data, band.trials, np.array(weights), band.sfreq), band)
