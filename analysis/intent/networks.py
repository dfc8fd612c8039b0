"""Training EEGNet as the paper did: each fold keeps its pass of best validation AUC, and the folds are averaged."""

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

_LONGEST_STACKED = 1200


@dataclass(frozen=True)
class Recipe:
    build: Callable[[int, int], Any]
    stacked: Callable[..., Any]
    arrange: Callable[[np.ndarray], np.ndarray]
    """The epochs as `stacked` takes them."""
    learning_rate: float
    passes: int
    sfreq: float | None = None


RECIPES = {
    "eegnet": Recipe(eegnet, stacked.eegnet, stacked.tiles, 1e-3, 100),
    "eegnet-2017": Recipe(eegnet_2017, stacked.eegnet_2017, np.asarray, 9e-4, 200, 323.0),
}


@dataclass(frozen=True)
class Networks:
    models: list[Any]
    resampling: np.ndarray
    """(times in, times out), with the scale of the training data folded in."""

    @cached_property
    def _forward(self) -> Any:
        return frozen(self.models)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_forward"}

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self._forward(_inputs(x, self.resampling)).numpy()[:, 1].astype(float)


def _inputs(x: np.ndarray, resampling: np.ndarray) -> np.ndarray:
    return (x @ resampling).transpose(0, 2, 1).astype("float32")


def _resampling(n_times: int, sfreq: float, wanted: float | None) -> np.ndarray:
    """Interpolation within the epoch, so that nothing from outside it can enter. It never raises the rate."""
    if not wanted or wanted >= sfreq:
        return np.eye(n_times)
    times = np.linspace(0, n_times - 1, round(n_times * wanted / sfreq))
    return make_interp_spline(np.arange(n_times), np.eye(n_times), k=1)(times).T


def fit_networks(
    method: str, x: np.ndarray, y: np.ndarray, sfreq: float, folds: Folds, seed: int, passes: int | None = None
) -> tuple[Networks, np.ndarray]:
    recipe, rng = RECIPES[method], np.random.default_rng(seed)
    keras.utils.set_random_seed(seed)
    resampling = _resampling(x.shape[2], sfreq, recipe.sfreq) / x.std()
    inputs = _inputs(x, resampling)
    models = [recipe.build(x.shape[1], inputs.shape[1]) for _ in folds]
    trainer: Together | InTurn
    if (times := inputs.shape[1]) <= _LONGEST_STACKED:
        forward = partial(recipe.stacked, times=times)
        trainer = Together(models, forward, recipe.arrange(inputs), y, recipe.learning_rate, rng)
    else:
        trainer = InTurn(models, inputs, y, recipe.learning_rate)
    held_out, best, tests = np.empty(len(x)), [-1.0] * len(folds), [test for _, test in folds]
    for _ in track(range(passes or recipe.passes), f"Training {method}"):
        answers = trainer.one_pass([rng.permutation(train) for train, _ in folds], tests)
        for fold, (test, probabilities) in enumerate(zip(tests, answers, strict=True)):
            if (score := auc(y[test], probabilities)) > best[fold]:
                best[fold], held_out[test] = score, probabilities
                models[fold].set_weights(trainer.weights(fold))
    return Networks(models, resampling), held_out
