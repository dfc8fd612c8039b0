import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from stimuli.physics import BallWorld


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
