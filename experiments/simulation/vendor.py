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
        self._trigger_column = info.labels.index(TRIGGERS) if TRIGGERS in info.labels else None
        labels = [label for label in info.labels if label != TRIGGERS]
        self._n_samples = 0
        self._n_marks = 0
        self._last_code = 0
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
        """Write (samples, channels) of microvolts. The trigger channel becomes markers."""
        if self._trigger_column is not None and len(values):
            self._mark(values[:, self._trigger_column].astype(int))
            values = np.delete(values, self._trigger_column, axis=1)
        self._n_samples += len(values)
        with self._data.open("ab") as file:
            file.write(values.astype("<f4").tobytes())

    def _mark(self, codes: np.ndarray) -> None:
        """Write a marker wherever a new code begins."""
        changed = np.diff(codes, prepend=self._last_code) != 0
        with self._marks.open("a", encoding="utf-8") as file:
            for index in np.flatnonzero(changed & (codes > 0)):
                self._n_marks += 1
                position = self._n_samples + index + 1  # BrainVision counts samples from 1.
                file.write(f"Mk{self._n_marks}=Stimulus,S{codes[index]:3d},{position},1,0\n")
        self._last_code = int(codes[-1])
