"""What a task asks of the participant at each moment, which decides what counts as a fault.

It follows from the markers alone, so the alarms of a session and the warnings of its report agree.
"""

from dataclasses import dataclass
from typing import Literal

from protocols.session.markers import Marker
from protocols.tasks.imitation import HIDING_THE_EYES

# The eyes count as lost when there was no usable gaze for EYES_LOST_S of the last EYES_WINDOW_S.
# No blink lasts nearly as long.
EYES_WINDOW_S = 2.0
EYES_LOST_S = 1.5


@dataclass(frozen=True)
class Demand:
    """What the task asks of the participant's body and eyes."""

    body: Literal["resting", "moving", "still"]
    eyes: Literal["free", "open", "needed"] = "free"
    timed: bool = True
    """Whether stimuli are running."""


RESTING = Demand("resting", timed=False)
BETWEEN = Demand("moving", timed=False)
_DEMAND_AFTER_EVENT = {
    **dict.fromkeys(("rest", "block_end", "session_end"), RESTING),
    **dict.fromkeys(("session_start", "wait", "validation_point", "run_start", "run_end", "balls_end"), BETWEEN),
    **dict.fromkeys(("balls_start", "dot"), Demand("still", "needed")),
    "countdown": Demand("still", "open"),
    "movement": Demand("moving", "open"),
    "black": Demand("still"),
}


class Demands:
    """Follows a session's markers, and holds the current demand in `now`."""

    def __init__(self) -> None:
        self.now = BETWEEN
        self._paused_from: Demand | None = None

    def see(self, marker: Marker) -> Demand:
        """Take the next marker, and return the demand that holds from then on."""
        if marker.event == "pause":
            self._paused_from = self._paused_from or self.now
            self.now = RESTING
        elif marker.event == "resume":
            self.now = self._paused_from or self.now
            self._paused_from = None
        elif marker.event in ("run_start", "run_end", "run_discarded", "session_start"):
            self.now = BETWEEN
            self._paused_from = None
        elif marker.event == "movement" and marker.fields.get("movement") in HIDING_THE_EYES:
            self.now = Demand("moving")
        elif marker.event == "trials_start":
            self.now = Demand("still", "needed" if marker.fields.get("gaze") else "free")
        elif not self._paused_from:
            self.now = _DEMAND_AFTER_EVENT.get(marker.event, self.now)
        return self.now
