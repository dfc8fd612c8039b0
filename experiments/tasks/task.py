"""What the session asks of a task."""

from abc import ABC, abstractmethod
from pathlib import Path

from experiments.session.stage import Stage
from protocols.tasks.base import Run


class Task(ABC):
    """The procedure of one experiment.

    A task is made from a protocol and a rig before anything is recorded. It should refuse then if they do not fit.
    """

    @abstractmethod
    def length_s(self, run: Run) -> float:
        """Return the longest time that a run can take, for the console."""

    def keep_with(self, recording: Path) -> None:  # noqa: B027
        """Store files beside a new recording. By default there are none."""

    def before_rest(self, stage: Stage, run: Run) -> None:  # noqa: B027
        """Start any work that can go on during the rest before this run. By default there is none."""

    @abstractmethod
    def introduce(self, stage: Stage, run: Run) -> None:
        """Show the instructions for a run."""

    @abstractmethod
    def perform(self, stage: Stage, run: Run) -> None:
        """Present one run. This may be cut short at any flip, and called again."""
