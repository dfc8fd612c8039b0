import numpy as np
import pytest

from protocols.session.markers import Marker
from protocols.tasks.counting import best_guess_rate, found_balls
from tests.support import markers, score


def test_cts_sum_is_that_of_the_balls_that_gaze_found(balls_session, intent_result):
    dots, course = (
        [5, 6, 5, 6, 7],
        [("dot_prompt", 5), ("trigger", 1), ("trigger", 3), ("trigger", 5), ("dot_prompt", 7), ("dot_prompt", 6)],
    )
    assert found_balls([Marker(event, 0, {"dots": n, "ball": n}) for event, n in course], dots) == [3, 5, 0]
    assert best_guess_rate([5, 6], dots) == 0.5
    right, chance = (score(intent_result, "behaviour", f"{kind}_answer_rate", "CT") for kind in ("correct", "chance"))
    answers = [marker for marker in markers(balls_session, "answer") if marker["condition"] == "CT"]
    errors = np.array([marker["answer"] - sum(marker["found"]) for marker in answers])
    assert right == pytest.approx(np.mean(errors == 0), abs=0.001)
    assert np.median(np.abs(errors)) <= 2  # A simulated person now and then adds one too many.
    assert chance < 0.25
