"""Train EEGNet as the paper did: each fold keeps the pass with its best validation AUC, and the folds are averaged.

A pass is one round through the training data. It is not called an epoch here, since that word means a piece of EEG.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from analysis.backend import frozen, keras
from analysis.intent import stacked
from analysis.intent.eegnet import eegnet, eegnet_2017
from analysis.intent.metrics import Folds, auc
from analysis.intent.trainers import InTurn, Together
from analysis.progress import track

# For longer epochs the matrices of the stacked form would be huge, so Keras trains the folds in turn.
_MAX_STACKED_SAMPLES = 1200


@dataclass(frozen=True)
class Recipe:
    """How to build and train one version of EEGNet."""

    build: Callable[[int, int], Any]
    """Builds the Keras model for a number of channels and of times."""
    stacked: Callable[..., Any]
    """The same network in the form of `analysis.intent.stacked`."""
    arrange: Callable[[np.ndarray], np.ndarray]
    """Rearranges epochs (epochs, times, channels) into what `stacked` takes."""
    learning_rate: float
    passes: int
    sfreq: float | None = None
    """Faster epochs are resampled to this rate."""


RECIPES = {
    "eegnet": Recipe(eegnet, stacked.eegnet, stacked.tiles, learning_rate=1e-3, passes=100),
    "eegnet-2017": Recipe(eegnet_2017, stacked.eegnet_2017, np.asarray, learning_rate=9e-4, passes=200, sfreq=323.0),
}


@dataclass(frozen=True)
class Networks:
    """The folds' trained Keras models, whose probabilities are averaged."""

    models: list[Any]
    resampling: np.ndarray
    """A matrix (times in, times out) that resamples an epoch and divides it by the SD of the training data."""

    @cached_property
    def _forward(self) -> Any:
        return frozen(self.models)

    def __getstate__(self) -> dict[str, Any]:
        """Leave the compiled function out of copies and pickles. It is made again when needed."""
        return {name: value for name, value in vars(self).items() if name != "_forward"}

    def predict(self, x: np.ndarray) -> np.ndarray:
        """Return the probability of class 1 for each of the epochs `x` (epochs, channels, times)."""
        probabilities = self._forward(_network_inputs(x, self.resampling)).numpy()
        return probabilities[:, 1].astype(float)


def _network_inputs(x: np.ndarray, resampling: np.ndarray) -> np.ndarray:
    """Resample and scale the epochs, and return them as (epochs, times, channels)."""
    return (x @ resampling).transpose(0, 2, 1).astype("float32")


def _resampling_matrix(n_times: int, sfreq: float, wanted_sfreq: float | None) -> np.ndarray:
    """Return a matrix that interpolates within the epoch, so nothing from outside enters. It never raises the rate."""
    if not wanted_sfreq or wanted_sfreq >= sfreq:
        return np.eye(n_times)
    new_samples = np.linspace(0, n_times - 1, round(n_times * wanted_sfreq / sfreq))
    interpolate = make_interp_spline(np.arange(n_times), np.eye(n_times), k=1)
    return interpolate(new_samples).T


def fit_networks(
    method: str, x: np.ndarray, y: np.ndarray, sfreq: float, folds: Folds, seed: int, passes: int | None = None
) -> tuple[Networks, np.ndarray]:
    """Train a network on each fold. Return the networks, and each epoch's out-of-fold probability."""
    recipe = RECIPES[method]
    rng = np.random.default_rng(seed)
    keras.utils.set_random_seed(seed)
    resampling = _resampling_matrix(x.shape[2], sfreq, recipe.sfreq) / x.std()
    inputs = _network_inputs(x, resampling)
    _, n_times, n_channels = inputs.shape
    models = [recipe.build(n_channels, n_times) for _ in folds]

    trainer: Together | InTurn
    if n_times <= _MAX_STACKED_SAMPLES:
        forward = partial(recipe.stacked, n_times=n_times)
        trainer = Together(models, forward, recipe.arrange(inputs), y, recipe.learning_rate, rng)
    else:
        trainer = InTurn(models, inputs, y, recipe.learning_rate)

    validation_sets = [test for _, test in folds]
    held_out = np.empty(len(x))
    best_aucs = [-1.0] * len(folds)
    for _ in track(range(passes or recipe.passes), f"Training {method}"):
        training_sets = [rng.permutation(train) for train, _ in folds]
        probabilities = trainer.one_pass(training_sets, validation_sets)
        for fold, validation in enumerate(validation_sets):
            validation_auc = auc(y[validation], probabilities[fold])
            if validation_auc > best_aucs[fold]:
                best_aucs[fold] = validation_auc
                held_out[validation] = probabilities[fold]
                models[fold].set_weights(trainer.weights(fold))
    return Networks(models, resampling), held_out
