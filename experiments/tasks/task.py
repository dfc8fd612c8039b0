"""What the session asks of a task."""

from abc import ABC, abstractmethod
from pathlib import Path

from experiments.session.stage import Stage
from protocols.tasks.base import Run


class Task(ABC):
    """Made from a protocol and a rig before anything is recorded, which is the time to refuse a misfit."""

    @abstractmethod
    def length_s(self, run: Run) -> float:
        """How long a run takes at most, for the console."""

    def keep_with(self, recording: Path) -> None:  # noqa: B027
        """The chance to store something beside a new recording."""

    def before_rest(self, stage: Stage, run: Run) -> None:  # noqa: B027
        """The chance to start work that can go on through the rest before this run."""

    @abstractmethod
    def introduce(self, stage: Stage, run: Run) -> None:
        """The instructions."""

    @abstractmethod
    def perform(self, stage: Stage, run: Run) -> None:
        """The run itself. It may be cut short at any flip, and called again."""
