"""The 14 movements as poses over one cycle. The drawn face shows them and the simulated participant copies them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from stimuli.portable import cos, sin


@dataclass(frozen=True)
class Pose:
    """Directions run from -1 to 1, to the right and up as the participant sees them. The rest run from 0 to 1."""

    gaze_x: float = 0.0
    gaze_y: float = 0.0
    yaw: float = 0.0
    bend: float = 0.0
    lids: float = 0.0
    squint: float = 0.0
    brows: float = 0.0
    scowl: float = 0.0
    smile: float = 0.0
    clench: float = 0.0
    mouth: float = 0.0
    swallow: float = 0.0
    scratch: float = 0.0


def _ease(share: float) -> float:
    share = min(1.0, max(0.0, share))
    return share * share * (3 - 2 * share)


def _hold(phase: float) -> float:
    """Tense, hold, let go, rest."""
    return _ease(phase / 0.2) - _ease((phase - 0.6) / 0.2)


def _to_and_fro(phase: float) -> float:
    return max(-1.0, min(1.0, 3 * sin(math.tau * phase)))


_POSES: dict[str, Callable[[float], Pose]] = {
    "bend_head": lambda p: Pose(bend=sin(math.pi * p) * sin(math.pi * p)),
    "shake_head": lambda p: Pose(yaw=sin(math.tau * p)),
    "clench_teeth": lambda p: Pose(clench=_hold(p)),
    "blink": lambda p: Pose(lids=_ease(2.2 - 14 * abs(p % 0.5 - 0.25))),
    "roll_eyes": lambda p: Pose(gaze_x=sin(math.tau * p), gaze_y=cos(math.tau * p)),
    "look_sideways": lambda p: Pose(gaze_x=_to_and_fro(p)),
    "look_up_down": lambda p: Pose(gaze_y=_to_and_fro(p)),
    "swallow": lambda p: Pose(swallow=min(1.0, p / 0.8)),
    "squint": lambda p: Pose(squint=_hold(p)),
    "raise_brows": lambda p: Pose(brows=_hold(p)),
    "scowl": lambda p: Pose(scowl=_hold(p)),
    "smile": lambda p: Pose(smile=_hold(p)),
    "scratch_cheek": lambda p: Pose(scratch=0.5 + 0.5 * sin(3 * math.tau * p)),
    "open_mouth": lambda p: Pose(mouth=_hold(p)),
}


def pose(movement: str, cycles: float) -> Pose:
    return _POSES[movement](cycles % 1)
