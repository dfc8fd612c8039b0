"""EEGNet in Keras, in the published version and in that of the preprint. An input epoch is (times, channels).

`analysis.intent.stacked` computes the same networks in a form that trains faster, so change both together. Saved models
name `SharedTemporalFilters` and this module, so neither may be renamed.
"""

import math
from typing import Any

import numpy as np

from analysis.backend import keras

layers = keras.layers

# The sizes, with the names that Lawhern et al. give them.
F1 = 8  # Temporal filters.
DEPTH = 2  # Spatial filters for each temporal one.
F2 = 16  # Filters of the separable convolution.
KERNEL = 64  # The length of a temporal filter, in samples.
SEPARABLE_KERNEL = 16
FIRST_POOL = 4
SECOND_POOL = 8
DROPOUT = 0.5
DROPOUTS_2017 = (0.72, 0.32, 0.05)
# The momentum of batch normalisation. A fold has a few hundred steps, too few for Keras's 0.99 to settle.
MOMENTUM = 0.9


@keras.saving.register_keras_serializable("oculab")
class SharedTemporalFilters(keras.layers.Layer):
    """EEGNet's temporal convolution, applied after the spatial one. Input and output are (times, DEPTH, F1).

    It multiplies spectra, with the Fourier transform as a matrix. On a CPU that trains several times faster
    than a depthwise convolution with so long a kernel, and gives the same numbers.
    """

    def __init__(self, length: int, **options: Any) -> None:
        super().__init__(**options)
        self.length = length

    def build(self, shape: tuple[int, ...]) -> None:
        """Make the kernel, and the matrices of the Fourier transforms for this length of epoch."""
        _, n_times, _, n_filters = shape
        limit = np.sqrt(6 / (self.length * (1 + n_filters)))  # Glorot's limit for the convolution that this replaces.
        initializer = keras.initializers.RandomUniform(-limit, limit)
        self.kernel = self.add_weight(shape=(self.length, n_filters), initializer=initializer, name="kernel")

        # The transform is long enough that nothing wraps round. Its length is made odd, so it has no Nyquist term.
        size = (n_times + self.length // 2) | 1
        frequencies = 2 * np.pi * np.arange(size // 2 + 1)[:, None] / size
        phases = frequencies * np.arange(n_times)
        kernel_phases = frequencies * (np.arange(self.length) - (self.length - 1) // 2)
        scale = np.where(frequencies == 0, 1, 2) / size
        self._transform = np.vstack([np.cos(phases), np.sin(phases)]).astype("float32")
        self._inverse = np.vstack([scale * np.cos(phases), scale * np.sin(phases)]).T.astype("float32")
        self._kernel_transform = np.stack([np.cos(kernel_phases), np.sin(kernel_phases)]).astype("float32")

    def call(self, x: Any) -> Any:
        """Filter a batch (epochs, times, DEPTH, F1)."""
        ops = keras.ops
        _, n_times, depth, n_filters = x.shape
        n_frequencies = len(self._kernel_transform[0])
        columns = ops.reshape(ops.transpose(x, (1, 3, 0, 2)), (n_times, -1))
        spectra = ops.reshape(ops.matmul(self._transform, columns), (2, n_frequencies, n_filters, -1))
        cosine, sine = ops.unstack(spectra)
        kernel_cosine, kernel_sine = ops.unstack(ops.matmul(self._kernel_transform, self.kernel)[..., None])
        product = ops.stack([cosine * kernel_cosine + sine * kernel_sine, sine * kernel_cosine - cosine * kernel_sine])
        filtered = ops.matmul(self._inverse, ops.reshape(product, (2 * n_frequencies, -1)))
        return ops.transpose(ops.reshape(filtered, (n_times, n_filters, -1, depth)), (2, 0, 3, 1))

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"length": self.length}


def eegnet(n_channels: int, n_times: int) -> Any:
    """Build the EEGNet of Lawhern et al. (2018).

    Its temporal and spatial convolutions are swapped. They commute, and mixing the channels first is faster.
    """
    inputs = keras.Input((n_times, n_channels))
    max_norm = keras.constraints.MaxNorm(1.0)
    x = layers.Dense(DEPTH * F1, use_bias=False, kernel_constraint=max_norm, name="spatial")(inputs)
    x = layers.Reshape((n_times, DEPTH, F1))(x)
    x = SharedTemporalFilters(KERNEL, name="temporal")(x)
    x = layers.BatchNormalization(momentum=MOMENTUM, name="temporal_norm")(x)
    x = layers.Reshape((n_times, DEPTH * F1))(x)
    x = layers.BatchNormalization(momentum=MOMENTUM, name="spatial_norm")(x)
    return keras.Model(inputs, eegnet_head(x), name="eegnet")


def eegnet_head(x: Any) -> Any:
    """Apply the rest of EEGNet to the normalised spatial maps. A pool shrinks if the epoch is too short for it."""
    x = layers.ELU()(x)
    x = layers.AveragePooling1D(min(FIRST_POOL, x.shape[1]))(x)
    x = layers.Dropout(DROPOUT)(x)
    x = layers.SeparableConv1D(F2, SEPARABLE_KERNEL, padding="same", use_bias=False, name="separable")(x)
    x = layers.BatchNormalization(momentum=MOMENTUM, name="separable_norm")(x)
    x = layers.ELU()(x)
    x = layers.AveragePooling1D(min(SECOND_POOL, x.shape[1]))(x)
    x = layers.Dropout(DROPOUT)(x)
    x = layers.Flatten()(x)
    return layers.Dense(2, "softmax", kernel_constraint=keras.constraints.MaxNorm(0.25), name="classes")(x)


def eegnet_2017(n_channels: int, n_times: int) -> Any:
    """Build the EEGNet of the preprint by Lawhern et al., with the dropout that we infer Zhao et al. to have used."""
    inputs = keras.Input((n_times, n_channels))
    x = layers.Dense(16, name="spatial")(inputs)
    x = _end_of_block(x, "spatial", DROPOUTS_2017[0])
    x = first_convolution_2017(x)
    x = _end_of_block(x, "first", DROPOUTS_2017[1])
    x = layers.Conv2D(4, kernel_size=(8, 4), strides=(2, 4), padding="same", name="second")(x)
    x = _end_of_block(x, "second", DROPOUTS_2017[2])
    x = layers.Flatten()(x)
    outputs = layers.Dense(2, "softmax", name="classes")(x)
    return keras.Model(inputs, outputs, name="eegnet_2017")


def _end_of_block(x: Any, name: str, dropout: float) -> Any:
    x = layers.BatchNormalization(momentum=MOMENTUM, name=f"{name}_norm")(x)
    x = layers.ELU()(x)
    return layers.Dropout(dropout)(x)


def first_convolution_2017(x: Any) -> Any:
    """Apply four filters of 2 x 32 at a stride of 2 x 4 to the image whose rows are the 16 maps of `x` (times, 16).

    Each 2 x 4 tile becomes eight channels, which gives the same numbers and trains much faster than one channel.
    """
    n_times = x.shape[1]
    n_tiles = math.ceil(n_times / 4) + 7  # A filter spans eight tiles, so "same" padding takes seven more.
    padding = 4 * n_tiles - n_times
    x = layers.ZeroPadding1D((padding // 2, padding - padding // 2))(x)
    x = layers.Reshape((n_tiles, 4, 8, 2))(x)  # (tiles, times in a tile, pairs of rows, rows in a pair)
    x = layers.Permute((3, 1, 4, 2))(x)
    x = layers.Reshape((8, n_tiles, 8))(x)  # (pairs of rows, tiles, values in a tile)
    return layers.Conv2D(4, (1, 8), name="first")(x)
