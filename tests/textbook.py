"""EEGNet as it is usually written, to compare ours with."""

import numpy as np

from analysis.backend import keras
from analysis.intent.eegnet import DEPTH, F1, KERNEL, eegnet_head


def textbook_eegnet(n_channels, n_times):
    layers, inputs = keras.layers, keras.Input((n_times, n_channels))
    x = layers.Reshape((n_channels, n_times, 1))(layers.Permute((2, 1))(inputs))
    x = layers.Conv2D(F1, (1, KERNEL), padding="same", use_bias=False, name="temporal")(x)
    x = layers.BatchNormalization(momentum=0.9, name="temporal_norm")(x)
    limit = keras.constraints.MaxNorm(1.0)
    x = layers.DepthwiseConv2D(
        (n_channels, 1), depth_multiplier=DEPTH, use_bias=False, depthwise_constraint=limit, name="spatial"
    )(x)
    x = layers.BatchNormalization(momentum=0.9, name="spatial_norm")(x)
    return keras.Model(inputs, eegnet_head(layers.Reshape((n_times, F1 * DEPTH))(x)))


def convert(textbook, fast):
    """The textbook sums the first shift over channels; the second mean takes up the difference."""
    old = {layer.name: layer.get_weights() for layer in textbook.layers if layer.weights}
    order = np.arange(F1 * DEPTH).reshape(F1, DEPTH).T.ravel()
    spatial = old["spatial"][0].reshape(-1, F1 * DEPTH)[:, order]
    gamma, beta, mean, variance = old["temporal_norm"]
    shift = np.tile(beta - gamma * mean / np.sqrt(variance + 1e-3), DEPTH)
    norm = [values[order] for values in old["spatial_norm"]]
    norm[2] = norm[2] - shift * (spatial.sum(axis=0) - 1)
    separable = [values[:, order] for values in old["separable"]]
    new = old | {
        "spatial": [spatial],
        "temporal": [old["temporal"][0][0, :, 0]],
        "spatial_norm": norm,
        "separable": separable,
    }
    for name, weights in new.items():
        fast.get_layer(name).set_weights(weights)
