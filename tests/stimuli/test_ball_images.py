import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from protocols.tasks.balls import Balls
from stimuli.ball_images import dot_patterns


@given(st.integers(0, 2**32))
def test_every_dot_count_is_on_some_ball(seed):
    assert {len(dots) for dots in dot_patterns(Balls(), np.random.default_rng(seed))} == {5, 6, 7, 8}
