"""Which task the simulated participant plays, in a form that can be sent to their process."""

from typing import Any, NamedTuple


class Role(NamedTuple):
    """What the simulator needs in order to make a participant for a task."""

    player: str
    """A subclass of `Participant`, as module:name."""
    script: str = ""
    """The file of a lab's own task."""
    protocol: dict[str, Any] | None = None
    """The protocol of a lab's own task."""
