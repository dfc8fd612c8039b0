"""Two ways to take every fold's network through one pass of its training data."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from sklearn.utils.class_weight import compute_sample_weight

from analysis.backend import keras, tf
from analysis.intent.eegnet import MOMENTUM
from analysis.intent.stacked import Call

BATCH = 64
_LEAST_MASKS = 2**20
Rows = Sequence[np.ndarray]


def _balance(y: np.ndarray) -> np.ndarray:
    return compute_sample_weight("balanced", y).astype("float32")


def _batches(rows: Rows) -> np.ndarray:
    """(steps, folds, epochs). All have one size, so the last repeats a few of the first epochs."""
    longest = max(map(len, rows))
    steps = -(-longest // BATCH)
    return np.stack([np.resize(each, (steps, -(-longest // steps))) for each in rows], axis=1)


class Together:
    """All folds as one graph, which shares the cost of starting each small operation."""

    def __init__(
        self,
        models: list[Any],
        forward: Callable[[Call, Any], Any],
        x: np.ndarray,
        y: np.ndarray,
        learning_rate: float,
        rng: np.random.Generator,
    ) -> None:
        self._models, self._forward, self._rng = models, forward, rng
        self._x, self._y, self._balance = tf.constant(x), tf.constant(y, tf.int32), tf.constant(_balance(y))
        self._weights, self._moving = self._stack("trainable_weights"), self._stack("non_trainable_weights")
        self._variables = tf.nest.flatten(self._weights)
        self._optimizer = keras.optimizers.Adam(learning_rate)
        self._optimizer.build(self._variables)
        self._step, self._predict = (tf.function(each, autograph=False) for each in (self._one_step, self._answer))

    def _stack(self, kind: str) -> dict[str, list[Any]]:
        stacked: dict[str, list[Any]] = {}
        for layers in zip(*(model.layers for model in self._models), strict=True):
            for each in zip(*(getattr(layer, kind) for layer in layers), strict=True):
                variable = keras.Variable(np.stack([weight.numpy() for weight in each]))
                if limit := each[0].constraint:
                    variable.constraint = keras.constraints.MaxNorm(limit.max_value, axis=1)
                stacked.setdefault(layers[0].name, []).append(variable)
        return stacked

    def _one_step(self, batch: Any, draws: Any) -> None:
        places = iter(tf.unstack(draws))

        def dropout(x: Any, rate: float) -> Any:
            """To spare a draw in every step, each mask is cut from one long draw at a random place."""
            size = x.shape.num_elements()
            masks = ((self._rng.random(size + _LEAST_MASKS, "float32") >= rate) / (1 - rate)).astype("float32")
            return x * tf.reshape(tf.slice(masks, [next(places)], [size]), x.shape)

        with tf.GradientTape() as tape:
            call = Call(tf.nest.map_structure(tf.convert_to_tensor, self._weights), dropout=dropout)
            logits = self._forward(call, tf.gather(self._x, batch))
            losses = tf.nn.sparse_softmax_cross_entropy_with_logits(tf.gather(self._y, batch), logits)
            loss = tf.reduce_sum(losses * tf.gather(self._balance, batch)) / batch.shape[1]
        gradients = tape.gradient(loss, self._variables, unconnected_gradients="zero")
        self._optimizer.apply(gradients, self._variables)
        for variable, value in zip(tf.nest.flatten(self._moving), tf.nest.flatten(call.measured), strict=True):
            variable.assign(MOMENTUM * variable + (1 - MOMENTUM) * value)

    def _answer(self, batch: Any) -> Any:
        call = Call(*tf.nest.map_structure(tf.convert_to_tensor, (self._weights, self._moving)))
        return tf.nn.softmax(self._forward(call, tf.gather(self._x, batch)))[..., 1]

    def one_pass(self, train: Rows, test: Rows) -> Rows:
        for batch in _batches(train):
            self._step(batch, self._rng.integers(_LEAST_MASKS, size=3))
        answers = np.hstack([self._predict(batch).numpy() for batch in _batches(test)])
        return [found[: len(rows)] for found, rows in zip(answers, test, strict=True)]

    def weights(self, fold: int) -> list[np.ndarray]:
        names = [layer.name for layer in self._models[fold].layers if layer.weights]
        return [each.numpy()[fold] for name in names for each in self._weights[name] + self._moving.get(name, [])]


class InTurn:
    """Keras's own way, for epochs so long that their convolutions would make huge matrices."""

    def __init__(self, models: list[Any], x: np.ndarray, y: np.ndarray, learning_rate: float) -> None:
        self._x, self._y, self._balance = x, y, _balance(y)
        self._copies = [keras.models.clone_model(model) for model in models]
        for copy in self._copies:
            copy.compile(keras.optimizers.Adam(learning_rate), "sparse_categorical_crossentropy")

    def one_pass(self, train: Rows, test: Rows) -> Rows:
        for batches in _batches(train):
            for copy, rows in zip(self._copies, batches, strict=True):
                copy.train_on_batch(self._x[rows], self._y[rows], self._balance[rows])
        pairs = zip(self._copies, test, strict=True)
        return [copy.predict(self._x[rows], BATCH, verbose=0)[:, 1] for copy, rows in pairs]

    def weights(self, fold: int) -> list[np.ndarray]:
        return self._copies[fold].get_weights()
