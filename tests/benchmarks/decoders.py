"""The networks' speed and memory, and live latency."""

import time

import numpy as np
from sklearn.model_selection import StratifiedKFold

import oculab
from experiments.lsl.outlet import push
from experiments.lsl.scope import library
from protocols.session.markers import Marker
from tests.benchmarks.measure import against, isolated, timed
from tests.lab import live_decoder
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
    yield against(f"four folds of {passes} passes", fast_s, plain_s, "s")
    theirs = sum(model.predict(inputs[300:], verbose=0)[:, 1] for model in models)
    yield f"AUC on 600 new epochs: {auc(y[300:], fast.predict(x[300:])):.3f} against {auc(y[300:], theirs):.3f}"


def throughput(scratch):
    from analysis.gaze.architectures import ARCHITECTURES
    from analysis.gaze.network import Network

    batch, seconds = np.random.default_rng(0).normal(size=(64, 500, 129)).astype("float32"), []
    for name in ("spatial-net", "cnn"):
        network = Network(ARCHITECTURES[name](500, 129), np.array(1.0), np.zeros(2))
        seconds.append(np.median([timed(lambda n=network: n.predict(batch))[0] for _ in range(12)]) * 1000 / 64)
    yield against("1,000 windows, spatial-net beside cnn", *seconds, "s")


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
        "peak memory, of the file's size", isolated("import oculab", work)[1] / 1e9, path.stat().st_size / 1e9, "GB"
    )


def latency(scratch):
    from analysis.intent.eegnet import eegnet as build

    network, trial = build(19, 200), np.zeros((1, 200, 19), "float32")
    plain = 1000 * np.median([timed(lambda: network.predict(trial, verbose=0))[0] for _ in range(20)])
    balls, dots = record(scratch, many_trials(1)), record(scratch, grid(blocks=["listed"] * 3))
    cases = {
        "intent by auto": (balls, {"intent": {"methods": ["auto"], "min_epochs": 10}}),
        "intent by eegnet": (balls, {"intent": {"methods": ["eegnet"], "passes": 2, "min_epochs": 10}}),
        "eog": (record(scratch, "imitation-short"), {}),
        "gaze by continuous": (dots, {"gaze": {"model": "continuous"}}),
        "gaze by spatial-net": (dots, {"gaze": {"causal": True, "model": "spatial-net", "passes": 1}}),
    }
    for name, (session, settings) in cases.items():
        worst = np.percentile(_latencies(oculab.analyze(session, settings=settings).model, scratch), 99)
        yield against(f"{name}, 99th percentile beside model.predict", worst, plain, "ms")


def _latencies(model, scratch):
    """From pushing 40 ms of EEG to holding the answer of `oculab live`, so with both ways through LSL."""
    rng, found = np.random.default_rng(0), []
    with live_decoder(model, scratch) as (eeg, task, answers):
        start = library().local_clock()
        for number in range(560):
            times = start + (20 * number + np.arange(20)) / 500
            values = rng.normal(0, 1e-5, (20, eeg.channel_count))
            task.push_sample([Marker("trigger", number).encode()], times[0])
            time.sleep(max(0, times[-1] - library().local_clock()))
            answers.pull()
            started = time.perf_counter()
            push(eeg, times, values)
            answers.pull(0.03 if number < 50 else 1.0)  # the first window has to fill
            found.append(1000 * (time.perf_counter() - started))
    return found[60:]


BENCHMARKS = (eegnet, throughput, large_npz, latency)
