"""Training a gaze network from windows on disk, with a checkpoint to resume from."""

import hashlib
import time
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from analysis.backend import frozen, keras, tf
from analysis.gaze.architectures import ARCHITECTURES
from analysis.gaze.regression import mean_distance, predict_rows
from analysis.gaze.samples import Samples, Split
from analysis.models import load_arrays
from analysis.progress import track
from analysis.settings import GazeSettings

_UNIT_MM = 100.0
_CLIP = 12.0
_CHECKPOINT_EVERY_S = 10.0
_TUNING_PASSES, _TUNING_RATE = 20, 1e-4


@dataclass
class Network:
    model: Any
    scale: np.ndarray
    centre: np.ndarray
    history: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    """Training and validation error in mm after each pass."""

    def inputs(self, x: np.ndarray) -> np.ndarray:
        scaled = np.divide(x, self.scale, dtype=np.float32)
        return scaled.clip(-_CLIP, _CLIP, out=scaled)

    @cached_property
    def _forward(self) -> Any:
        return frozen([self.model])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_forward"}

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self._forward(self.inputs(x)).numpy() * _UNIT_MM + self.centre

    @property
    def n_parameters(self) -> int:
        return sum(int(np.prod(weight.shape)) for weight in self.model.trainable_weights)

    @property
    def spatial_filters(self) -> np.ndarray | None:
        return next((layer.get_weights()[0][0].T for layer in self.model.layers if layer.name == "spatial"), None)


class _Trainer:
    def __init__(
        self, network: Network, learning_rate: Any, decay: float, batch_size: int, adapt_norms: bool = True
    ) -> None:
        self._network, self._batch_size, model = network, batch_size, network.model
        self.optimizer, variables = keras.optimizers.Adam(learning_rate), model.trainable_variables
        self.optimizer.build(variables)

        def step(x: Any, y: Any) -> Any:
            with tf.GradientTape() as tape:
                errors = model(x, training=adapt_norms) - y
                loss = tf.reduce_mean(errors**2)
            gradients = [
                g + decay * v if len(v.shape) > 1 else g
                for g, v in zip(tape.gradient(loss, variables), variables, strict=True)
            ]
            self.optimizer.apply(gradients, variables)
            return tf.reduce_sum(tf.norm(errors, axis=1))

        self._step = tf.function(
            step, input_signature=[tf.TensorSpec(model.input_shape), tf.TensorSpec((None, 2))], autograph=False
        )

        self._forward = tf.function(lambda x: model(x), [tf.TensorSpec(model.input_shape)], autograph=False)

    def predict(self, x: np.ndarray) -> np.ndarray:
        """With the weights as they are now."""
        return self._forward(self._network.inputs(x)).numpy() * _UNIT_MM + self._network.centre

    def one_pass(self, samples: Samples, rows: np.ndarray, positions: np.ndarray) -> float:
        total, network = 0.0, self._network
        for batch in np.array_split(rows, -(-len(rows) // self._batch_size)):
            total += float(
                self._step(
                    network.inputs(samples.take(batch)), np.float32((positions[batch] - network.centre) / _UNIT_MM)
                )
            )
        return total / len(rows) * _UNIT_MM


def fit_network(
    name: str,
    samples: Samples,
    positions: np.ndarray,
    split: Split,
    settings: GazeSettings,
    seed: int,
    checkpoints: Path | None,
) -> Network:
    """Keeps the pass of least validation error. The same call after an interruption goes on from its checkpoint."""
    ours = name.startswith("spatial-net")
    passes = settings.passes or (100 if ours else 50)
    keras.utils.set_random_seed(seed)
    probe = samples.take(split.train[:: max(1, len(split.train) // 200)])
    scale, centre = np.array(probe.std() or 1.0), positions[split.train].mean(axis=0)
    network = Network(ARCHITECTURES[name](*probe.shape[1:]), scale, centre)
    rate = settings.learning_rate or (1e-3 if ours else 1e-4)
    schedule = _rise_and_fall(rate, passes, -(-len(split.train) // settings.batch_size)) if ours else rate
    trainer = _Trainer(network, schedule, settings.weight_decay * ours, settings.batch_size)
    variables = [*network.model.variables, *trainer.optimizer.variables]
    recipe = f"{name} {seed} {settings.model_dump_json()} {samples.sources}".encode()
    key = hashlib.sha256(recipe + probe.tobytes() + positions.tobytes() + split.train.tobytes()).hexdigest()[:16]
    path = checkpoints / f"{name}-{key}.npz" if checkpoints else None
    best, saved_at = network.model.get_weights(), time.monotonic()
    if path and path.is_file():
        state = load_arrays(path)
        for index, variable in enumerate(variables):
            variable.assign(state[f"now{index}"])
        best, network.history = [state[f"best{index}"] for index in range(len(best))], state["history"]
    done = len(network.history)
    for number in track(range(done, passes), f"Training {name}" + f", resumed after pass {done}" * bool(done)):
        rng, train, validation = np.random.default_rng([seed, number]), split.train, split.validation
        if name.endswith("redraw"):
            validation, train = np.split(rng.permutation(np.r_[train, validation]), [len(validation)])
        train_error = trainer.one_pass(samples, rng.permutation(train), positions)
        error = mean_distance(predict_rows(trainer, samples, validation), positions[validation])
        if error < network.history[:, 1].min(initial=np.inf):
            best = network.model.get_weights()
        network.history = np.vstack([network.history, [train_error, error]])
        if path and (number in (0, passes - 1) or time.monotonic() - saved_at > _CHECKPOINT_EVERY_S):
            state = {f"now{i}": v.numpy() for i, v in enumerate(variables)} | {
                f"best{i}": w for i, w in enumerate(best)
            }
            _checkpoint(path, state | {"history": network.history})
            saved_at = time.monotonic()
    network.model.set_weights(best)
    return network


def _rise_and_fall(peak: float, passes: int, steps_a_pass: int) -> Any:
    """Up to the peak in the first pass, then down to nothing along a cosine."""
    return keras.optimizers.schedules.CosineDecay(
        peak / 10, passes * steps_a_pass, warmup_target=peak, warmup_steps=steps_a_pass
    )


def _checkpoint(path: Path, state: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez(partial := path.with_suffix(".partial.npz"), **state)
    partial.replace(path)


def fine_tune(network: Network, samples: Samples, rows: np.ndarray, seed: int) -> Network:
    """A fixed, small number of steps on a copy: a short calibration has nothing to spare for validation."""
    tuned = Network(keras.models.clone_model(network.model), network.scale, network.centre)
    tuned.model.set_weights(network.model.get_weights())
    trainer, rng = _Trainer(tuned, _TUNING_RATE, 0.0, 32, adapt_norms=False), np.random.default_rng(seed)
    for _ in range(_TUNING_PASSES):
        trainer.one_pass(samples, rng.permutation(rows), samples.positions)
    return tuned
