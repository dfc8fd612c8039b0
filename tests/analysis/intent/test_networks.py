"""The form in which the EEGNets are trained, against the Keras models that are saved."""

import numpy as np
import pytest

import oculab


@pytest.mark.parametrize("times", [7, 131])
@pytest.mark.parametrize("method", ["eegnet", "eegnet-2017"])
def test_stacked_folds_have_the_outputs_gradients_and_moments_of_keras(method, times):
    from analysis.backend import keras, tf
    from analysis.intent.networks import RECIPES
    from analysis.intent.stacked import Call

    recipe, rng = RECIPES[method], np.random.default_rng(0)
    models, x = [recipe.build(3, times) for _ in range(2)], rng.normal(0.3, 1, (2, 9, times, 3)).astype("float32")
    for model in models:
        model.set_weights([w + rng.uniform(0, 0.3, w.shape) * (w.ndim == 1) for w in model.get_weights()])
        for layer in model.layers:
            layer.rate, layer.momentum = 0.0, 0.0
    layers = [pair for pair in zip(*(model.layers for model in models), strict=True) if pair[0].weights]

    def stack(kind):
        pairs = {a.name: zip(getattr(a, kind), getattr(b, kind), strict=True) for a, b in layers if getattr(a, kind)}
        return {name: [tf.stack([a.value, b.value]) for a, b in each] for name, each in pairs.items()}

    weights, inputs = stack("trainable_weights"), tf.constant(np.stack([recipe.arrange(each) for each in x]))
    found = keras.ops.softmax(recipe.stacked(Call(weights, stack("non_trainable_weights")), inputs, times))
    assert np.allclose(found, [model(each) for model, each in zip(models, x, strict=True)], atol=1e-5)
    with tf.GradientTape(persistent=True) as tape:
        tape.watch(weights)
        ours = tf.reduce_sum(keras.ops.softmax(recipe.stacked(call := Call(weights), inputs, times))[..., 1])
        theirs = sum(tf.reduce_sum(model(each, training=True)[:, 1]) for model, each in zip(models, x, strict=True))
    gradients = tape.gradient(ours, weights, unconnected_gradients="zero")
    for _, layer in layers:
        for gradient, expected in zip(
            gradients[layer.name], tape.gradient(theirs, layer.trainable_weights), strict=True
        ):
            assert np.allclose(gradient[1], expected, rtol=1e-2, atol=1e-4), layer.name
    for name, moments in stack("non_trainable_weights").items():
        assert np.allclose(call.measured[name], moments, atol=1e-4)


@pytest.mark.parametrize("times", [40, 1300])
def test_each_fold_keeps_the_weights_that_gave_its_validation_scores(times):
    from analysis.intent.networks import Networks, fit_networks

    y = np.arange(41) % 2
    x = np.random.default_rng(0).normal(size=(41, 2, times)) + y[:, None, None]
    folds = [(np.arange(21), np.arange(21, 41)), (np.arange(21, 41), np.arange(21))]
    networks, held_out = fit_networks("eegnet", x, y, 100, folds, 0, 3)
    for model, (_, test) in zip(networks.models, folds, strict=True):
        assert np.allclose(Networks([model], networks.resampling).predict(x[test]), held_out[test], atol=1e-5)


def test_the_verdict_is_on_the_screen_before_a_network_is_trained(balls_session, tmp_path, monkeypatch, capsys):
    from analysis.intent import networks
    from oculab.cli.common import progress

    def stop(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(networks, "fit_networks", stop)
    with progress(), pytest.raises(KeyboardInterrupt):
        oculab.analyze(balls_session, out=tmp_path)
    assert "better than chance" in " ".join(capsys.readouterr().err.split())
