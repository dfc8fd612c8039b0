"""Train a gaze network on windows that may be on disk, with checkpoints from which training can resume.

A "pass" is one training epoch. The word avoids confusion with epochs of EEG.
"""

import hashlib
import math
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

_OUTPUT_UNIT_MM = 100.0  # Networks predict in this unit, so that their outputs are of the order of 1.
_INPUT_LIMIT_SDS = 12.0  # Inputs are clipped at this many standard deviations, to limit artefacts.
_SCALE_WINDOWS = 200  # The standard deviation is estimated from about this many training windows.
_CHECKPOINT_EVERY_S = 10.0

# These are the defaults for the network of Fuhl et al., and for the networks of the EEGEyeNet benchmark.
_SPATIAL_NET_PASSES = 100
_SPATIAL_NET_PEAK_RATE = 1e-3
_BENCHMARK_PASSES = 50
_BENCHMARK_RATE = 1e-4

_TUNING_PASSES = 20
_TUNING_RATE = 1e-4
_TUNING_BATCH_SIZE = 32


@dataclass
class Network:
    """A Keras model, with the scaling of its inputs and outputs."""

    model: Any
    scale: np.ndarray
    """The standard deviation of the training windows, in microvolts."""
    centre: np.ndarray
    """The mean training position, in mm."""
    history: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    """The training and validation errors in mm after each pass, as (passes, 2)."""

    def inputs(self, x: np.ndarray) -> np.ndarray:
        """Scale and clip windows in microvolts for the Keras model."""
        scaled = np.divide(x, self.scale, dtype=np.float32)
        return scaled.clip(-_INPUT_LIMIT_SDS, _INPUT_LIMIT_SDS, out=scaled)

    def targets(self, positions: np.ndarray) -> np.ndarray:
        """Convert positions in mm to the outputs that the Keras model should give."""
        return ((positions - self.centre) / _OUTPUT_UNIT_MM).astype(np.float32)

    def to_mm(self, outputs: Any) -> np.ndarray:
        """Convert the Keras model's outputs to positions in mm."""
        return outputs.numpy() * _OUTPUT_UNIT_MM + self.centre

    @cached_property
    def _forward(self) -> Any:
        return frozen([self.model])

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the compiled function, which cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_forward"}

    def predict(self, x: np.ndarray) -> np.ndarray:
        """Map (windows, times, channels) in microvolts to (windows, 2) in mm. The first call freezes the weights."""
        return self.to_mm(self._forward(self.inputs(x)))

    @property
    def n_parameters(self) -> int:
        """The number of trainable weights."""
        return sum(int(np.prod(weight.shape)) for weight in self.model.trainable_weights)

    @property
    def spatial_filters(self) -> np.ndarray | None:
        """The weights of the spatial layer as (filters, channels), if the network has one."""
        for layer in self.model.layers:
            if layer.name == "spatial":
                kernel = layer.get_weights()[0]  # Its shape is (1, channels, filters).
                return kernel[0].T
        return None


class _Trainer:
    """Minimises a network's mean squared error with Adam. Without `adapt_norms`, batch normalisation stays fixed."""

    def __init__(
        self, network: Network, learning_rate: Any, weight_decay: float, batch_size: int, adapt_norms: bool = True
    ) -> None:
        self._network = network
        self._batch_size = batch_size
        model = network.model
        variables = model.trainable_variables
        self.optimizer = keras.optimizers.Adam(learning_rate)
        self.optimizer.build(variables)

        def step(x: Any, y: Any) -> Any:
            with tf.GradientTape() as tape:
                errors = model(x, training=adapt_norms) - y
                loss = tf.reduce_mean(errors**2)
            gradients = tape.gradient(loss, variables)
            for index, variable in enumerate(variables):
                if len(variable.shape) > 1:  # Kernels decay, but biases and normalisation weights do not.
                    gradients[index] = gradients[index] + weight_decay * variable
            self.optimizer.apply(gradients, variables)
            return tf.reduce_sum(tf.norm(errors, axis=1))

        x_spec = tf.TensorSpec(model.input_shape)
        y_spec = tf.TensorSpec((None, 2))
        self._step = tf.function(step, input_signature=[x_spec, y_spec], autograph=False)
        self._forward = tf.function(lambda x: model(x), input_signature=[x_spec], autograph=False)

    def predict(self, x: np.ndarray) -> np.ndarray:
        """Predict as `Network.predict` does, but always with the current weights."""
        return self._network.to_mm(self._forward(self._network.inputs(x)))

    def one_pass(self, samples: Samples, rows: np.ndarray, positions: np.ndarray) -> float:
        """Train once on the windows `rows`, in that order. Return the mean training error in mm."""
        n_batches = math.ceil(len(rows) / self._batch_size)
        total_distance = 0.0
        for batch in np.array_split(rows, n_batches):
            x = self._network.inputs(samples.take(batch))
            y = self._network.targets(positions[batch])
            total_distance += float(self._step(x, y))
        return total_distance / len(rows) * _OUTPUT_UNIT_MM


