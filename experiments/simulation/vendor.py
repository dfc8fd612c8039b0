"""The file of an amplifier that has no LSL."""

from pathlib import Path

import numpy as np

from experiments.simulation.devices import Amplifier
from protocols.rig.channels import TRIGGERS


class VendorFile:
    """What an amplifier's own program would write: BrainVision, with trigger codes and no LSL time."""

    def __init__(self, header: Path, amplifier: Amplifier) -> None:
        self._data = header.with_suffix(".eeg")
        self._marks = header.with_suffix(".vmrk")
        info = amplifier.info
        self._column = info.labels.index(TRIGGERS) if TRIGGERS in info.labels else None
        labels = [label for label in info.labels if label != TRIGGERS]
        self._written = self._n_marks = self._code = 0
        lines = [
            "Brain Vision Data Exchange Header File Version 1.0",
            "; SIMULATED",
            "[Common Infos]",
            "Codepage=UTF-8",
            f"DataFile={self._data.name}",
            f"MarkerFile={self._marks.name}",
            "DataFormat=BINARY",
            "DataOrientation=MULTIPLEXED",
            f"NumberOfChannels={len(labels)}",
            f"SamplingInterval={1e6 / info.sfreq}",
            "[Binary Infos]",
            "BinaryFormat=IEEE_FLOAT_32",
            "[Channel Infos]",
            *(f"Ch{number}={label},,1,µV" for number, label in enumerate(labels, 1)),
        ]
        with header.open("x", encoding="utf-8") as file:
            file.write("\n".join(lines) + "\n")
        with self._marks.open("x", encoding="utf-8") as file:
            file.write("Brain Vision Data Exchange Marker File, Version 1.0\n[Common Infos]\nCodepage=UTF-8\n")
            file.write(f"DataFile={self._data.name}\n[Marker Infos]\n")

    def append(self, values: np.ndarray) -> None:
        if self._column is not None and len(values):
            self._mark(values[:, self._column].astype(int))
            values = np.delete(values, self._column, axis=1)
        self._written += len(values)
        with self._data.open("ab") as file:
            file.write(values.astype("<f4").tobytes())

    def _mark(self, codes: np.ndarray) -> None:
        with self._marks.open("a", encoding="utf-8") as file:
            for index in np.flatnonzero((np.diff(codes, prepend=self._code) != 0) & (codes > 0)):
                self._n_marks += 1
                file.write(f"Mk{self._n_marks}=Stimulus,S{codes[index]:3d},{self._written + index + 1},1,0\n")
        self._code = int(codes[-1])
