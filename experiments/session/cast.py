"""The parts of a session that come from above, since they differ by task or need the analysis."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

from experiments.wirings.interfaces import Judge, Site, Sources
from protocols.session.folder import SessionFolder, SessionHeader

JudgeMaker = Callable[[Site, SessionHeader, SessionFolder, ExitStack], Judge]


@dataclass(frozen=True)
class Cast:
    sources: Sources
    make_judge: JudgeMaker | None = None
    """How to start the closed loop's classifier, in a session that has one."""
