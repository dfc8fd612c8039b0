"""The onset of a pursuit, from gaze."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.intent.onset import onset_from_gaze
from analysis.reading.track import Track
from protocols.session import scene


@pytest.mark.parametrize(("hz", "least_away"), [(30, 3), (60, 6), (90, 9), (125, 13), (500, 50), (2000, 200)])
@given(start_s=st.floats(0, 1e6), drift_ppm=st.floats(-200, 200))
def test_a_tenth_of_a_second_away_ends_a_pursuit_whatever_the_clock_reads(hz, least_away, start_s, drift_ppm):
    times = start_s + np.arange(2 * hz) / hz * (1 + 1e-6 * drift_ppm)
    ball_at_the_centre = Track(times, np.zeros((len(times), scene.POSITIONS + 2)))

    def onset_after(n_away):
        xy = np.zeros((len(times), 2))
        xy[hz - n_away : hz] = 300.0
        return onset_from_gaze(Track(times, xy), ball_at_the_centre, 1, (times[0], times[-1]), 50.0, 0.0)

    assert onset_after(least_away) == times[hz]
    assert onset_after(least_away - 1) == times[0]
