"""CT's sum. Several balls have each count of dots, so only gaze can tell which sum is right."""

from collections.abc import Iterable, Sequence

import numpy as np

from protocols.session.markers import Marker


def found_balls(markers: Iterable[Marker], dots: Sequence[int]) -> list[int]:
    """For each prompt, the last ball with that many dots that the gaze rule held; 0 if there was none."""
    found: list[int] = []
    asked = held = 0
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
    """How often the likeliest sum is right, if each fitting ball is as likely to be found."""
    sums = np.ones(1)
    for count in asked:
        fitting = np.r_[False, np.equal(dots, count)]
        sums = np.convolve(sums, fitting / fitting.sum())
    return float(sums.max())
