import numpy as np
import pytest

from analysis.eog.jammes import BlinkThresholds, find_blinks


def test_a_blink_is_measured_and_a_held_gaze_is_not_one():
    times = np.arange(5000) / 500
    veo = 2e-4 * (np.exp(-0.5 * ((times - 2) / 0.05) ** 2) + np.interp(times, [5, 5.05, 7, 7.05], [0, 1, 1, 0]))
    (blink,) = find_blinks(veo, 500, BlinkThresholds.relative_to(veo, 500))
    assert blink.peak == 1000
    assert blink.amplitude == pytest.approx(2e-4, rel=0.15)
