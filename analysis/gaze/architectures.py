"""The gaze networks, in Keras.

Each is built from the numbers of time samples and channels. It maps (windows, times, channels) to (windows, 2).
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from analysis.backend import keras

layers = keras.layers

_BLOCKS_PER_SHORTCUT = 3


def _batch_norm(x: Any) -> Any:
    return layers.BatchNormalization(momentum=0.9)(x)


def _convolve(x: Any, filters: int, length: int, **options: Any) -> Any:
    return layers.Conv1D(filters, length, padding="same", **options)(x)


def _small_weights() -> Any:
    """Return an initialiser with a tenth of Glorot's weights.

    A few thousand windows are too few to train larger initial weights away, and those pass each participant's noise.
    """
    return keras.initializers.VarianceScaling(0.01, "fan_avg", "uniform")


def _convolve_and_norm(x: Any, filters: int, length: int, name: str | None = None) -> Any:
    return _batch_norm(_convolve(x, filters, length, kernel_initializer=_small_weights(), name=name))


def _pad_channels(x: Any, n_channels: int) -> Any:
    return keras.ops.pad(x, ((0, 0), (0, 0), (0, n_channels - x.shape[-1])))


def _residual_block(x: Any, filters: int, second_length: int) -> Any:
    """Add two convolutions to their own input, and halve the number of time samples."""
    branch = _convolve_and_norm(x, filters, 9)
    branch = layers.ReLU()(branch)
    branch = _convolve_and_norm(branch, filters, second_length)
    width = max(filters, x.shape[-1])
    x = layers.Add()([_pad_channels(x, width), _pad_channels(branch, width)])
    x = layers.ReLU()(x)
    return layers.AveragePooling1D(min(2, x.shape[1]))(x)


def spatial_net(n_times: int, n_channels: int, spatial: bool = True, equal: bool = False) -> Any:
    """Build the network of Fuhl et al. (2023).

    The paper's ablations go without the `spatial` filters, or have kernels of `equal` size within a block.
    The kernel sizes are our reading of the paper: the one that gives all four published parameter counts.
    """
    inputs = keras.Input((n_times, n_channels))
    x = inputs
    if spatial:
        x = _convolve_and_norm(x, filters=16, length=1, name="spatial")
        x = layers.ReLU()(x)
    for filters in (32, 64):
        x = _residual_block(x, filters, second_length=9 if equal else 1)
    x = layers.Flatten()(x)
    x = layers.Dense(256, "relu", kernel_initializer=_small_weights(), name="hidden")(x)
    return keras.Model(inputs, layers.Dense(2, name="position")(x))


def _benchmark_net(n_times: int, n_channels: int, block: Callable[[Any, int], Any], depth: int, shortcuts: bool) -> Any:
    """Build a network of the EEGEyeNet benchmark (Kastrati et al. 2021) by calling `block(x, level)` `depth` times."""
    inputs = keras.Input((n_times, n_channels))
    x = inputs
    shortcut = inputs
    for level in range(depth):
        x = block(x, level)
        if shortcuts and (level + 1) % _BLOCKS_PER_SHORTCUT == 0:
            shortcut = _batch_norm(_convolve(shortcut, x.shape[-1], 1, use_bias=False))
            x = layers.Add()([x, shortcut])
            x = layers.ReLU()(x)
            shortcut = x
    x = layers.GlobalAveragePooling1D()(x)
    return keras.Model(inputs, layers.Dense(2, name="position")(x))


def _convolve_and_pool(x: Any, filters: int, length: int) -> Any:
    x = _batch_norm(_convolve(x, filters, length, use_bias=False))
    x = layers.ReLU()(x)
    return layers.MaxPooling1D(2, 1, "same")(x)


def _cnn_block(x: Any, level: int) -> Any:
    return _convolve_and_pool(x, filters=16, length=64)


def _pyramidal_block(x: Any, level: int) -> Any:
    return _convolve_and_pool(x, filters=16 * (level + 1), length=16)


def _inception_block(x: Any, level: int) -> Any:
    bottleneck = _convolve(x, 16, 1, use_bias=False)
    branches = [_convolve(bottleneck, 16, length, use_bias=False) for length in (64, 32, 16)]
    pooled = layers.MaxPooling1D(3, 1, "same")(x)
    branches.append(_convolve(pooled, 16, 1, use_bias=False))
    x = layers.Concatenate()(branches)
    return layers.ReLU()(_batch_norm(x))


def _xception_block(x: Any, level: int) -> Any:
    x = layers.SeparableConv1D(64, 40, padding="same", use_bias=False)(x)
    return layers.ReLU()(_batch_norm(x))


def eegnet(n_times: int, n_channels: int) -> Any:
    """Build EEGNet (Lawhern et al. 2018) at the benchmark's size: F1 = 16, D = 4, F2 = 256, kernels of 256 and 64."""
    inputs = keras.Input((n_times, n_channels))
    x = layers.Reshape((n_times, n_channels, 1))(inputs)
    x = layers.Conv2D(16, (256, 1), padding="same", use_bias=False)(x)
    x = _batch_norm(x)
    max_norm = keras.constraints.MaxNorm(1.0, 1)
    x = layers.DepthwiseConv2D((1, n_channels), depth_multiplier=4, use_bias=False, depthwise_constraint=max_norm)(x)
    x = layers.ELU()(_batch_norm(x))
    x = layers.Reshape((n_times, 64))(x)
    x = layers.AveragePooling1D(min(4, n_times))(x)
    x = layers.Dropout(0.5)(x)

    x = layers.SeparableConv1D(256, 64, padding="same", use_bias=False)(x)
    x = layers.ELU()(_batch_norm(x))
    x = layers.AveragePooling1D(min(8, x.shape[1]))(x)
    x = layers.Dropout(0.5)(x)
    x = layers.Flatten()(x)
    return keras.Model(inputs, layers.Dense(2, name="position")(x))


ARCHITECTURES: dict[str, Callable[[int, int], Any]] = {
    "spatial-net": spatial_net,
    "spatial-net-equal": partial(spatial_net, equal=True),
    "spatial-net-no-spatial": partial(spatial_net, spatial=False),
    "spatial-net-no-spatial-equal": partial(spatial_net, spatial=False, equal=True),
    "spatial-net-redraw": spatial_net,  # Only its training differs.
    "cnn": partial(_benchmark_net, block=_cnn_block, depth=12, shortcuts=True),
    "pyramidal-cnn": partial(_benchmark_net, block=_pyramidal_block, depth=6, shortcuts=False),
    "eegnet": eegnet,
    "inception-time": partial(_benchmark_net, block=_inception_block, depth=12, shortcuts=True),
    "xception": partial(_benchmark_net, block=_xception_block, depth=18, shortcuts=True),
}
