"""Both EEGNets in the form in which they are trained: several folds at once, and each convolution as a matrix product.

On a CPU, TensorFlow's convolutions and batch normalisation are slow for so few channels. These are the same functions
of the same weights as the Keras models in `eegnet.py`, which are what is saved. Read those first. A test checks that
the two forms give the same outputs and gradients.

Every weight has the folds as its first axis. Activations are (folds, maps, ...), where a map is one filter's output.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from analysis.backend import tf
from analysis.intent.eegnet import DEPTH, DROPOUT, DROPOUTS_2017, F1, FIRST_POOL, KERNEL, SECOND_POOL

_EPSILON = 1e-3  # The default of Keras's batch normalisation.
# An epoch is convolved in tiles of at most this length, which keeps the matrices small.
_MAX_TILE_SAMPLES = 50


@dataclass
class Call:
    """What one forward pass through a network needs. Each dictionary is keyed by the name of the Keras layer."""

    weights: dict[str, list[Any]]
    moving: dict[str, list[Any]] | None = None
    """Each batch normalisation's moving mean and variance. Without them the batch's own are used, as in training."""
    dropout: Callable[[Any, float], Any] = lambda x, rate: x
    measured: dict[str, list[Any]] = field(default_factory=dict)
    """The mean and variance that each batch normalisation used. The pass fills this in."""

    def moments(self, name: str, measure: Callable[[], tuple[Any, Any]]) -> list[Any]:
        """Return a layer's mean and variance (folds, maps): the moving ones if given, and else those from `measure`."""
        self.measured[name] = self.moving[name] if self.moving else list(measure())
        return self.measured[name]

    def scaling(self, name: str, mean: Any, variance: Any) -> tuple[Any, Any]:
        """Return the scale and the shift (folds, maps) that a batch normalisation amounts to."""
        gamma, beta = self.weights[name]
        scale = gamma * tf.math.rsqrt(variance + _EPSILON)
        return scale, beta - mean * scale

    def normalise_and_activate(self, name: str, x: Any, bias: Any = 0.0) -> Any:
        """Add the previous layer's bias, and apply batch normalisation and the ELU. Return (folds, maps, the rest)."""
        x = tf.reshape(x, (*x.shape[:2], -1))

        # The bias only moves the mean, so it need not be added to every value.
        def measure() -> tuple[Any, Any]:
            mean, variance = _moments(x)
            return mean + bias, variance

        mean, variance = self.moments(name, measure)
        scale, shift = self.scaling(name, mean - bias, variance)
        return _scale_and_activate(x, scale, shift)


def _moments(x: Any) -> tuple[Any, Any]:
    """Return the mean and the variance of `x` (folds, maps, values) over its last axis."""
    mean = tf.reduce_sum(x, 2) / x.shape[2]
    variance = _sum_of_squares(x) / x.shape[2] - mean**2
    return mean, tf.nn.relu(variance)  # Rounding can make the variance slightly negative.


@tf.custom_gradient
def _sum_of_squares(x: Any) -> Any:
    """Sum the squares over the last axis, with a gradient that takes only one multiplication of the whole array."""

    def gradient(upstream: Any) -> Any:
        return x * (2 * upstream[..., None])

    return tf.reduce_sum(tf.square(x), 2), gradient


def _scale_and_activate(x: Any, scale: Any, shift: Any) -> Any:
    return tf.nn.elu(x * scale[..., None] + shift[..., None])


def _convolution_matrices(kernels: Any, n_inputs: int, n_outputs: int, padding: int, stride: int = 1) -> Any:
    """Turn kernels (..., taps) into the banded matrices (..., inputs, outputs) that convolve with them."""
    n_taps = kernels.shape[-1]
    tap_of_entry = np.arange(n_inputs)[:, None] + padding - stride * np.arange(n_outputs)
    placement = (np.arange(n_taps)[:, None] == tap_of_entry.ravel()).astype("float32")
    entries = tf.reshape(kernels, (-1, n_taps)) @ placement
    return tf.reshape(entries, (*kernels.shape[:-1], n_inputs, n_outputs))


def _same_padding(n_inputs: int, n_taps: int, stride: int) -> tuple[int, int]:
    """Return the number of outputs, and the number of zeros before the input, for Keras's padding "same"."""
    n_outputs = math.ceil(n_inputs / stride)
    total_padding = max(0, (n_outputs - 1) * stride + n_taps - n_inputs)
    return n_outputs, total_padding // 2


def _same_convolution_matrices(kernels: Any, n_inputs: int, stride: int = 1) -> Any:
    """Return the `_convolution_matrices` for Keras's padding "same"."""
    n_outputs, padding = _same_padding(n_inputs, kernels.shape[-1], stride)
    return _convolution_matrices(kernels, n_inputs, n_outputs, padding, stride)


