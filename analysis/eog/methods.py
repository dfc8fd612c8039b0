"""Run the methods that extract HEO and VEO from the forehead band.

- anchored, minus and calibrated are fixed spatial filters.
- ica-svm, ica-svm-trial and amuse-svm separate the sources, and choose components with an SVM.
- oracle and calibrated-halves use the reference electrodes, to show what the other methods could reach.

The modules that need scikit-learn are imported only when used, so that the fixed filters start quickly.
"""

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

CALIBRATION_LOWPASS_HZ = 20.0
"""The electrodes are low-passed at this cut-off before a calibrated filter is fitted."""

# The minus rule is rough, but an output that correlates less than this with it is not the eyes.
_MIN_CORRELATION_WITH_MINUS = 0.3


@dataclass
class Extraction:
    """What the methods gave. Each dictionary is keyed by the name of the method."""

    outputs: dict[str, np.ndarray] = field(default_factory=dict)
    """HEO and VEO (2, samples) in volts."""
    weights: dict[str, np.ndarray] = field(default_factory=dict)
    """The weights (2, 4) of the methods that are one fixed filter."""
    agreement: dict[str, np.ndarray] = field(default_factory=dict)
    """For each trial and direction (trials, 2), whether the blind choice was the best of that method's components."""
    problems: dict[str, str] = field(default_factory=dict)
    """Why a method's output is doubtful."""
    separations: dict[str, list["Separation"]] = field(default_factory=dict)
    """One separation for each trial, by FastICA and by AMUSE, fitted on the whole session or on that trial."""


def extract(
    band: Band,
    references: np.ndarray | None,
    saved: np.ndarray | None,
    settings: EogSettings,
    seed: int,
    only: str | None,
) -> Extraction:
    """Extract HEO and VEO by the method `only`, or by every method if that is None.

    `saved` holds the weights (2, 4) of an earlier calibration, if there is one. `references` is the conventional EOG
    (2, samples). It reaches only the oracle, the agreement and calibrated-halves, and never a blind method's output.
    """
    result = Extraction(weights={"anchored": anchored_weights(band), "minus": MINUS})
    if saved is not None:
        result.weights["calibrated"] = saved
    for method, weights in result.weights.items():
        if only in (None, method):
            eog = weights @ band.data
            result.outputs[method] = eog if method == "minus" else without_muscle(eog, band)
    if only not in result.weights:
        _add_separation_methods(result, band, references, settings, seed, only)
    if references is not None and saved is None and len(band.trials) > 1:
        result.outputs["calibrated-halves"] = _cross_calibrated(band, references)
    return result


def _add_separation_methods(
    result: Extraction, band: Band, references: np.ndarray | None, settings: EogSettings, seed: int, only: str | None
) -> None:
    """Add the outputs of the methods that choose among separated components."""
    from analysis.eog.choice import choose_best, choose_blindly, join
    from analysis.eog.separation import amuse
    from analysis.eog.svm import SHIPPED, Examples, EyeClassifier

    classifier = EyeClassifier(Examples.load(Path(settings.svm or SHIPPED)), band.sfreq, settings.ar_order)
    by_method = _separate(result, band, settings, seed, each_trial=only in (None, "ica-svm-trial"))
    for method, separations in by_method.items():
        if only not in (None, method):
            continue
        choices = choose_blindly(band, separations, classifier)
        result.outputs[method] = join(band, separations, choices)
        _check_against_minus_rule(result, band, method)
        if references is not None:
            result.agreement[method] = choices == choose_best(band, separations, references)

    if references is not None:
        best_choices = choose_best(band, by_method["ica-svm"], references)
        result.outputs["oracle"] = join(band, by_method["ica-svm"], best_choices)
        result.separations = {
            "fastica": by_method["ica-svm"],
            "amuse": by_method["amuse-svm"],
            "fastica-trial": by_method["ica-svm-trial"],
            "amuse-trial": [amuse(band.data[:, trial.span]) for trial in band.trials],
        }


def _separate(
    result: Extraction, band: Band, settings: EogSettings, seed: int, each_trial: bool
) -> dict[str, list["Separation"]]:
    """Return each method's separation for every trial, and note in `result` where FastICA did not converge.

    The session's FastICA stands in for a trial's own where that fails, and everywhere without `each_trial`.
    """
    from analysis.eog.separation import amuse, fast_ica

    session_ica = fast_ica(band.in_trials(band.data), seed, settings.ica_iterations)
    if not session_ica.converged:
        problem = (
            f"FastICA did not converge in {settings.ica_iterations} iterations, so ica-svm and the oracle are "
            "not reliable."
        )
        result.problems["ica-svm"] = problem
        result.problems["oracle"] = problem

    trial_icas = []
    failed_trials = []
    for number, trial in enumerate(track(band.trials, "Separating trials"), 1):
        ica = fast_ica(band.data[:, trial.span], seed, settings.ica_iterations) if each_trial else session_ica
        if not ica.converged:
            failed_trials.append(number)
            ica = session_ica
        trial_icas.append(ica)
    if failed_trials:
        result.problems["ica-svm-trial"] = (
            f"FastICA did not converge in trials {listing(failed_trials)}, so ica-svm-trial uses the whole session's "
            "components there."
        )
    return {
        "ica-svm": [session_ica] * len(band.trials),
        "ica-svm-trial": trial_icas,
        "amuse-svm": [amuse(band.in_trials(band.data))] * len(band.trials),
    }


def _check_against_minus_rule(result: Extraction, band: Band, method: str) -> None:
    """Note a problem if the method's HEO or VEO hardly correlates with that of the minus rule."""
    correlations = correlation(band.in_trials(result.outputs[method]), band.in_trials(MINUS @ band.data))
    findings = []
    for name, r in zip((HEO, VEO), correlations, strict=True):
        if r < _MIN_CORRELATION_WITH_MINUS:
            findings.append(f"its {name} has r = {r:.2f}")
    if findings:
        found = " and ".join(findings)
        doubt = f"The SVM of {method} probably chose a wrong component: against the minus rule, {found}."
        earlier = result.problems.get(method)
        result.problems[method] = f"{earlier} {doubt}" if earlier else doubt


def _cross_calibrated(band: Band, references: np.ndarray) -> np.ndarray:
    """Estimate what a calibration would give: filter each half of the trials with weights fitted on the other."""
    from analysis.eog.choice import fade_between

    half = len(band.trials) // 2
    first_half, second_half = band.trials[:half], band.trials[half:]
    lowpassed = band.lowpass(band.data, CALIBRATION_LOWPASS_HZ)
    weights = []
    for applied_to, fitted_on in ((first_half, second_half), (second_half, first_half)):
        samples = np.concatenate([np.arange(trial.start, trial.stop) for trial in fitted_on])
        fitted = calibrated_weights(lowpassed[:, samples], references[:, samples])
        weights += [fitted] * len(applied_to)
    eog = fade_between(band.data, band.trials, np.array(weights), band.sfreq)
    return without_muscle(eog, band)
