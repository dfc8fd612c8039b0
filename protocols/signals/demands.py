"""What a task asks of the participant at each moment, which decides what counts as a fault.

It follows from the markers alone, so the alarms of a session and the warnings of its report agree.
"""

from dataclasses import dataclass
from typing import Literal

from protocols.session.markers import Marker
from protocols.tasks.imitation import HIDING_THE_EYES

EYES_WINDOW_S, EYES_LOST_S = 2.0, 1.5
"""The eyes are lost when there was no usable gaze for this much of the last seconds. No blink comes near it."""


@dataclass(frozen=True)
class Demand:
    body: Literal["resting", "moving", "still"]
    eyes: Literal["free", "open", "needed"] = "free"
    timed: bool = True
    """Whether stimuli are running."""


RESTING, BETWEEN = Demand("resting", timed=False), Demand("moving", timed=False)
_FROM = {
    **dict.fromkeys(("rest", "block_end", "session_end"), RESTING),
    **dict.fromkeys(("session_start", "wait", "validation_point", "run_start", "run_end", "balls_end"), BETWEEN),
    **dict.fromkeys(("balls_start", "dot"), Demand("still", "needed")),
    "countdown": Demand("still", "open"),
    "movement": Demand("moving", "open"),
    "black": Demand("still"),
}


class Demands:
    def __init__(self) -> None:
        self.now = BETWEEN
        self._paused_from: Demand | None = None

    def see(self, marker: Marker) -> Demand:
        if marker.event == "pause":
            self._paused_from, self.now = self._paused_from or self.now, RESTING
        elif marker.event == "resume":
            self._paused_from, self.now = None, self._paused_from or self.now
        elif marker.event in ("run_start", "run_end", "run_discarded", "session_start"):
            self._paused_from, self.now = None, BETWEEN
        elif marker.event == "movement" and marker.fields.get("movement") in HIDING_THE_EYES:
            self.now = Demand("moving")
        elif marker.event == "trials_start":
            self.now = Demand("still", "needed" if marker.fields.get("gaze") else "free")
        elif not self._paused_from:
            self.now = _FROM.get(marker.event, self.now)
        return self.now
