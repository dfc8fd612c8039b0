"""The networks' speed and memory, and live latency."""

import time

import numpy as np
from sklearn.model_selection import StratifiedKFold

import oculab
from tests.benchmarks.measure import against, isolated, timed
from tests.support import grid, many_trials, record


def eegnet(scratch):
    from analysis.intent.metrics import auc
    from analysis.intent.networks import fit_networks
    from tests.textbook import keras, textbook_eegnet

    rng, y, passes = np.random.default_rng(0), np.arange(900) % 2, 30
    x = rng.normal(size=(900, 19, 200)) + 0.1 * y[:, None, None] * np.linspace(-1, 1, 200)
    folds, inputs = list(StratifiedKFold(4).split(x[:300], y[:300])), x.transpose(0, 2, 1).astype("float32")

    def plain():
        models = [textbook_eegnet(19, 200) for _ in folds]
        for model, (train, test) in zip(models, folds, strict=True):
            model.compile(keras.optimizers.Adam(1e-3), "sparse_categorical_crossentropy")
            model.fit(inputs[train], y[train], 64, passes, 0, validation_data=(inputs[test], y[test]))
        return models

    (fast_s, (fast, _)), (plain_s, models) = (
        timed(lambda: fit_networks("eegnet", x[:300], y[:300], 500, folds, 0, passes)),
        timed(plain),
    )
    yield against(f"four folds of {passes} passes", fast_s, plain_s, "s", at_most=1 / 5)
    theirs = sum(model.predict(inputs[300:], verbose=0)[:, 1] for model in models)
    yield f"AUC on 600 new epochs: {auc(y[300:], fast.predict(x[300:])):.3f} against {auc(y[300:], theirs):.3f}"


def throughput(scratch):
    from analysis.gaze.architectures import ARCHITECTURES
    from analysis.gaze.network import Network

    batch, seconds = np.random.default_rng(0).normal(size=(64, 500, 129)).astype("float32"), []
    for name in ("spatial-net", "cnn"):
        network = Network(ARCHITECTURES[name](500, 129), np.array(1.0), np.zeros(2))
        seconds.append(np.median([timed(lambda n=network: n.predict(batch))[0] for _ in range(12)]) * 1000 / 64)
    yield against("1,000 windows, spatial-net beside cnn", *seconds, "s", at_most=1 / 5)


def large_npz(scratch):
    rng, count = np.random.default_rng(0), 21_464
    labels = np.c_[np.arange(count) * 27 // count, rng.uniform(100, 500, (count, 2))]
    np.savez(
        path := scratch / "large.npz",
        EEG=np.broadcast_to(rng.normal(size=(500, 129)), (count, 500, 129)),
        labels=labels,
    )
    work = (
        f"oculab.analyze_gaze({str(path)!r}, model='spatial-net', out={str(scratch)!r}, "
        f"settings={{'gaze': {{'passes': 1}}}})"
    )
    yield against(
        f"peak memory on {path.stat().st_size / 1e9:.1f} GB",
        isolated("import oculab", work)[1] / 1e9,
        4,
        "GB",
        at_most=1,
    )


def latency(scratch):
    from analysis.intent.eegnet import eegnet as build

    network, trial = build(19, 200), np.zeros((1, 200, 19), "float32")
    plain = 1000 * np.median([timed(lambda: network.predict(trial, verbose=0))[0] for _ in range(20)])
    protocols = {"intent": many_trials(1), "eog": "imitation-short", "gaze": grid(blocks=["listed"] * 3)}
    for kind, protocol in protocols.items():
        settings = {"intent": {"methods": ["eegnet"], "passes": 2, "min_epochs": 10}, "gaze": {"causal": True}}
        worst = np.percentile(
            _latencies(oculab.load_decoder(oculab.analyze(record(scratch, protocol), settings=settings).model)), 99
        )
        yield against(f"{kind}, 99th percentile", worst, 10, "ms", at_most=1)
        yield against(f"{kind}, beside model.predict", worst, plain, "ms", at_most=1 / 5)


def _latencies(decoder):
    """From a chunk of 40 ms being in hand to its outputs having been pushed to LSL."""
    from experiments.live import Feed
    from experiments.lsl.outlet import open_outlet, push
    from protocols.markers import Marker
    from protocols.streams import StreamInfo

    info = StreamInfo("eeg", "EEG", [{"label": name} for name in decoder.ch_names], 500)
    feed, rng, found = Feed(decoder, info, oculab.load_rig(), True), np.random.default_rng(0), []
    outlets = [open_outlet(output) for output in feed.outputs]
    for number in range(700):
        times, values = (20 * number + np.arange(20)) / 500, rng.normal(0, 10, (20, len(decoder.ch_names)))
        decoder.see(Marker("trigger", number, time=times[0]))
        started = time.perf_counter()
        for outlet, output in zip(outlets, feed(times, values), strict=True):
            push(outlet, *output)
        found.append(1000 * (time.perf_counter() - started))
    return found[100:]


BENCHMARKS = (eegnet, throughput, large_npz, latency)
