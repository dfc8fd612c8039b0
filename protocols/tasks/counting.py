"""The sum that the counting task (CT) asks for.

Several balls have the same number of dots, so only gaze can tell which sum is right.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from protocols.session.markers import Marker


def found_balls(markers: Iterable[Marker], dots: Sequence[int]) -> list[int]:
    """For each prompt, return the last ball with that many dots that gaze had selected, or 0 if there was none."""
    found: list[int] = []
    asked = 0
    held = 0
    for marker in markers:
        if marker.event == "dot_prompt":
            asked = marker["dots"]
            found.append(0)
        elif marker.event == "trigger":
            held = marker["ball"]
        if found and held and dots[held - 1] == asked:
            found[-1] = held
    return found


def best_guess_rate(asked: Sequence[int], dots: Sequence[int]) -> float:
    """Return how often the likeliest sum is right, if each ball with the `asked` number of dots is equally likely."""
    sum_probabilities = np.ones(1)
    for count in asked:
        fitting = np.r_[False, np.equal(dots, count)]  # It is indexed by the ball's number, which counts from 1.
        sum_probabilities = np.convolve(sum_probabilities, fitting / fitting.sum())
    return float(sum_probabilities.max())