def _average_pool(x: Any, n_times: int, size: int) -> Any:
    """Pool `x` (folds, maps, epochs * times) over time, and return (folds, maps, epochs, pooled times)."""
    size = min(size, n_times)
    n_pooled = n_times // size
    averaging = (np.arange(n_times)[:, None] // size == np.arange(n_pooled)).astype("float32") / size
    pooled = tf.reshape(x, (-1, n_times)) @ averaging
    return tf.reshape(pooled, (*x.shape[:2], -1, n_pooled))


def _mix_channels(kernel: Any, x: Any) -> Any:
    """Apply the spatial filters to `x` (folds, epochs, ..., channels), and return (folds, maps, the rest)."""
    samples = tf.reshape(x, (x.shape[0], -1, x.shape[-1]))
    return tf.matmul(kernel, samples, transpose_a=True, transpose_b=True)


def _logits(call: Call, x: Any) -> Any:
    """Flatten `x` (folds, epochs, ...) and apply the last layer. Return (folds, epochs, 2)."""
    kernel, bias = call.weights["classes"]
    return tf.reshape(x, (*x.shape[:2], -1)) @ kernel + bias[:, None]


def tiles(x: np.ndarray) -> np.ndarray:
    """Cut epochs (epochs, times, channels) into the input of `eegnet`: (epochs, tiles, samples, channels).

    Each tile includes the samples around it that the temporal kernel reaches.
    """
    n_times = x.shape[1]
    n_tiles = math.ceil(n_times / _MAX_TILE_SAMPLES)
    size = math.ceil(n_times / n_tiles)
    zeros_before = (KERNEL - 1) // 2
    zeros_after = KERNEL // 2 + n_tiles * size - n_times
    padded = np.pad(x, ((0, 0), (zeros_before, zeros_after), (0, 0)))
    starts = size * np.arange(n_tiles)
    return padded[:, starts[:, None] + np.arange(size + KERNEL - 1)]


def eegnet(call: Call, x: Any, n_times: int) -> Any:
    """Return EEGNet's logits (folds, epochs, 2). `x` holds each fold's `tiles` of epochs with `n_times` samples."""
    x = _spatial_and_temporal_filters(call, x, n_times)
    x = _normalise_twice_and_activate(call, x)
    x = _average_pool(x, n_times, FIRST_POOL)
    x = call.dropout(x, DROPOUT)
    n_pooled = x.shape[3]
    x = _separable_convolution(call, x)
    x = call.normalise_and_activate("separable_norm", x)
    x = _average_pool(x, n_pooled, SECOND_POOL)
    x = call.dropout(x, DROPOUT)
    return _logits(call, tf.transpose(x, (0, 2, 3, 1)))


def _spatial_and_temporal_filters(call: Call, x: Any, n_times: int) -> Any:
    """Filter the tiles and join them again. Return (folds, maps, epochs * times)."""
    n_folds, n_epochs, _, tile_length, _ = x.shape
    n_maps = DEPTH * F1
    kernels = tf.transpose(call.weights["temporal"][0], (0, 2, 1))
    matrices = _convolution_matrices(kernels, tile_length, tile_length - KERNEL + 1, padding=0)
    x = _mix_channels(call.weights["spatial"][0], x)
    x = tf.reshape(x, (n_folds, n_maps, -1, tile_length)) @ tf.tile(matrices, (1, DEPTH, 1, 1))
    x = tf.reshape(x, (n_folds, n_maps, n_epochs, -1))[..., :n_times]
    return tf.reshape(x, (n_folds, n_maps, -1))


def _normalise_twice_and_activate(call: Call, x: Any) -> Any:
    """Apply batch normalisation by temporal filter, then by map, and then the ELU.

    The moments of both normalisations follow from those of the maps, so `x` is scaled only once.
    """
    mean, variance = (0.0, 0.0) if call.moving else _moments(x)

    def by_filter(values: Any) -> Any:
        return tf.reduce_mean(tf.reshape(values, (-1, DEPTH, F1)), 1)

    def moments_by_filter() -> tuple[Any, Any]:
        return by_filter(mean), by_filter(variance + mean * mean) - by_filter(mean) ** 2

    first_moments = call.moments("temporal_norm", moments_by_filter)
    filter_scale, filter_shift = call.scaling("temporal_norm", *first_moments)
    first_scale = tf.tile(filter_scale, (1, DEPTH))
    first_shift = tf.tile(filter_shift, (1, DEPTH))

    def moments_by_map() -> tuple[Any, Any]:
        return mean * first_scale + first_shift, variance * first_scale**2

    second_moments = call.moments("spatial_norm", moments_by_map)
    second_scale, second_shift = call.scaling("spatial_norm", *second_moments)
    return _scale_and_activate(x, first_scale * second_scale, first_shift * second_scale + second_shift)


def _separable_convolution(call: Call, x: Any) -> Any:
    """Filter each map of `x` (folds, maps, epochs, times) in time, and mix the maps. Return (folds, maps, the rest)."""
    n_folds, n_maps, _, n_times = x.shape
    depthwise, pointwise = call.weights["separable"]
    kernels = tf.transpose(depthwise[..., 0], (0, 2, 1))
    x = x @ _same_convolution_matrices(kernels, n_times)
    return tf.matmul(pointwise[:, 0], tf.reshape(x, (n_folds, n_maps, -1)), transpose_a=True)


def eegnet_2017(call: Call, x: Any, n_times: int) -> Any:
    """Return the logits (folds, epochs, 2) of the preprint's EEGNet, for `x` (folds, epochs, times, channels).

    Its 16 spatial maps are the rows of an image. Each convolution has four filters, and halves the number of rows.
    """
    n_folds, n_epochs = x.shape[:2]
    kernel, bias = call.weights["spatial"]
    x = call.normalise_and_activate("spatial_norm", _mix_channels(kernel, x), bias)
    x = call.dropout(x, DROPOUTS_2017[0])

    kernel, bias = call.weights["first"]
    x = _first_convolution_2017(kernel, x, n_epochs, n_times)
    n_strided = x.shape[3]
    x = call.normalise_and_activate("first_norm", x, bias)
    x = call.dropout(x, DROPOUTS_2017[1])

    kernel, bias = call.weights["second"]
    x = _second_convolution_2017(kernel, x, n_strided)
    x = call.normalise_and_activate("second_norm", x, bias)
    x = call.dropout(x, DROPOUTS_2017[2])

    x = tf.reshape(x, (n_folds, 4, 4, n_epochs, -1))  # (folds, filters, rows, epochs, times)
    return _logits(call, tf.transpose(x, (0, 3, 2, 4, 1)))


def _first_convolution_2017(kernel: Any, x: Any, n_epochs: int, n_times: int) -> Any:
    """Apply filters of 2 x 32 at a stride of 2 x 4, without their bias.

    `x` is (folds, 16 rows, epochs * times), and the result is (folds, 4 filters, 8 rows * epochs, strided times).
    """
    n_folds = x.shape[0]
    # The two rows that a filter covers are laid end to end.
    x = tf.reshape(x, (n_folds, 8, 2, n_epochs, n_times))
    x = tf.transpose(x, (0, 1, 3, 2, 4))
    x = tf.reshape(x, (n_folds, 8 * n_epochs, 2 * n_times))

    kernel = tf.reshape(kernel, (n_folds, 8, 2, 4, 4))  # (folds, tiles, rows, times in a tile, filters)
    kernel = tf.transpose(kernel, (0, 2, 4, 1, 3))
    kernel = tf.reshape(kernel, (n_folds, 2, 4, 32))  # (folds, rows, filters, taps)
    matrices = tf.transpose(_same_convolution_matrices(kernel, n_times, stride=4), (0, 1, 3, 2, 4))

    x = x @ tf.reshape(matrices, (n_folds, 2 * n_times, -1))
    x = tf.reshape(x, (n_folds, 8 * n_epochs, 4, -1))
    return tf.transpose(x, (0, 2, 1, 3))


def _second_convolution_2017(kernel: Any, x: Any, n_times: int) -> Any:
    """Apply filters of 8 x 4 at a stride of 2 x 4, without their bias. `kernel` is (folds, rows, times, maps, filters).

    `x` is (folds, 4 maps, 8 rows * epochs * times), and the result is (folds, 4 filters, 4 rows * epochs * steps).
    """
    n_folds = x.shape[0]
    # The steps in time do not overlap, so time only has to be padded to a multiple of four.
    n_steps, padding = _same_padding(n_times, n_taps=4, stride=4)
    x = tf.reshape(x, (-1, n_times)) @ np.eye(n_times, 4 * n_steps, padding, "float32")

    matrices = _same_convolution_matrices(tf.transpose(kernel, (0, 3, 2, 4, 1)), n_inputs=8, stride=2)
    matrices = tf.transpose(matrices, (0, 1, 4, 2, 5, 3))
    matrices = tf.reshape(matrices, (n_folds, 32, 4, 16))  # (folds, maps * rows, times in a step, new rows * filters)

    x = tf.reshape(x, (n_folds, 32, -1, 4))  # (folds, maps * rows, epochs * steps, times in a step)
    x = tf.reduce_sum(tf.matmul(matrices, x, transpose_a=True, transpose_b=True), 1)
    x = tf.reshape(x, (n_folds, 4, 4, -1))  # (folds, new rows, filters, epochs * steps)
    x = tf.transpose(x, (0, 2, 1, 3))
    return tf.reshape(x, (n_folds, 4, -1))
