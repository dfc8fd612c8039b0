import numpy as np

import oculab


def test_slow_eye_movements_are_told_from_saccades(eog_result):
    times, shares = np.arange(15_000) / 500, []
    for heo in (np.sin(2 * np.pi * 0.2 * times), np.sign(np.sin(2 * np.pi * 0.2 * times + 1))):
        features = oculab.load_decoder(eog_result.model).process(2e-4 * np.outer([-1, -0.3, 0.3, 1], heo), times)[2][1]
        shares.append(features[-1, 2])
    assert shares[0] > 0.45  # By the person's threshold, it lies between 0.57 and 0.97.
    assert shares[1] < 0.1
