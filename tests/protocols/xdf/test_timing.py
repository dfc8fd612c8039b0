import numpy as np
import pytest

from protocols.xdf.timing import regular_timing


@pytest.mark.parametrize("burst", [1, 20])
@pytest.mark.parametrize("step_s", [0, 0.1, 3, -0.5])
def test_bursts_are_told_from_gaps_and_drift_is_followed(burst, step_s):
    true = np.arange(20_000) / 500.05 + step_s * (np.arange(20_000) >= 9000)
    stamps = true[burst - 1 :: burst].repeat(burst) + np.random.default_rng(0).exponential(
        2e-4, 20_000 // burst
    ).repeat(burst)
    timing = regular_timing(stamps)
    assert [gap.index for gap in timing.gaps] == [9000] * bool(step_s)
    assert np.abs(timing.times - true).max() < 1e-3


def test_one_lost_sample_is_found():
    assert [gap.index for gap in regular_timing(np.delete(np.arange(5000) / 500, 3000)).gaps] == [3000]
