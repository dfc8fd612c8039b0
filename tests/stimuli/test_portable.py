"""One seed gives the same stimuli, bit for bit, on any processor and system."""

import hashlib
import math
import os
import subprocess
import sys
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oculab
from experiments.simulation.world import World
from experiments.wirings.headless import Headless
from stimuli import portable
from stimuli.face import draw_face
from stimuli.poses import pose
from stimuli.views import BallsView, DotView, FaceView
from tests.support import ROOT, balls, grid, light

PROTOCOLS = {
    "balls": balls(order=["SMB", "FA", "SSB", "CT"], run_s=34.0, balls={"speed_deg_s": 8.0}),
    "grid": grid(blocks=["listed", "mirrored", "reversed"], shuffle=True),
    "imitation": oculab.load_protocol("imitation-short").replace(movement_s=9.0),
}
DIGESTS = {"balls": "dd50928bd672a70a", "grid": "d14e5251ad0084b9", "imitation": "7aceb4bd8b4a2e3c"}


def numbers_shown(view):
    if isinstance(view, BallsView):
        angles = [angle for ball in view.balls.dot_angles for angle in ball]
        return [*view.positions.ravel(), view.balls.diameter_px, *angles]
    if isinstance(view, DotView):
        return [*view.position, view.diameter_px]
    if isinstance(view, FaceView):
        return astuple(pose(view.movement, view.elapsed_s / view.cycle_s))
    return []


@pytest.mark.parametrize("task", PROTOCOLS)
def test_two_minutes_of_a_task_have_a_known_digest(task, tmp_path, monkeypatch):
    """No key ends a run early, so that the digest does not depend on the simulated participant."""
    frames = [[]]
    show = Headless.show
    take_keys = World.take_keys

    def keys_between_stimuli(world):
        keys = take_keys(world)
        return [] if len(frames[-1]) else keys

    def noting(site, view, light):
        frames.append(np.array(numbers_shown(view), "<f8"))
        return show(site, view, light)

    monkeypatch.setattr(Headless, "show", noting)
    monkeypatch.setattr(World, "take_keys", keys_between_stimuli)
    oculab.run(PROTOCOLS[task], "01", rig=light(), data=tmp_path, seed=7, headless=True)
    stimuli = [frame for frame in frames if len(frame)]
    assert len(stimuli) >= 120 * light().screen.refresh_hz
    assert hashlib.sha256(np.concatenate(stimuli).tobytes()).hexdigest()[:16] == DIGESTS[task]


def test_the_faces_have_a_known_digest():
    movements = PROTOCOLS["imitation"].movements
    pictures = [draw_face(movement, phase, 96).tobytes() for movement in movements for phase in (0.1, 0.3, 0.7)]
    assert hashlib.sha256(b"".join(pictures)).hexdigest()[:16] == "e215af6072b03ed1"


def test_the_balls_do_not_depend_on_the_processors_instructions():
    code = (
        "import numpy, stimuli.physics as physics;"
        "print(physics.BallWorld(15, 80, 230, (1366, 768), numpy.random.default_rng(1)).positions_at(120).tolist())"
    )
    places = {
        subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, env=os.environ | changes)
        for changes in ({}, {"OPENBLAS_CORETYPE": "Prescott"}, {"GLIBC_TUNABLES": "glibc.cpu.hwcaps=-FMA,-AVX2"})
    }
    assert len(places) == 1


@given(st.floats(-20, 20))
def test_the_sine_and_cosine_are_accurate(radians):
    assert portable.sin(radians) == pytest.approx(math.sin(radians), abs=1e-14)
    assert portable.cos(radians) == pytest.approx(math.cos(radians), abs=1e-14)
