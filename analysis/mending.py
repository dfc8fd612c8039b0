"""Standing in for an electrode during the stretch in which it was bad, and nowhere else."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import mne
import numpy as np

from analysis.montage import placed
from analysis.reading.recording import Fault, Recording

LOST_SHARE = 0.8
"""An electrode that is bad for more of a recording than this has nothing to be mended from or for."""
_LEAST_GOOD, _MOST_BAD = 8, 0.25
_MOST_LOST = 0.15

StandIn = Callable[[list[int]], np.ndarray | None]
"""From the bad rows to their weights on all rows, or None where there is no sound way."""


def interpolation(info: Any, bad: Sequence[int]) -> np.ndarray | None:
    """Spherical splines, as (`bad`, channels). None without the positions, or with too few good electrodes."""
    known = placed(info)
    if not set(bad) <= set(known) or len(known) - len(bad) < _LEAST_GOOD:
        return None
    unit = mne.EvokedArray(np.eye(len(known)), mne.pick_info(info, known), verbose="error")
    unit.info["bads"] = [info.ch_names[row] for row in bad]
    weights = np.zeros((len(bad), len(info.ch_names)))
    weights[:, known] = unit.interpolate_bads(origin="auto", verbose="error").data[[known.index(row) for row in bad]]
    return weights


def mend_scalp(recording: Recording) -> None:
    rows = recording.rows("eeg")
    if any(recording.faults_of(row) for row in rows):
        info = recording.info(rows)

        def stand_in(bad: list[int]) -> np.ndarray | None:
            return interpolation(info, bad) if len(bad) <= _MOST_BAD * len(rows) else None

        mend(recording, rows, stand_in, "it is interpolated from the other electrodes there")


def mend(recording: Recording, rows: list[int], stand_in: StandIn, remedy: str) -> None:
    """In place. A fault is mended whole or not at all, and then has its `remedy`."""
    faults = [(index, fault) for index, row in enumerate(rows) for fault in recording.faults_of(row)]
    for index, fault in faults:
        if fault.remedy or recording.bad_share(rows[index]) > LOST_SHARE:
            continue
        bad = sorted({other for other, each in faults if each.start < fault.stop and each.stop > fault.start})
        if (weights := stand_in(bad)) is not None:
            _replace(recording, rows, rows[index], weights[bad.index(index)], fault)
            fault.remedy = remedy


def _replace(recording: Recording, rows: list[int], row: int, weights: np.ndarray, fault: Fault) -> None:
    """Each electrode has an offset and a drift of its own, so the estimate is tilted to meet the true ends."""
    data = recording.data
    cuts = [fault.start, *(edge for edge in recording.edges if fault.start < edge < fault.stop), fault.stop]
    for start, stop in pairwise(cuts):
        estimate = sum(weight * data[other, start:stop] for other, weight in zip(rows, weights, strict=True) if weight)
        ends = [sample for sample, edge in ((start - 1, start), (stop, stop)) if edge not in recording.edges]
        offsets = [data[row, sample] - weights @ data[rows, sample] for sample in ends]
        data[row, start:stop] = estimate + (np.interp(np.arange(start, stop), ends, offsets) if ends else 0.0)


def too_often_bad(recording: Recording, rows: list[int]) -> dict[int, str]:
    """Leaving these out costs less than losing their trials. What fails with most others is not singled out."""
    shares = {row: recording.bad_share(row) for row in rows}
    usual = float(np.median(list(shares.values())))
    often = [row for row, share in shares.items() if share > min(usual + _MOST_LOST, LOST_SHARE)]
    return {row: recording.faults_of(row)[0].kind for row in often}
