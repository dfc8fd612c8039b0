"""Frames, whole sessions and the demo."""

import os

import numpy as np

import oculab
from tests.benchmarks.measure import against, isolated, timed
from tests.support import cli, markers, record, virtual_screen


def frame(scratch):
    with virtual_screen() as screen:
        os.environ.update(screen)
        yield from _frames()


def _frames():
    from experiments.lsl.outlet import LslPublisher
    from experiments.lsl.scope import library
    from protocols.tasks.selection import Selector
    from stimuli.ball_images import BallSet, dot_patterns
    from stimuli.physics import BallWorld
    from stimuli.views import BallsView
    from stimuli.window import Window

    protocol, rig, rng = (
        oculab.load_protocol("balls"),
        oculab.load_rig().replace(screen={"fullscreen": False}),
        np.random.default_rng(0),
    )
    window, publisher = Window(protocol, rig, library().local_clock), LslPublisher(15, "benchmark")
    from psychopy import visual

    images, win = BallSet(tuple(dot_patterns(protocol.balls, rng)), 80, "#404040", "#1e9e3e"), window.window
    shapes = [
        [(visual.Circle(win, 40, fillColor="#404040"), 0), (visual.TextStim(win, str(number), height=30), 0)]
        + [(visual.Circle(win, 4), 29 * np.array([np.cos(angle), np.sin(angle)])) for angle in angles]
        for number, angles in enumerate(images.dot_angles, 1)
    ]

    def each_shape(positions):
        for position, parts in zip(positions, shapes, strict=True):
            for shape, offset in parts:
                shape.pos = position + offset
                shape.draw()

    def measure(draw, count):
        world, selector = BallWorld(15, 80, 230, (1366, 768), rng), Selector.of(protocol, rig)

        def one(now):
            draw(positions := world.positions_at(now))
            row = np.r_[0, 0, 0, positions[0], 0, positions.ravel()].astype("float32")
            publisher.scene(row, now)
            selector.update(now, row)

        return 1000 * np.array([(timed(lambda k=k: one(k / 75))[0], win.flip())[0] for k in range(count)])[10:]

    window.prepare(BallsView(images, np.zeros((15, 2))))
    with window.rush():
        ours, plain = (
            measure(lambda positions: window.draw(BallsView(images, positions), False), 1000),
            measure(each_shape, 70),
        )
    window.close()
    yield against("median frame", np.median(ours), np.median(plain), "ms")
    yield against("99th percentile, of a 75 Hz frame", np.percentile(ours, 99), 1000 / 75, "ms")


def session(scratch):
    seconds, folder = timed(lambda: record(scratch, "balls"))
    length = markers(folder)[-1].time - markers(folder)[0].time
    yield against("headless balls", seconds, length, "s")
    seconds, result = timed(lambda: oculab.analyze(folder))
    yield against("its analysis", seconds, length, "s")
    yield result.scores.query("metric == 'n_epochs' or (metric == 'auc' and subset == 'all')")[
        ["method", "subset", "value"]
    ].to_string()


def growth(scratch):
    work = "oculab.analyze(record({!r}, balls(blocks={}, order=['SMB', 'CT'], run_s=60.0)), settings=LINEAR)"
    short, long = (isolated("from tests.support import *", work.format(str(scratch / str(n)), n)) for n in (3, 30))
    yield against("time at ten times the length", long[0], short[0], "s")
    yield against("peak memory", long[1] / 1e6, short[1] / 1e6, "MB")


def demo(scratch):
    yield f"{timed(lambda: cli('demo', cwd=scratch).check_returncode())[0]:.0f} s"


BENCHMARKS = (frame, session, growth, demo)
