import numpy as np
import pytest

from experiments.watch.signals import _Photodiode


@pytest.mark.parametrize("sees_the_patch", [True, False])
def test_hum_neither_raises_nor_hides_the_photodiodes_alarm(sees_the_patch):
    times = np.arange(6000) / 500
    flips = np.arange(1, 11, 0.7)
    values = 0.3 * np.sin(2 * np.pi * 50.03 * times) + np.random.default_rng(0).normal(0, 0.003, len(times))
    values += sees_the_patch * (flips.searchsorted(times - 0.012) % 2)
    photodiode = _Photodiode()
    photodiode.flips.extend(flips)
    states = [photodiode.follows(times[start:][:100], values[start:][:100], 500.0) for start in range(0, 6000, 100)]
    assert set(states[15:]) == {sees_the_patch}
