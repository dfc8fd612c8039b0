"""Epochs of two classes, ready to decode."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.intent.design import Design, design_of

ALL = "all"


@dataclass(frozen=True)
class Labelled:
    """In the order of time. Class 1 may be made of several conditions, each of which is also scored alone."""

    x: np.ndarray
    conditions: np.ndarray
    negative: str
    ch_names: list[str]
    kinds: list[str]
    sfreq: float
    blocks: np.ndarray | None = None
    runs: np.ndarray | None = None
    by_condition: bool = False

    @property
    def y(self) -> np.ndarray:
        return (self.conditions != self.negative).astype(int)

    @property
    def eeg(self) -> list[int]:
        return [row for row, kind in enumerate(self.kinds) if kind == "eeg"]

    @cached_property
    def design(self) -> Design:
        return design_of(self.conditions, self.y, self.blocks, self.runs)

    def contrasts(self) -> dict[str, np.ndarray]:
        positives = sorted(set(self.conditions) - {self.negative})
        masks = {f"{name} vs {self.negative}": np.isin(self.conditions, [name, self.negative]) for name in positives}
        return (masks if self.by_condition else {}) | {ALL: np.ones(len(self.x), bool)}

    def shortage(self, least: int) -> str:
        """Why no classifier can be trained, or an empty string."""
        ones, zeros = int(self.y.sum()), int((1 - self.y).sum())
        if min(ones, zeros) >= least:
            return "" if np.ptp(self.x[:, self.eeg]) else "every channel is flat"
        names = " and ".join(sorted(set(self.conditions) - {self.negative})) or "the other class"
        return f"it needs {least} epochs of each class, and there are {ones} of {names} and {zeros} of {self.negative}"
