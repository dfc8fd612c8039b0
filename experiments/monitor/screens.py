"""Qt's screens, numbered as the task's window numbers them. On Windows the two orders differ."""

import math
from collections.abc import Sequence
from typing import Any

from stimuli.desktop import screen_corners


def screens_by_rig_index(screens: Sequence[Any]) -> list[Any]:
    """The screens in the order of the rig's `screen.index`.

    They are matched by their top left corners, which Qt does not scale.
    """
    unmatched = list(screens)
    ordered = []
    for corner in screen_corners()[: len(screens)]:
        distances = [math.dist(corner, (screen.geometry().x(), screen.geometry().y())) for screen in unmatched]
        ordered.append(unmatched.pop(distances.index(min(distances))))
    return ordered + unmatched
