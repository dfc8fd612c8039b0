"""EEGNet in Keras, in both versions. Inputs are (times, channels)."""

from typing import Any

import numpy as np

from analysis.backend import keras

layers = keras.layers
F1, DEPTH, F2, KERNEL = 8, 2, 16, 64
DROPOUT, DROPOUTS_2017 = 0.5, (0.72, 0.32, 0.05)
MOMENTUM = 0.9  # a fold has a few hundred steps, too few for Keras's 0.99 to settle


@keras.saving.register_keras_serializable("oculab")
class SharedTemporalFilters(keras.layers.Layer):
    """EEGNet's temporal convolution, applied after the spatial one: (times, D, F1) to the same shape.

    It multiplies spectra, with the Fourier transform as a matrix. On a CPU that trains several times faster
    than a depthwise convolution with so long a kernel, and gives the same numbers.
    """

    def __init__(self, length: int, **options: Any) -> None:
        super().__init__(**options)
        self.length = length

    def build(self, shape: tuple[int, ...]) -> None:
        times, filters = shape[1], shape[3]
        limit = np.sqrt(6 / (self.length * (1 + filters)))  # Glorot's, for the convolution that this replaces
        initializer = keras.initializers.RandomUniform(-limit, limit)
        self.kernel = self.add_weight(shape=(self.length, filters), initializer=initializer, name="kernel")
        size = (times + self.length // 2) | 1  # long enough that nothing wraps round; odd, so no Nyquist term
        turns = 2 * np.pi * np.arange(size // 2 + 1)[:, None] / size
        signal, taps = turns * np.arange(times), turns * (np.arange(self.length) - (self.length - 1) // 2)
        weights = np.where(turns == 0, 1, 2) / size
        self._forward = np.vstack([np.cos(signal), np.sin(signal)]).astype("float32")
        self._back = np.vstack([weights * np.cos(signal), weights * np.sin(signal)]).T.astype("float32")
        self._taps = np.stack([np.cos(taps), np.sin(taps)]).astype("float32")

    def call(self, x: Any) -> Any:
        ops = keras.ops
        _, times, depth, filters = x.shape
        columns = ops.reshape(ops.transpose(x, (1, 3, 0, 2)), (times, -1))
        cosine, sine = ops.unstack(
            ops.reshape(ops.matmul(self._forward, columns), (2, len(self._taps[0]), filters, -1))
        )
        even, odd = ops.unstack(ops.matmul(self._taps, self.kernel)[..., None])
        spectra = ops.reshape(
            ops.stack([cosine * even + sine * odd, sine * even - cosine * odd]), (len(self._forward), -1)
        )
        return ops.transpose(ops.reshape(ops.matmul(self._back, spectra), (times, filters, -1, depth)), (2, 0, 3, 1))

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"length": self.length}


def eegnet(n_channels: int, n_times: int) -> Any:
    """Lawhern et al. 2018, with its two linear steps swapped: they commute, and mixing channels first is faster."""
    x = inputs = keras.Input((n_times, n_channels))
    x = layers.Dense(DEPTH * F1, use_bias=False, kernel_constraint=keras.constraints.MaxNorm(1.0), name="spatial")(x)
    x = SharedTemporalFilters(KERNEL, name="temporal")(layers.Reshape((n_times, DEPTH, F1))(x))
    x = layers.BatchNormalization(momentum=MOMENTUM, name="temporal_norm")(x)
    x = layers.BatchNormalization(momentum=MOMENTUM, name="spatial_norm")(layers.Reshape((n_times, DEPTH * F1))(x))
    return keras.Model(inputs, eegnet_head(x), name="eegnet")


def eegnet_head(x: Any) -> Any:
    """From the normalised spatial maps on. Pools shrink for an epoch too short for them."""
    x = layers.Dropout(DROPOUT)(layers.AveragePooling1D(min(4, x.shape[1]))(layers.ELU()(x)))
    x = layers.SeparableConv1D(F2, 16, padding="same", use_bias=False, name="separable")(x)
    x = layers.BatchNormalization(momentum=MOMENTUM, name="separable_norm")(x)
    x = layers.Dropout(DROPOUT)(layers.AveragePooling1D(min(8, x.shape[1]))(layers.ELU()(x)))
    return layers.Dense(2, "softmax", kernel_constraint=keras.constraints.MaxNorm(0.25), name="classes")(
        layers.Flatten()(x)
    )


def eegnet_2017(n_channels: int, n_times: int) -> Any:
    """The preprint of Lawhern et al., with the dropout that we infer Zhao et al. to have used."""

    def finish(x: Any, dropout: float, name: str) -> Any:
        return layers.Dropout(dropout)(
            layers.ELU()(layers.BatchNormalization(momentum=MOMENTUM, name=f"{name}_norm")(x))
        )

    inputs = keras.Input((n_times, n_channels))
    x = finish(layers.Dense(16, name="spatial")(inputs), DROPOUTS_2017[0], "spatial")
    x = finish(first_convolution_2017(x), DROPOUTS_2017[1], "first")
    x = finish(layers.Conv2D(4, (8, 4), (2, 4), "same", name="second")(x), DROPOUTS_2017[2], "second")
    return keras.Model(inputs, layers.Dense(2, "softmax", name="classes")(layers.Flatten()(x)), name="eegnet_2017")


def first_convolution_2017(x: Any) -> Any:
    """Four filters of 2 x 32 at a stride of 2 x 4, on the image whose rows are the maps of (times, 16).

    Each 2 x 4 tile becomes eight channels, which gives the same numbers and trains much faster than one channel.
    """
    tiles = -(-x.shape[1] // 4) + 7
    padding = 4 * tiles - x.shape[1]
    x = layers.Reshape((tiles, 4, 8, 2))(layers.ZeroPadding1D((padding // 2, padding - padding // 2))(x))
    return layers.Conv2D(4, (1, 8), name="first")(layers.Reshape((8, tiles, 8))(layers.Permute((3, 1, 4, 2))(x)))
