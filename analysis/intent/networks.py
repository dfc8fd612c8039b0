"""Training EEGNet as the paper did: each fold keeps its pass of best validation AUC, and the folds are averaged."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from analysis.backend import frozen, keras, tf
from analysis.intent.eegnet import eegnet, eegnet_2017
from analysis.intent.metrics import Folds, auc
from analysis.progress import track

BATCH = 64


@dataclass(frozen=True)
class Recipe:
    build: Callable[[int, int], Any]
    learning_rate: float
    passes: int
    sfreq: float | None = None


RECIPES = {"eegnet": Recipe(eegnet, 1e-3, 100), "eegnet-2017": Recipe(eegnet_2017, 9e-4, 200, 323.0)}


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
    trainer = _Trainer(recipe.build(x.shape[1], inputs.shape[1]), recipe.learning_rate, inputs, y)
    held_out = np.empty(len(x))
    for model, (train, test) in zip(track(models, f"Training {method}"), folds, strict=True):
        trainer.restart(model.get_weights())
        best = -1.0
        for _ in range(passes or recipe.passes):
            probabilities = trainer.one_pass(rng.permutation(train), test)
            if (score := auc(y[test], probabilities)) > best:
                best, held_out[test] = score, probabilities
                model.set_weights(trainer.model.get_weights())
    return Networks(models, resampling), held_out


class _Trainer:
    """One traced step serves every fold. `model.fit` would trace anew for each, and set up a pipeline every pass."""

    def __init__(self, model: Any, learning_rate: float, x: np.ndarray, y: np.ndarray) -> None:
        self.model, self._optimizer = model, keras.optimizers.Adam(learning_rate)
        self._optimizer.build(model.trainable_variables)
        self._fresh = [variable.numpy() for variable in self._optimizer.variables]
        inputs, labels = tf.constant(x), tf.constant(y, tf.int32)
        balance = tf.constant(len(y) / (2 * np.bincount(y)[y]), tf.float32)

        def step(batch: Any) -> None:
            with tf.GradientTape() as tape:
                predicted = model(tf.gather(inputs, batch), training=True)
                losses = keras.losses.sparse_categorical_crossentropy(tf.gather(labels, batch), predicted)
                loss = tf.reduce_mean(losses * tf.gather(balance, batch))
            self._optimizer.apply(tape.gradient(loss, model.trainable_variables), model.trainable_variables)

        indices = [tf.TensorSpec([None], tf.int64)]
        self._step = tf.function(step, input_signature=indices, autograph=False)
        self._predict = tf.function(
            lambda rows: model(tf.gather(inputs, rows))[:, 1], input_signature=indices, autograph=False
        )

    def restart(self, weights: list[np.ndarray]) -> None:
        self.model.set_weights(weights)
        self._optimizer.set_weights(self._fresh)

    def one_pass(self, train: np.ndarray, test: np.ndarray) -> np.ndarray:
        for batch in np.array_split(train, -(-len(train) // BATCH)):
            self._step(batch)
        return self._predict(test).numpy()
