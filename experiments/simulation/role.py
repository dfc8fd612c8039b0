"""Which task the simulated participant plays, in terms that can be sent to their process."""

from typing import Any, NamedTuple


class Role(NamedTuple):
    player: str
    """A subclass of `Participant`, as module:name."""
    script: str = ""
    """The file of a lab's own task."""
    protocol: dict[str, Any] | None = None
