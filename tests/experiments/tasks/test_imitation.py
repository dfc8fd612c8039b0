import numpy as np

from protocols.tasks.imitation import MOVEMENTS
from tests.support import markers


def test_imitation_shows_each_movement_once_a_round(imitation_session):
    shown = markers(imitation_session, "countdown", "movement", "black")
    assert sorted(m["movement"] for m in shown[1::3]) == sorted(MOVEMENTS) != [m["movement"] for m in shown[1::3]]
    assert np.allclose(np.diff([m.time for m in shown[:4]]), [1, 10, 1], atol=0.02)
