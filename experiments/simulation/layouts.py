"""Streams laid out as real connectors lay them out, traps included.

This is written apart from the device profiles on purpose: a test can then hold one against the other.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from protocols.rig.channels import COUNTER
from protocols.rig.screen import Screen
from protocols.rig.streams import StreamInfo


@dataclass
class Layout:
    info: StreamInfo
    encode: Callable[[np.ndarray], np.ndarray]
    """From (samples, channels) of microvolts, or of x and y from 0 to 1 from the top left."""
    clock_s: float = 0.0
    """How far its stamps are from the LSL clock."""
    bursts: bool = False
    siblings: list[StreamInfo] = field(default_factory=list)
    """Other streams that the connector opens."""


UNIX_TIME_S = 1.7e9


def _labelled(labels: list[str], **shared: str) -> list[dict[str, str]]:
    return [{"label": label, **shared} for label in labels]


def amplifier_layout(kind: str, names: list[str], n_scalp: int, sfreq: float) -> Layout:
    def stream(name: str, channels: list[dict[str, str]], form: str = "float32", **notes: str) -> StreamInfo:
        return StreamInfo(name, "EEG", channels, sfreq, form, notes=notes)

    def padded(before: int, after: int) -> Callable[[np.ndarray], np.ndarray]:
        return lambda uv: np.pad(uv, ((0, 0), (before, after)))

    aux, micro = names[n_scalp:], {"unit": "microvolts"}
    match kind:
        case "actichamp":
            extra = ["Markers"] if COUNTER in names else ["Markers", "SampleCounter"]
            markers = StreamInfo("actiCHampMarkers-0", "Markers", [{}], format="string")
            return Layout(
                stream("actiCHamp-0", _labelled(names + extra, **micro)), padded(0, len(extra)), siblings=[markers]
            )
        case "brainamp":
            info = stream("BrainAmpSeries", _labelled(names, **micro, scalingfactor="0.1"), "int16")
            return Layout(info, lambda uv: np.clip(np.round(uv * 10), -32768, 32767))
        case "biosemi":
            sockets = [f"{'ABCDEFGHIJK'[index // 32]}{index % 32 + 1}" for index in range(n_scalp)]
            offsets = np.r_[np.linspace(-20_000, 20_000, n_scalp), np.zeros(len(aux))]
            info = stream("BioSemi", _labelled(["Trig1", *sockets, *aux], **micro))
            return Layout(info, lambda uv: padded(1, 0)(uv + offsets))
        case "egi":
            labels = [f"E{number}" for number in range(1, n_scalp + 1)] + aux
            to_vertex = np.zeros(len(names))
            if n_scalp in (33, 65, 129, 257):  # a net with its reference, which is sent as zeros
                labels[n_scalp - 1], to_vertex[:n_scalp] = "Cz", 1
            info = stream("EGI NetAmp 0", _labelled(labels, unit="counts", conversion="0.024"), "int32")
            return Layout(info, lambda uv: np.round((uv - uv[:, [n_scalp - 1]] * to_vertex) / 0.024))
        case "openbci":
            other = StreamInfo("obci_eeg2", "AUX", [{}] * 3, sfreq)
            return Layout(stream("obci_eeg1", [{}] * len(names)), np.asarray, bursts=True, siblings=[other])
        case "muse":
            others = [StreamInfo("Muse", part, [{}] * 3, 52.0) for part in ("ACC", "GYRO", "PPG")]
            return Layout(stream("Muse", _labelled(names, **micro)), np.asarray, UNIX_TIME_S, siblings=others)
        case "nvx":
            labels = [f"{name.upper()}-A1" for name in names[:n_scalp]] + aux
            return Layout(stream("NVX52_Data", _labelled(labels, unit="uV")), np.asarray)
    return Layout(stream("Simulated EEG", _labelled(names, **micro)), np.asarray)


def tracker_layout(kind: str, sfreq: float, screen: Screen) -> Layout:
    def columns(count: int, eyes: list[int], flags: list[int], lost: float) -> Callable[[np.ndarray], np.ndarray]:
        def encode(xy: np.ndarray) -> np.ndarray:
            values, valid = np.full((len(xy), count), 3.3), ~np.isnan(xy[:, :1])
            for first in eyes:
                values[:, first : first + 2] = np.where(valid, xy, lost)
            values[:, flags] = valid
            return values

        return encode

    match kind:
        case "tobii-pro":
            labels = [f"{eye}_{part}" for eye in ("left", "right") for part in ("x", "y", "pupil")]
            return Layout(StreamInfo("Tobii", "Gaze", _labelled(labels), 600.0), columns(6, [0, 3], [], np.nan))
        case "tobii-stream-engine":
            return Layout(StreamInfo("Tobii4C_gaze", "gaze", _labelled(["x", "y"])), np.asarray, clock_s=-86_400.0)
        case "titta":
            return Layout(
                StreamInfo("Tobii_gaze", "Gaze", [{}] * 37, sfreq, "double64"), columns(37, [0, 18], [5, 23], 0)
            )
        case "gazepoint":
            labels = [f"FIELD{number}" for number in range(36)]
            labels[12:15] = "BPOGX", "BPOGY", "BPOGV"
            info = StreamInfo("GazepointEyeTracker", "gaze", _labelled(labels, unit="percent"), sfreq)
            return Layout(info, columns(36, [12], [14], 0))
        case "eyelink":
            labels = ["leftEyeX", "leftEyeY", "rightEyeX", "rightEyeY", *(f"other{n}" for n in range(6))]
            encode, size = columns(10, [0, 2], [], -32768), (screen.width_px, screen.height_px)
            return Layout(StreamInfo("EyeLink", "Gaze", _labelled(labels), 500.0), lambda xy: encode(xy * size))
        case "pupil-core":
            labels = ["confidence", "norm_pos_x", "norm_pos_y"]
            return Layout(StreamInfo("pupil_capture", "Gaze", _labelled(labels)), columns(3, [1], [0], 0))
    channels = [
        {"label": "confidence", "type": "Confidence", "eye": "both"},
        {"label": "x", "type": "ScreenX", "eye": "both", "unit": "normalized"},
        {"label": "y", "type": "ScreenY", "eye": "both", "unit": "normalized"},
    ]
    return Layout(StreamInfo("Simulated gaze", "Gaze", channels, sfreq), columns(3, [1], [0], np.nan))
