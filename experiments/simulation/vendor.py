"""The file of an amplifier that has no LSL."""

from pathlib import Path

import numpy as np

from experiments.simulation.devices import Amplifier


class VendorFile:
    """What an amplifier's own program would write: BrainVision, with no markers and no LSL time."""

    def __init__(self, header: Path, amplifier: Amplifier) -> None:
        self._data = header.with_suffix(".eeg")
        info = amplifier.info
        lines = [
            "Brain Vision Data Exchange Header File Version 1.0",
            "; SIMULATED",
            "[Common Infos]",
            "Codepage=UTF-8",
            f"DataFile={self._data.name}",
            "DataFormat=BINARY",
            "DataOrientation=MULTIPLEXED",
            f"NumberOfChannels={len(info.channels)}",
            f"SamplingInterval={1e6 / info.sfreq}",
            "[Binary Infos]",
            "BinaryFormat=IEEE_FLOAT_32",
            "[Channel Infos]",
            *(f"Ch{number}={label},,1,µV" for number, label in enumerate(info.labels, 1)),
        ]
        with header.open("x", encoding="utf-8") as file:
            file.write("\n".join(lines) + "\n")

    def append(self, values: np.ndarray) -> None:
        with self._data.open("ab") as file:
            file.write(values.astype("<f4").tobytes())
