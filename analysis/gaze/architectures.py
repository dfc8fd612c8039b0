"""The gaze networks in Keras. Each takes the numbers of times and channels, and gives x and y."""

from collections.abc import Callable
from functools import partial
from typing import Any

from analysis.backend import keras

layers = keras.layers


def _norm(x: Any) -> Any:
    return layers.BatchNormalization(momentum=0.9)(x)


def _convolve(x: Any, filters: int, length: int, **options: Any) -> Any:
    return layers.Conv1D(filters, length, padding="same", **options)(x)


def _small_weights() -> Any:
    """A tenth of Glorot's. A few thousand windows cannot wash out larger ones, and those pass each person's noise."""
    return keras.initializers.VarianceScaling(0.01, "fan_avg", "uniform")


def spatial_net(n_times: int, n_channels: int, spatial: bool = True, equal: bool = False) -> Any:
    """Fuhl et al. 2023. The kernel sizes are our reading: the one that gives all four published parameter counts."""

    def normed(x: Any, filters: int, length: int, name: str | None = None) -> Any:
        return _norm(_convolve(x, filters, length, kernel_initializer=_small_weights(), name=name))

    x = inputs = keras.Input((n_times, n_channels))
    if spatial:
        x = layers.ReLU()(normed(x, 16, 1, "spatial"))
    for filters in (32, 64):
        branch = normed(layers.ReLU()(normed(x, filters, 9)), filters, 9 if equal else 1)
        width = max(filters, x.shape[-1])
        padded = [keras.ops.pad(side, ((0, 0), (0, 0), (0, width - side.shape[-1]))) for side in (x, branch)]
        x = layers.AveragePooling1D(min(2, x.shape[1]))(layers.ReLU()(layers.Add()(padded)))
    x = layers.Dense(256, "relu", kernel_initializer=_small_weights(), name="hidden")(layers.Flatten()(x))
    return keras.Model(inputs, layers.Dense(2, name="position")(x))


def _stack(module: Callable[[Any, int], Any], depth: int, shortcuts: bool, n_times: int, n_channels: int) -> Any:
    """The frame of the EEGEyeNet benchmark's networks (Kastrati et al. 2021)."""
    x = skip = inputs = keras.Input((n_times, n_channels))
    for level in range(depth):
        x = module(x, level)
        if shortcuts and level % 3 == 2:
            x = skip = layers.ReLU()(layers.Add()([x, _norm(_convolve(skip, x.shape[-1], 1, use_bias=False))]))
    return keras.Model(inputs, layers.Dense(2, name="position")(layers.GlobalAveragePooling1D()(x)))


def _plain(x: Any, filters: int, length: int) -> Any:
    return layers.MaxPooling1D(2, 1, "same")(layers.ReLU()(_norm(_convolve(x, filters, length, use_bias=False))))


def _inception(x: Any, level: int) -> Any:
    narrow = _convolve(x, 16, 1, use_bias=False)
    branches = [_convolve(narrow, 16, length, use_bias=False) for length in (64, 32, 16)]
    pooled = _convolve(layers.MaxPooling1D(3, 1, "same")(x), 16, 1, use_bias=False)
    return layers.ReLU()(_norm(layers.Concatenate()([*branches, pooled])))


def _separable(x: Any, level: int) -> Any:
    return layers.ReLU()(_norm(layers.SeparableConv1D(64, 40, padding="same", use_bias=False)(x)))


def eegnet(n_times: int, n_channels: int) -> Any:
    """Lawhern et al. 2018 at the benchmark's size: F1 16, D 4, F2 256, kernels 256 and 64."""
    inputs = keras.Input((n_times, n_channels))
    x = layers.Reshape((n_times, n_channels, 1))(inputs)
    x = _norm(layers.Conv2D(16, (256, 1), padding="same", use_bias=False)(x))
    x = layers.DepthwiseConv2D(
        (1, n_channels), depth_multiplier=4, use_bias=False, depthwise_constraint=keras.constraints.MaxNorm(1.0, 1)
    )(x)
    x = layers.Reshape((n_times, 64))(layers.ELU()(_norm(x)))
    x = layers.Dropout(0.5)(layers.AveragePooling1D(min(4, n_times))(x))
    x = layers.ELU()(_norm(layers.SeparableConv1D(256, 64, padding="same", use_bias=False)(x)))
    x = layers.Dropout(0.5)(layers.AveragePooling1D(min(8, x.shape[1]))(x))
    return keras.Model(inputs, layers.Dense(2, name="position")(layers.Flatten()(x)))


ARCHITECTURES: dict[str, Callable[[int, int], Any]] = {
    "spatial-net": spatial_net,
    "spatial-net-equal": partial(spatial_net, equal=True),
    "spatial-net-no-spatial": partial(spatial_net, spatial=False),
    "spatial-net-no-spatial-equal": partial(spatial_net, spatial=False, equal=True),
    "spatial-net-redraw": spatial_net,
    "cnn": partial(_stack, lambda x, level: _plain(x, 16, 64), 12, True),
    "pyramidal-cnn": partial(_stack, lambda x, level: _plain(x, 16 * (level + 1), 16), 6, False),
    "eegnet": eegnet,
    "inception-time": partial(_stack, _inception, 12, True),
    "xception": partial(_stack, _separable, 18, True),
}
