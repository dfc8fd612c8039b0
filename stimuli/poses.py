"""The 14 movements as poses over one cycle. The drawn face shows them and the simulated participant copies them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from stimuli.portable import cos, sin


@dataclass(frozen=True)
class Pose:
    """The state of the face at one moment.

    `gaze_x`, `gaze_y` and `yaw` run from -1 to 1, and are positive to the right and up as the participant sees them.
    All other values run from 0 to 1.
    """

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
    """Rise smoothly from 0 to 1 as `share` does (the smoothstep function)."""
    share = min(1.0, max(0.0, share))
    return share * share * (3 - 2 * share)


def _hold(phase: float) -> float:
    """Over one cycle, tense the muscle, hold it, let go and rest."""
    return _ease(phase / 0.2) - _ease((phase - 0.6) / 0.2)


def _to_and_fro(phase: float) -> float:
    """Over one cycle, move quickly to 1 and stay there, and then do the same at -1."""
    return max(-1.0, min(1.0, 3 * sin(math.tau * phase)))


# Each function takes the phase within a cycle, from 0 to 1.
_POSES: dict[str, Callable[[float], Pose]] = {
    "bend_head": lambda phase: Pose(bend=sin(math.pi * phase) * sin(math.pi * phase)),
    "shake_head": lambda phase: Pose(yaw=sin(math.tau * phase)),
    "clench_teeth": lambda phase: Pose(clench=_hold(phase)),
    "blink": lambda phase: Pose(lids=_ease(2.2 - 14 * abs(phase % 0.5 - 0.25))),
    "roll_eyes": lambda phase: Pose(gaze_x=sin(math.tau * phase), gaze_y=cos(math.tau * phase)),
    "look_sideways": lambda phase: Pose(gaze_x=_to_and_fro(phase)),
    "look_up_down": lambda phase: Pose(gaze_y=_to_and_fro(phase)),
    "swallow": lambda phase: Pose(swallow=min(1.0, phase / 0.8)),
    "squint": lambda phase: Pose(squint=_hold(phase)),
    "raise_brows": lambda phase: Pose(brows=_hold(phase)),
    "scowl": lambda phase: Pose(scowl=_hold(phase)),
    "smile": lambda phase: Pose(smile=_hold(phase)),
    "scratch_cheek": lambda phase: Pose(scratch=0.5 + 0.5 * sin(3 * math.tau * phase)),
    "open_mouth": lambda phase: Pose(mouth=_hold(phase)),
}


def pose(movement: str, cycles: float) -> Pose:
    """Return the pose after `cycles` cycles of a movement. `cycles` need not be a whole number."""
    return _POSES[movement](cycles % 1)
