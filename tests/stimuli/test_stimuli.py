from itertools import combinations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from protocols.tasks.balls import Balls
from protocols.tasks.imitation import MOVEMENTS
from stimuli.ball_images import dot_patterns
from stimuli.face import draw_face
from stimuli.physics import BallWorld
from stimuli.wrapping import wrapped


@given(st.integers(0, 2**32), st.integers(2, 30), st.floats(50, 600), st.sampled_from([24, 60, 144]))
def test_balls_keep_speed_and_distance_at_any_frame_rate(seed, count, speed, rate):
    often, once = (BallWorld(count, 80, speed, (1366, 768), np.random.default_rng(seed)) for _ in range(2))
    for world in (often, once):
        world.schedule_speed_up(2.0, 0, 1.19)
    for frame in range(6 * rate + 1):
        positions = often.positions_at(frame / rate)
        assert pdist(positions).min() > 80 - 1e-6
        assert (np.abs(positions) <= np.array([643, 344]) + 1e-6).all()
    assert np.allclose(often.speeds, [1.19 * speed] + [speed] * (count - 1))
    assert np.array_equal(positions, once.positions_at(6.0))


@given(st.integers(0, 2**32))
def test_every_dot_count_is_on_some_ball(seed):
    assert {len(dots) for dots in dot_patterns(Balls(), np.random.default_rng(seed))} == {5, 6, 7, 8}


def test_every_face_moves_and_differs_from_the_others():
    clips = [np.array([draw_face(name, phase, 96) for phase in (0, 0.25, 0.5, 0.75)], int) for name in MOVEMENTS]
    assert all((np.ptp(clip, axis=0) > 60).sum() > 30 for clip in clips)
    assert all((np.abs(a - b) > 60).sum() > 100 for a, b in combinations(clips, 2))


@given(st.text("请看屏幕上的小球。，（）ab ", min_size=1, max_size=200), st.integers(8, 40))
def test_text_without_spaces_is_wrapped_and_nothing_is_lost(text, width):
    lines = wrapped(text, width).split("\n")
    assert "".join(lines).replace(" ", "") == text.replace(" ", "")
    assert all(sum(letter > "z" for letter in word) <= width for line in lines for word in line.split(" "))


def test_no_line_begins_with_a_full_stop():
    assert wrapped("请看屏幕。请看小球。", 4) == "请看屏\n幕。请看\n小球。"
