import numpy as np
import pytest


def test_parameter_counts_and_both_layouts_agree():
    from analysis.intent.eegnet import eegnet, eegnet_2017
    from tests.textbook import convert, textbook_eegnet

    models = [eegnet(64, 128), eegnet(19, 200), eegnet_2017(19, 129)]
    assert [sum(np.prod(w.shape) for w in model.trainable_weights) for model in models] == [2258, 1602, 1434]
    rng, textbook = np.random.default_rng(0), textbook_eegnet(19, 200)
    textbook.set_weights([w + rng.uniform(0, 0.1, w.shape) * (w.ndim == 1) for w in textbook.get_weights()])
    convert(textbook, models[1])
    x = 5 * rng.normal(size=(8, 200, 19)).astype("float32")
    assert np.ptp(textbook(x)[:, 1]) > 0.01
    assert np.allclose(textbook(x), models[1](x), atol=1e-4)


@pytest.mark.parametrize("n_times", [64, 129, 131])
def test_the_tiled_convolution_is_the_preprints(n_times):
    from analysis.backend import keras
    from analysis.intent.eegnet import first_convolution_2017

    inputs, x = keras.Input((n_times, 16)), np.random.default_rng(0).normal(size=(3, n_times, 16)).astype("float32")
    tiled, plain = keras.Model(inputs, first_convolution_2017(inputs)), keras.layers.Conv2D(4, (2, 32), (2, 4), "same")
    expected = plain(x.transpose(0, 2, 1)[..., None])
    kernel, bias = plain.get_weights()
    tiled.set_weights([kernel.reshape(2, 8, 4, 4).swapaxes(0, 1).reshape(1, 8, 8, 4), bias])
    assert np.allclose(tiled(x), expected, atol=1e-4)
