import numpy as np
import pytest

import oculab
from tests import eyes


@pytest.mark.parametrize("noise_deg", [0.02, 0.3])
def test_saccades_are_found_and_last_as_long_as_they_did(noise_deg):
    raw, onsets, durations = eyes.scanning(500, noise_deg)
    found = oculab.find_saccades(raw)
    assert eyes.f1(found["time_s"] + found["duration_s"] / 2, onsets, onsets + durations, slack=0.01) > 0.92
    assert found["duration_s"].median() == pytest.approx(np.median(durations), rel=0.25)
