"""Windows of EEG with their gaze positions, in memory or on disk, and how they are split."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.gaze.course import Course
from protocols.errors import OculabError, listing

_BATCH = 64
_HELD = 0.15


@dataclass(frozen=True)
class DiskArray:
    """Rows read one at a time. A memory map would count every page that it had touched as this process's."""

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
    parts: Sequence[np.ndarray | DiskArray]
    """Each is (windows, times, channels), in microvolts."""
    table: pd.DataFrame
    """A row a window: participant, block, x_mm, y_mm, dot_x_mm, dot_y_mm, distance_cm. Origin at the centre, y up."""
    ch_names: list[str]
    sfreq: float
    simulated: bool
    sources: list[str]
    montage: str | None = None
    notes: list[str] = field(default_factory=list)
    fixed_order: bool = True
    """As the published grid has it."""
    courses: list[Course] = field(default_factory=list)
    """Of each session that the windows were cut from."""
    free_viewing: bool = False

    @property
    def n_times(self) -> int:
        return self.parts[0].shape[1]

    @property
    def positions(self) -> np.ndarray:
        return self.table[["x_mm", "y_mm"]].to_numpy(float)

    def take(self, rows: np.ndarray) -> np.ndarray:
        result, start = np.empty((len(rows), self.n_times, len(self.ch_names)), np.float32), 0
        for part in self.parts:
            inside = (rows >= start) & (rows < start + len(part))
            if inside.any():
                result[inside] = part[rows[inside] - start]
            start += len(part)
        if not np.isfinite(result).all():
            raise OculabError(
                f"The windows {listing(rows[~np.isfinite(result).all(axis=(1, 2))])} hold values that are no "
                "numbers. Drop them."
            )
        return result

    def batches(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        for start in range(0, len(rows), _BATCH):
            yield self.take(rows[start : start + _BATCH])


@dataclass(frozen=True)
class Split:
    train: np.ndarray
    validation: np.ndarray
    test: np.ndarray
    description: str


def split_samples(table: pd.DataFrame) -> Split:
    """EEGEyeNet's rule, the last 15% for test and as many before them for validation, and never by window."""
    people = sorted(set(table["participant"]), key=natural_order)
    person = table["participant"].map({name: rank for rank, name in enumerate(people)}).to_numpy()
    if len(people) >= 3:
        return _by_groups(person, "participant")
    if len(people) == 1:
        return _by_groups(table["block"].to_numpy(), "block, within one participant")
    train, validation = hold_out_last(table, np.flatnonzero(person == 0))
    return Split(
        train,
        validation,
        np.flatnonzero(person == 1),
        "by participant: one for training, whose last blocks validate, and one for test",
    )


def splits_in_turn(table: pd.DataFrame) -> list[Split]:
    """One participant is tested on all blocks in turn, each time with the part before it for validation.

    The last split is EEGEyeNet's, and the only one for several participants.
    """
    if table["participant"].nunique() > 1:
        return [split_samples(table)]
    short = table["block"].nunique() < 3 and len(table) >= 25  # a calibration of a minute or two
    values, ranks = np.unique(np.arange(len(table)) * 5 // len(table) if short else table["block"], return_inverse=True)
    _by_groups(ranks, "block")  # refuses too few
    parts = (len(values) - 1 - ranks) // math.ceil(_HELD * len(values))  # counted from the end
    count = int(parts.max()) + 1
    description = (
        f"by {'time' if short else 'block'}, within one participant: each of {count} parts was the test in turn"
    )
    splits = []
    for part in reversed(range(count)):
        test, validation = parts == part, parts == (part + 1) % count
        splits.append(
            Split(np.flatnonzero(~test & ~validation), np.flatnonzero(validation), np.flatnonzero(test), description)
        )
    return splits


def natural_order(name: str) -> tuple[int, float, str]:
    return (0, float(name), "") if name.isdecimal() else (1, 0, name)


def hold_out_last(table: pd.DataFrame, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Training and validation rows: the last participants validate, or within one the last blocks."""
    column = "participant" if table["participant"].iloc[rows].nunique() > 1 else "block"
    groups = pd.factorize(table[column].iloc[rows])[0]
    if not groups.max():
        raise OculabError("There is only one block to train and validate on. Record at least two.")
    late = groups > groups.max() - math.ceil(_HELD * (groups.max() + 1))
    return rows[~late], rows[late]


def _by_groups(groups: np.ndarray, name: str) -> Split:
    values, ranks = np.unique(groups, return_inverse=True)
    if len(values) < 3:
        raise OculabError(
            f"There are {len(values)} blocks with fixations; training, validation and test need three. Record more."
        )
    held = math.ceil(_HELD * len(values))
    role = np.digitize(ranks, [len(values) - 2 * held, len(values) - held])
    description = f"by {name}: {len(values) - 2 * held} for training, {held} for validation and {held} for test"
    return Split(np.flatnonzero(role == 0), np.flatnonzero(role == 1), np.flatnonzero(role == 2), description)
