"""The result of `oculab inspect`, and the phrases that its parts share. No heavy library is imported here."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from protocols.errors import listing
from protocols.xdf.timing import Gap

if TYPE_CHECKING:
    import pandas as pd


class Stream(NamedTuple):
    """The summary of one stream of an XDF file, or of the signals in any other file."""

    file: str
    name: str
    type: str
    source_id: str
    n_channels: int
    channels: list[str]
    units: str
    nominal_hz: float
    true_hz: float
    n_samples: int
    duration_s: float
    gaps: int = 0
    clock_resets: int = 0


@dataclass(frozen=True)
class Inspection:
    """What a file or folder holds."""

    rows: list[Stream] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """Sentences about what was lost or looks wrong."""

    @cached_property
    def streams(self) -> "pd.DataFrame":
        """A table with one row for each stream."""
        import pandas as pd

        return pd.DataFrame(self.rows, columns=Stream._fields)


def tally(names: Iterable[str]) -> str:
    """List how often each name occurs, commonest first, as in "12 dot, 1 pause"."""
    counts = Counter(names).most_common()
    return listing((f"{count} {name}" for name, count in counts), 30)


def gaps_problem(name: str, gaps: Sequence[Gap]) -> str:
    """Write a sentence that says where a stream's gaps are, and how long each is if that is known."""
    phrases = []
    for gap in gaps:
        size = f"{gap.size_s:+.3f} s " if np.isfinite(gap.size_s) else ""
        phrases.append(f"{size}at sample {gap.index}")
    return f"{name} has gaps or jumps: {listing(phrases, 5)}."
