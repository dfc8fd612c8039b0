"""The parts of a session that come from above, since they differ by task or need the analysis."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING

from experiments.simulation.role import Role
from experiments.wirings.interfaces import Judge
from protocols.decoders import LiveDecoder
from protocols.session import SessionFolder, SessionHeader

if TYPE_CHECKING:
    from experiments.wirings.headless import Headless
    from experiments.wirings.lab import Lab

JudgeMaker = Callable[["Lab | Headless", SessionHeader, SessionFolder, ExitStack], Judge]


@dataclass(frozen=True)
class Cast:
    role: Role
    make_judge: JudgeMaker | None = None
    load_gaze: Callable[[], LiveDecoder] | None = None
    """The rig's gaze model, for a wiring that decodes in this process."""
    gaze_module: str = ""
    """The same as a process of its own."""
