from itertools import combinations

import numpy as np

from protocols.tasks.imitation import MOVEMENTS
from stimuli.face import draw_face


def test_every_face_moves_and_differs_from_the_others():
    clips = [np.array([draw_face(name, phase, 96) for phase in (0, 0.25, 0.5, 0.75)], int) for name in MOVEMENTS]
    assert all((np.ptp(clip, axis=0) > 60).sum() > 30 for clip in clips)
    assert all((np.abs(a - b) > 60).sum() > 100 for a, b in combinations(clips, 2))
