"""Choose each trial's HEO and VEO among the separated components, and join the choices into continuous signals.

A direction is 0 for HEO and 1 for VEO. `separations` has one entry for each of the band's trials.
"""

import numpy as np

from analysis.eog.band import MINUS, Band, Trial
from analysis.eog.jammes import LOWPASS_HZ, count_blinks
from analysis.eog.separation import Separation
from analysis.eog.svm import EyeClassifier
from analysis.signals import correlation

# The weights change over this time between adjacent trials, but over at most a quarter of each.
_FADE_S = 1.0


def _veo_candidates(separation: Separation, lowpassed: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the indices of the two components with the most blinks."""
    counts = [count_blinks(component, sfreq) for component in separation.unmixing @ lowpassed]
    return np.argsort(counts, kind="stable")[-2:]


def choose_blindly(band: Band, separations: list[Separation], classifier: EyeClassifier) -> np.ndarray:
    """Choose components with the SVM, without the reference electrodes. Return their indices (trials, 2).

    VEO is one of the two components with the most blinks. Where all trials share one separation, the blinks are
    counted over all of them. The paper takes HEO from the other two components. But on real recordings the horizontal
    component nearly always has a trace of every blink, so here the VEO candidate that lost may be HEO too.
    """
    lowpassed = band.lowpass(band.data, LOWPASS_HZ)
    shared_candidates = None
    if all(separation is separations[0] for separation in separations):
        shared_candidates = _veo_candidates(separations[0], band.in_trials(lowpassed), band.sfreq)

    choices = np.empty((len(band.trials), 2), int)
    for index, (trial, separation) in enumerate(zip(band.trials, separations, strict=True)):
        data = band.data[:, trial.span]
        heo_likeness = classifier.probabilities(separation.weights(0) @ data, MINUS[0] @ data)
        veo_likeness = classifier.probabilities(separation.weights(1) @ data, MINUS[1] @ data)
        candidates = shared_candidates
        if candidates is None:
            candidates = _veo_candidates(separation, lowpassed[:, trial.span], band.sfreq)
        veo_component = candidates[veo_likeness[candidates].argmax()]
        heo_likeness[veo_component] = -1  # One component cannot be both.
        choices[index] = heo_likeness.argmax(), veo_component
    return choices


def choose_best(band: Band, separations: list[Separation], references: np.ndarray) -> np.ndarray:
    """Choose as the oracle: the components (trials, 2) that correlate best with the references (2, samples)."""
    # A reference may be wired either way round.
    polarity = np.sign(correlation(MINUS @ band.data, references))
    choices = np.empty((len(band.trials), 2), int)
    for index, (trial, separation) in enumerate(zip(band.trials, separations, strict=True)):
        for direction in (0, 1):
            components = separation.weights(direction) @ band.data[:, trial.span]
            correlations = polarity[direction] * correlation(components, references[direction, trial.span])
            choices[index, direction] = correlations.argmax()
    return choices


def join(band: Band, separations: list[Separation], choices: np.ndarray) -> np.ndarray:
    """Return HEO and VEO (2, samples) of the whole recording, from each trial's chosen components (trials, 2)."""
    weights = [
        (separation.weights(0)[heo_component], separation.weights(1)[veo_component])
        for separation, (heo_component, veo_component) in zip(separations, choices, strict=True)
    ]
    return fade_between(band.data, band.trials, np.array(weights), band.sfreq)


def fade_between(data: np.ndarray, trials: list[Trial], weights: np.ndarray, sfreq: float) -> np.ndarray:
    """Apply each trial's own weights (trials, 2, 4) to `data` (4, samples), and return HEO and VEO (2, samples).

    The weights change gradually from one trial to the next, so that the output has no steps.
    """
    knots = []
    for trial in trials:
        margin = min(_FADE_S * sfreq / 2, (trial.stop - trial.start) / 4)
        knots += [trial.start + margin, trial.stop - margin]
    samples = np.arange(data.shape[1])
    eog = np.zeros((2, data.shape[1]))
    for direction, electrode in np.ndindex(2, 4):
        weight_at_knots = weights[:, direction, electrode].repeat(2)
        eog[direction] += np.interp(samples, knots, weight_at_knots) * data[electrode]
    return eog