def fit_network(
    name: str,
    samples: Samples,
    positions: np.ndarray,
    split: Split,
    settings: GazeSettings,
    seed: int,
    checkpoints: Path | None,
) -> Network:
    """Train the architecture `name`, and keep the weights of the pass with the least validation error.

    After an interruption, the same call resumes from its checkpoint in the folder `checkpoints`.
    """
    keras.utils.set_random_seed(seed)
    some_windows = samples.take(split.train[:: max(1, len(split.train) // _SCALE_WINDOWS)])
    network = Network(
        model=ARCHITECTURES[name](*some_windows.shape[1:]),
        scale=np.array(some_windows.std() or 1.0),
        centre=positions[split.train].mean(axis=0),
    )
    trainer, n_passes = _plan_training(name, network, len(split.train), settings)
    variables = [*network.model.variables, *trainer.optimizer.variables]
    best_weights = network.model.get_weights()

    # A checkpoint's name depends on the settings and the data, so that no other training can resume from it.
    recipe = f"{name} {seed} {settings.model_dump_json()} {samples.sources}".encode()
    key = hashlib.sha256(recipe + some_windows.tobytes() + positions.tobytes() + split.train.tobytes()).hexdigest()[:16]
    path = checkpoints / f"{name}-{key}.npz" if checkpoints else None
    saved_at = time.monotonic()
    if path and path.is_file():
        best_weights, network.history = _restore_checkpoint(path, variables, len(best_weights))

    n_done = len(network.history)
    title = f"Training {name}, resumed after pass {n_done}" if n_done else f"Training {name}"
    for number in track(range(n_done, n_passes), title):
        train, validation = _rows_for_pass(name, split, np.random.default_rng([seed, number]))
        train_error = trainer.one_pass(samples, train, positions)
        validation_error = mean_distance(predict_rows(trainer, samples, validation), positions[validation])
        if validation_error < network.history[:, 1].min(initial=np.inf):
            best_weights = network.model.get_weights()
        network.history = np.vstack([network.history, [train_error, validation_error]])
        checkpoint_due = number in (0, n_passes - 1) or time.monotonic() - saved_at > _CHECKPOINT_EVERY_S
        if path and checkpoint_due:
            _save_checkpoint(path, variables, best_weights, network.history)
            saved_at = time.monotonic()
    network.model.set_weights(best_weights)
    return network


def _plan_training(name: str, network: Network, n_windows: int, settings: GazeSettings) -> tuple[_Trainer, int]:
    """Return the trainer and the number of passes for an architecture."""
    if not name.startswith("spatial-net"):
        rate = settings.learning_rate or _BENCHMARK_RATE
        trainer = _Trainer(network, rate, weight_decay=0.0, batch_size=settings.batch_size)
        return trainer, settings.passes or _BENCHMARK_PASSES
    # The learning rate rises to its peak during the first pass, and then falls to zero along a cosine.
    n_passes = settings.passes or _SPATIAL_NET_PASSES
    peak = settings.learning_rate or _SPATIAL_NET_PEAK_RATE
    steps_per_pass = math.ceil(n_windows / settings.batch_size)
    schedule = keras.optimizers.schedules.CosineDecay(
        peak / 10, n_passes * steps_per_pass, warmup_target=peak, warmup_steps=steps_per_pass
    )
    return _Trainer(network, schedule, settings.weight_decay, settings.batch_size), n_passes


def _rows_for_pass(name: str, split: Split, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the shuffled training rows and the validation rows. A "redraw" network draws both anew for each pass."""
    train, validation = split.train, split.validation
    if name.endswith("redraw"):
        pooled = rng.permutation(np.r_[train, validation])
        validation, train = np.split(pooled, [len(validation)])
    return rng.permutation(train), validation


def _save_checkpoint(path: Path, variables: list[Any], best_weights: list[np.ndarray], history: np.ndarray) -> None:
    """Save the state of training. The file is renamed into place, so an interruption cannot leave half of one."""
    state: dict[str, Any] = {f"now{index}": variable.numpy() for index, variable in enumerate(variables)}
    state |= {f"best{index}": weights for index, weights in enumerate(best_weights)}
    state["history"] = history
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(".partial.npz")
    np.savez(unfinished, **state)
    unfinished.replace(path)


def _restore_checkpoint(path: Path, variables: list[Any], n_weights: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Set the variables to their saved values. Return the best weights so far, and the history."""
    state = load_arrays(path)
    for index, variable in enumerate(variables):
        variable.assign(state[f"now{index}"])
    best_weights = [state[f"best{index}"] for index in range(n_weights)]
    return best_weights, state["history"]


def fine_tune(network: Network, samples: Samples, rows: np.ndarray, seed: int) -> Network:
    """Train a copy of a network a little further on the windows `rows`.

    The number of passes is fixed, because a short calibration has no windows to spare for validation.
    """
    tuned = Network(keras.models.clone_model(network.model), network.scale, network.centre)
    tuned.model.set_weights(network.model.get_weights())
    trainer = _Trainer(tuned, _TUNING_RATE, weight_decay=0.0, batch_size=_TUNING_BATCH_SIZE, adapt_norms=False)
    rng = np.random.default_rng(seed)
    for _ in range(_TUNING_PASSES):
        trainer.one_pass(samples, rng.permutation(rows), samples.positions)
    return tuned
