"""Choosing each trial's HEO and VEO components, blindly or with the reference, and joining them."""

import numpy as np

from analysis.eog.band import MINUS, Band, Trial
from analysis.eog.jammes import LOWPASS_HZ, count_blinks
from analysis.eog.separation import Separation
from analysis.eog.svm import EyeClassifier
from analysis.signals import correlation

_FADE_S = 1.0


def veo_candidates(separation: Separation, smooth: np.ndarray, sfreq: float) -> np.ndarray:
    """The two components with the most blinks."""
    counts = [count_blinks(component, sfreq) for component in separation.unmixing @ smooth]
    return np.argsort(counts, kind="stable")[-2:]


def choose_blindly(band: Band, separations: list[Separation], classifier: EyeClassifier) -> np.ndarray:
    """(trials, 2) indices of components. Where trials share one separation, its blinks are counted over all of them.

    The paper takes HEO from the two components with fewer blinks. On real recordings the horizontal component
    nearly always has a trace of every blink, so here the VEO candidate that lost may be HEO too.
    """
    smooth = band.lowpass(band.data, LOWPASS_HZ)
    shared = all(separation is separations[0] for separation in separations)
    session = veo_candidates(separations[0], band.in_trials(smooth), band.sfreq) if shared else None
    choices = np.empty((len(band.trials), 2), int)
    for index, (trial, separation) in enumerate(zip(band.trials, separations, strict=True)):
        data = band.data[:, trial.span]
        heo, veo = (classifier.probabilities(separation.weights(d) @ data, MINUS[d] @ data) for d in (0, 1))
        blinking = veo_candidates(separation, smooth[:, trial.span], band.sfreq) if session is None else session
        vertical = blinking[veo[blinking].argmax()]
        heo[vertical] = -1
        choices[index] = heo.argmax(), vertical
    return choices


def choose_best(band: Band, separations: list[Separation], references: np.ndarray) -> np.ndarray:
    """The oracle: in each trial, the component that follows the reference best."""
    polarity = np.sign(correlation(MINUS @ band.data, references))  # a reference may be wired either way round
    return np.array(
        [
            [
                (
                    polarity[d]
                    * correlation(separation.weights(d) @ band.data[:, trial.span], references[d, trial.span])
                ).argmax()
                for d in (0, 1)
            ]
            for trial, separation in zip(band.trials, separations, strict=True)
        ]
    )


def join(band: Band, separations: list[Separation], choices: np.ndarray) -> np.ndarray:
    weights = [[s.weights(d)[choice[d]] for d in (0, 1)] for s, choice in zip(separations, choices, strict=True)]
    return fade_between(band.data, band.trials, np.array(weights), band.sfreq)


def fade_between(data: np.ndarray, trials: list[Trial], weights: np.ndarray, sfreq: float) -> np.ndarray:
    """Each trial has its own (2, 4) weights. They change gradually from one to the next, so there is no step."""
    margins = [min(_FADE_S * sfreq / 2, (trial.stop - trial.start) / 4) for trial in trials]
    knots = np.ravel(
        [(trial.start + margin, trial.stop - margin) for trial, margin in zip(trials, margins, strict=True)]
    )
    samples, eog = np.arange(data.shape[1]), np.zeros((2, data.shape[1]))
    for direction, electrode in np.ndindex(2, 4):
        eog[direction] += np.interp(samples, knots, weights[:, direction, electrode].repeat(2)) * data[electrode]
    return eog
