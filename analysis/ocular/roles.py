"""Which channels of a Raw are corrected, and which ones show what the eyes did."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.montage import bad_channels, make_info, placed
from protocols.errors import OculabError
from protocols.rig.channels import GAZE_CHANNELS, HEO, VEO, canonical

_EYES_M = np.array([[-0.031, 0.085, -0.01], [0.031, 0.085, -0.01]])  # In MNE's head frame.
_NEAR_EYES_M = 0.072  # This takes in Fp1, Fpz, AF7 and F7, but not AF3 and Fz.
_NEAR_EYES_NAME = re.compile(r"Fp[z12]|AF(7|8|9|10)|F(7|8|9|10)|FH\d")
_EOG_NAME = re.compile(r"[HVLR]?EOG.{0,6}", re.IGNORECASE)
_MIN_CHANNELS_TO_COMPARE = 4


@dataclass(frozen=True)
class Roles:
    """Indices of channels. Only `corrected` may hold bad ones."""

    corrected: list[int]
    """All EEG channels."""
    scalp: list[int]
    """The good EEG channels."""
    eog: list[int]
    frontal: list[int]
    """The good EEG channels near the eyes."""
    gaze: list[int]
    warnings: list[str]

    @classmethod
    def of(cls, info: Any, data: np.ndarray) -> "Roles":
        """`data` is (channels, samples). A channel named as EOG counts as that, since many files type all as EEG."""
        names = info.ch_names
        kinds = info.get_channel_types()
        electrodes = [row for row, kind in enumerate(kinds) if kind in ("eeg", "eog")]
        eog = [row for row in electrodes if kinds[row] == "eog" or _is_eog_name(names[row])]
        corrected = [row for row in electrodes if row not in eog]
        if not corrected:
            raise OculabError("The Raw has no EEG channel to correct. Set the types with raw.set_channel_types().")
        gaze = [row for row, name in enumerate(names) if kinds[row] == "eyegaze" or name in GAZE_CHANNELS]

        faults = {row: "marked bad" for row in electrodes + gaze if names[row] in info["bads"]}
        faults |= {row: "flat" for row in electrodes + gaze if not _varies(data[row])}
        unmarked = [row for row in corrected if row not in faults]
        if len(unmarked) >= _MIN_CHANNELS_TO_COMPARE:
            faults |= bad_channels(data, unmarked, info["sfreq"])
        near = _near_eyes(info, corrected)
        unused = [row for row in eog + gaze + ([] if eog else near) if row in faults]
        return cls(
            corrected=corrected,
            scalp=[row for row in corrected if row not in faults],
            eog=[row for row in eog if row not in faults],
            frontal=[row for row in near if row not in faults],
            gaze=[row for row in gaze if row not in faults],
            warnings=[f"{names[row]} is {faults[row]}, so it was not used to measure the eyes." for row in unused],
        )


def _is_eog_name(name: str) -> bool:
    return canonical(name) in (HEO, VEO) or bool(_EOG_NAME.fullmatch(name))


def _varies(values: np.ndarray) -> bool:
    finite = values[np.isfinite(values)]
    return bool(len(finite) and np.ptp(finite))


def _near_eyes(info: Any, rows: list[int]) -> list[int]:
    """Find these by their names. If none has such a name, go by the Raw's positions or those of a standard net."""
    named = [row for row in rows if _NEAR_EYES_NAME.fullmatch(canonical(info.ch_names[row]))]
    if named:
        return named
    if not placed(info):
        info = make_info(info.ch_names, info.get_channel_types(), info["sfreq"])
    near = []
    for row in set(placed(info)) & set(rows):
        distances_m = np.linalg.norm(info["chs"][row]["loc"][:3] - _EYES_M, axis=1)
        if distances_m.min() < _NEAR_EYES_M:
            near.append(row)
    return sorted(near)
