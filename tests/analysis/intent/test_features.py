import numpy as np

from analysis.intent.features import FeatureMaker


def test_drift_is_taken_from_the_past_and_a_blink_does_not_bend_it():
    maker = FeatureMaker(100.0, 30.0, 0.4, 0.1, drift_s=10.0)
    ramp = np.linspace(0, 1e-4, maker.n_wanted)[None]
    ramp[0, 800:830] += 3e-4
    assert np.abs(maker(ramp)).max() < 1e-8 < np.abs(FeatureMaker(100.0, 30.0, 0.4, 0.1)(ramp)).max() / 100
