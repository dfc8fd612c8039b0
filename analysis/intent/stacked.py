"""Both EEGNets as they are trained: several folds at once, with every convolution as a product of matrices.

On a CPU, TensorFlow's convolutions and batch normalisation are slow for so few channels. These are the same functions
of the same weights as the Keras models in `eegnet.py`, which are what is saved. Activations are (folds, maps, ...).
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from analysis.backend import tf
from analysis.intent.eegnet import DEPTH, DROPOUT, DROPOUTS_2017, F1, KERNEL

_EPSILON = 1e-3  # Keras's
_TILE = 50


@dataclass
class Call:
    """One pass through a network. Weights are by layer, each with the folds as its first axis."""

    weights: dict[str, list[Any]]
    moving: dict[str, list[Any]] | None = None
    """Each normalisation's mean and variance. Without them the batch's own are used, as in training."""
    dropout: Callable[[Any, float], Any] = lambda x, rate: x
    measured: dict[str, list[Any]] = field(default_factory=dict)

    def moments(self, name: str, measure: Callable[[], tuple[Any, Any]]) -> list[Any]:
        self.measured[name] = self.moving[name] if self.moving else list(measure())
        return self.measured[name]

    def scaling(self, name: str, mean: Any, variance: Any) -> tuple[Any, Any]:
        gamma, beta = self.weights[name]
        scale = gamma * tf.math.rsqrt(variance + _EPSILON)
        return scale, beta - mean * scale

    def normalised(self, name: str, x: Any, bias: Any = 0.0) -> Any:
        """With the ELU after it. A bias before it only moves the mean."""
        x = tf.reshape(x, (*x.shape[:2], -1))

        def measure() -> tuple[Any, Any]:
            mean, variance = _moments(x)
            return mean + bias, variance

        mean, variance = self.moments(name, measure)
        return _activated(x, *self.scaling(name, mean - bias, variance))


def _moments(x: Any) -> tuple[Any, Any]:
    mean = tf.reduce_sum(x, 2) / x.shape[2]
    return mean, tf.nn.relu(_sum_of_squares(x) / x.shape[2] - mean**2)


@tf.custom_gradient
def _sum_of_squares(x: Any) -> Any:
    return tf.reduce_sum(tf.square(x), 2), lambda above: x * (2 * above[..., None])


def _activated(x: Any, scale: Any, shift: Any) -> Any:
    return tf.nn.elu(x * scale[..., None] + shift[..., None])


def _banded(kernels: Any, inputs: int, outputs: int, padding: int, stride: int = 1) -> Any:
    """From (..., taps) to the matrices (..., inputs, outputs) that convolve with them."""
    taps = np.arange(inputs)[:, None] + padding - stride * np.arange(outputs)
    places = (np.arange(kernels.shape[-1])[:, None] == taps.ravel()).astype("float32")
    return tf.reshape(tf.reshape(kernels, (-1, len(places))) @ places, (*kernels.shape[:-1], inputs, outputs))


def _same(length: int, taps: int, stride: int = 1) -> tuple[int, int, int, int]:
    """The arguments of `_banded` for Keras's padding "same"."""
    outputs = -(-length // stride)
    return length, outputs, max(0, (outputs - 1) * stride + taps - length) // 2, stride


def _pooled(x: Any, length: int, size: int) -> Any:
    """To (folds, maps, epochs, times)."""
    size = min(size, length)
    means = (np.arange(length)[:, None] // size == np.arange(length // size)).astype("float32") / size
    return tf.reshape(tf.reshape(x, (-1, length)) @ means, (*x.shape[:2], -1, length // size))


def _mixed(kernel: Any, x: Any) -> Any:
    """From epochs as (folds, epochs, ..., channels) to (folds, maps, the rest)."""
    return tf.matmul(kernel, tf.reshape(x, (x.shape[0], -1, x.shape[-1])), transpose_a=True, transpose_b=True)


def _logits(call: Call, x: Any) -> Any:
    kernel, bias = call.weights["classes"]
    return tf.reshape(x, (*x.shape[:2], -1)) @ kernel + bias[:, None]


def tiles(x: np.ndarray) -> np.ndarray:
    """For `eegnet`: each stretch of an epoch with the samples around it that the temporal kernel reaches."""
    count = -(-x.shape[1] // _TILE)
    size = -(-x.shape[1] // count)
    padded = np.pad(x, ((0, 0), ((KERNEL - 1) // 2, KERNEL // 2 + count * size - x.shape[1]), (0, 0)))
    return padded[:, size * np.arange(count)[:, None] + np.arange(size + KERNEL - 1)]


def eegnet(call: Call, x: Any, times: int) -> Any:
    folds, epochs, _, span, _ = x.shape
    weights, maps = call.weights, DEPTH * F1
    kernels = _banded(tf.transpose(weights["temporal"][0], (0, 2, 1)), span, span - KERNEL + 1, 0)
    x = tf.reshape(_mixed(weights["spatial"][0], x), (folds, maps, -1, span)) @ tf.tile(kernels, (1, DEPTH, 1, 1))
    x = tf.reshape(tf.reshape(x, (folds, maps, epochs, -1))[..., :times], (folds, maps, -1))
    x = call.dropout(_pooled(_twice_normalised(call, x), times, 4), DROPOUT)
    (depthwise, pointwise), times = weights["separable"], x.shape[3]
    x = x @ _banded(tf.transpose(depthwise[..., 0], (0, 2, 1)), *_same(times, depthwise.shape[1]))
    x = tf.matmul(pointwise[:, 0], tf.reshape(x, (folds, maps, -1)), transpose_a=True)
    x = call.dropout(_pooled(call.normalised("separable_norm", x), times, 8), DROPOUT)
    return _logits(call, tf.transpose(x, (0, 2, 3, 1)))


def _twice_normalised(call: Call, x: Any) -> Any:
    """By temporal filter and then by map. Both follow from the maps' moments, so `x` is scaled only once."""
    mean, variance = (0.0, 0.0) if call.moving else _moments(x)

    def by_filter(values: Any) -> Any:
        return tf.reduce_mean(tf.reshape(values, (-1, DEPTH, F1)), 1)

    first = call.moments(
        "temporal_norm", lambda: (by_filter(mean), by_filter(variance + mean * mean) - by_filter(mean) ** 2)
    )
    scale, shift = (tf.tile(each, (1, DEPTH)) for each in call.scaling("temporal_norm", *first))
    second = call.moments("spatial_norm", lambda: (mean * scale + shift, variance * scale**2))
    rescale, reshift = call.scaling("spatial_norm", *second)
    return _activated(x, scale * rescale, shift * rescale + reshift)


def eegnet_2017(call: Call, x: Any, times: int) -> Any:
    (folds, epochs), weights = x.shape[:2], call.weights
    x = call.normalised("spatial_norm", _mixed(weights["spatial"][0], x), weights["spatial"][1])
    x = tf.reshape(call.dropout(x, DROPOUTS_2017[0]), (folds, 8, 2, epochs, times))
    x = tf.reshape(tf.transpose(x, (0, 1, 3, 2, 4)), (folds, 8 * epochs, 2 * times))

    kernel, bias = weights["first"]  # (folds, 1, tiles, two rows of four times, filters)
    kernel = tf.reshape(tf.transpose(tf.reshape(kernel, (folds, 8, 2, 4, 4)), (0, 2, 4, 1, 3)), (folds, 2, 4, 32))
    matrices = tf.transpose(_banded(kernel, *_same(times, 32, 4)), (0, 1, 3, 2, 4))
    x = tf.reshape(x @ tf.reshape(matrices, (folds, 2 * times, -1)), (folds, 8 * epochs, 4, -1))
    x, times = tf.transpose(x, (0, 2, 1, 3)), x.shape[3]
    x = call.dropout(call.normalised("first_norm", x, bias), DROPOUTS_2017[1])

    kernel, bias = weights["second"]  # (folds, rows, times, maps, filters); its steps in time do not overlap
    _, steps, before, _ = _same(times, 4, 4)
    x = tf.reshape(x, (-1, times)) @ np.eye(times, 4 * steps, before, "float32")
    kernel = _banded(tf.transpose(kernel, (0, 3, 2, 4, 1)), *_same(8, 8, 2))
    kernel = tf.reshape(tf.transpose(kernel, (0, 1, 4, 2, 5, 3)), (folds, 32, 4, 16))
    x = tf.reduce_sum(tf.matmul(kernel, tf.reshape(x, (folds, 32, -1, 4)), transpose_a=True, transpose_b=True), 1)
    x = tf.reshape(tf.transpose(tf.reshape(x, (folds, 4, 4, -1)), (0, 2, 1, 3)), (folds, 4, -1))
    x = call.dropout(call.normalised("second_norm", x, bias), DROPOUTS_2017[2])
    return _logits(call, tf.transpose(tf.reshape(x, (folds, 4, 4, epochs, steps)), (0, 3, 2, 4, 1)))
