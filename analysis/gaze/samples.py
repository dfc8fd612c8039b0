"""The data set for gaze models, and its division into training, validation and test data.

A "sample" is meant here as in machine learning: one window of EEG with its gaze position. A window is identified by
its row in `Samples.table`.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.gaze.course import Course
from protocols.errors import OculabError, listing

_BATCH_WINDOWS = 64
_HELD_OUT_SHARE = 0.15  # EEGEyeNet holds out this share for the test, and as much again for validation.
_MIN_GROUPS = 3  # Training, validation and test each need a participant or a block of their own.
# A calibration of a minute or two has too few blocks. If it has enough windows, it is cut into equal parts in time.
_MIN_WINDOWS_FOR_TIME_PARTS = 25
_TIME_PARTS = 5


@dataclass(frozen=True)
class DiskArray:
    """An array in a file, in C order from the byte `offset` on, whose rows are read when they are needed.

    A memory map would be simpler, but every page that it had touched would count as this process's memory.
    """

    path: Path
    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        result = np.empty((len(rows), *self.shape[1:]), self.dtype)
        with self.path.open("rb") as file:
            for target, row in zip(result, rows, strict=True):
                file.seek(self.offset + int(row) * target.nbytes)
                file.readinto(target.data)
        return result


@dataclass
class Samples:
    """Windows of EEG, in memory or on disk, with their gaze positions."""

    parts: Sequence[np.ndarray | DiskArray]
    """The windows, in consecutive parts. Each part is (windows, times, channels), in microvolts."""
    table: pd.DataFrame
    """One row for each window: participant, block, x_mm, y_mm, dot_x_mm, dot_y_mm and distance_cm.

    Positions have their origin at the centre of the screen, and y points up.
    """
    ch_names: list[str]
    sfreq: float
    simulated: bool
    sources: list[str]
    """The identity of each session or file that the windows came from."""
    montage: str | None = None
    notes: list[str] = field(default_factory=list)
    fixed_order: bool = True
    """Whether the dots came in a fixed order, as they do in the published grid."""
    courses: list[Course] = field(default_factory=list)
    """The time course of each session that the windows were cut from, for the continuous decoder."""
    free_viewing: bool = False
    """Whether any windows come from a task without dots."""

    @property
    def n_times(self) -> int:
        """The number of time samples in a window."""
        return self.parts[0].shape[1]

    @property
    def all_rows(self) -> np.ndarray:
        """The row of every window."""
        return np.arange(len(self.table))

    @property
    def positions(self) -> np.ndarray:
        """The labels, as (windows, 2) in mm."""
        return self.table[["x_mm", "y_mm"]].to_numpy(float)

    def take(self, rows: np.ndarray) -> np.ndarray:
        """Load these windows, as (windows, times, channels) in float32."""
        windows = np.empty((len(rows), self.n_times, len(self.ch_names)), np.float32)
        start = 0
        for part in self.parts:
            inside = (rows >= start) & (rows < start + len(part))
            if inside.any():
                windows[inside] = part[rows[inside] - start]
            start += len(part)
        if not np.isfinite(windows).all():
            bad_rows = rows[~np.isfinite(windows).all(axis=(1, 2))]
            raise OculabError(f"The windows {listing(bad_rows)} hold values that are not numbers. Drop them.")
        return windows

    def batches(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        """Load these windows a few at a time, so that they need not fit in memory together."""
        for start in range(0, len(rows), _BATCH_WINDOWS):
            yield self.take(rows[start : start + _BATCH_WINDOWS])


@dataclass(frozen=True)
class Split:
    """The rows for training, validation and test."""

    train: np.ndarray
    validation: np.ndarray
    test: np.ndarray
    description: str
    """Words for the report, which follow "Split"."""


def split_samples(table: pd.DataFrame) -> Split:
    """Split by EEGEyeNet's rule: the last 15% of participants are the test, and as many before them validate.

    A single participant is split by block. Windows of the same block are never separated.
    """
    participants = sorted(set(table["participant"]), key=natural_order)
    ranks = table["participant"].map({name: rank for rank, name in enumerate(participants)}).to_numpy()
    if len(participants) >= _MIN_GROUPS:
        return _split_by_groups(ranks, "participant")
    if len(participants) == 1:
        return _split_by_groups(table["block"].to_numpy(), "block, within one participant")
    train, validation = hold_out_last(table, np.flatnonzero(ranks == 0))
    test = np.flatnonzero(ranks == 1)
    description = "by participant: one for training, whose last blocks validate, and one for test"
    return Split(train, validation, test, description)


def splits_in_turn(table: pd.DataFrame) -> list[Split]:
    """Cross-validate one participant: each part of the blocks is the test in turn, and the part before it validates.

    The last of these splits is EEGEyeNet's. For several participants, that is the only one.
    """
    if table["participant"].nunique() > 1:
        return [split_samples(table)]
    n_windows = len(table)
    by_time = table["block"].nunique() < _MIN_GROUPS and n_windows >= _MIN_WINDOWS_FOR_TIME_PARTS
    groups = np.arange(n_windows) * _TIME_PARTS // n_windows if by_time else table["block"].to_numpy()
    ranks, n_groups = _rank_groups(groups)
    parts = (n_groups - 1 - ranks) // _n_held_out(n_groups)  # Part 0 is the last in time.
    n_parts = int(parts.max()) + 1
    unit = "time" if by_time else "block"
    description = f"by {unit}, within one participant: each of {n_parts} parts was the test in turn"
    splits = []
    for part in reversed(range(n_parts)):
        test = parts == part
        validation = parts == (part + 1) % n_parts
        train = ~test & ~validation
        splits.append(Split(np.flatnonzero(train), np.flatnonzero(validation), np.flatnonzero(test), description))
    return splits


def natural_order(name: str) -> tuple[int, float, str]:
    """A sort key that puts numeric IDs first and in numeric order, so that "2" comes before "10"."""
    return (0, float(name), "") if name.isdecimal() else (1, 0, name)


def hold_out_last(table: pd.DataFrame, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Divide `rows` into training and validation rows. The last participants validate, or of one the last blocks."""
    column = "participant" if table["participant"].iloc[rows].nunique() > 1 else "block"
    ranks, groups = pd.factorize(table[column].iloc[rows])
    if len(groups) < 2:
        raise OculabError("There is only one block to train and validate on. Record at least two.")
    held_out = ranks >= len(groups) - _n_held_out(len(groups))
    return rows[~held_out], rows[held_out]


def _n_held_out(n_groups: int) -> int:
    return math.ceil(_HELD_OUT_SHARE * n_groups)


def _rank_groups(groups: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the rank of each window's group, and the number of groups. Raise an error if they are too few to split."""
    distinct, ranks = np.unique(groups, return_inverse=True)
    if len(distinct) < _MIN_GROUPS:
        raise OculabError(
            f"There are {len(distinct)} blocks with fixations; training, validation and test need three. Record more."
        )
    return ranks, len(distinct)


def _split_by_groups(groups: np.ndarray, name: str) -> Split:
    """Use the first groups for training, the next for validation and the last for the test."""
    ranks, n_groups = _rank_groups(groups)
    n_held_out = _n_held_out(n_groups)
    n_train = n_groups - 2 * n_held_out
    train = ranks < n_train
    test = ranks >= n_train + n_held_out
    validation = ~train & ~test
    description = f"by {name}: {n_train} for training, {n_held_out} for validation and {n_held_out} for test"
    return Split(np.flatnonzero(train), np.flatnonzero(validation), np.flatnonzero(test), description)
