import numpy as np


def test_parameter_counts_and_every_networks_contract():
    from analysis.gaze.architectures import ARCHITECTURES

    counts = [
        sum(np.prod(w.shape) for w in build(500, 129).trainable_weights) for build in list(ARCHITECTURES.values())[:4]
    ]
    assert counts == [2_079_618, 2_120_578, 4_245_922, 4_286_882]
    assert all(build(37, 5)(np.ones((3, 37, 5))).shape == (3, 2) for build in ARCHITECTURES.values())
