"""Streams laid out as real connectors lay them out, traps included.

This is written apart from the device profiles on purpose, so that a test can hold one against the other.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from protocols.rig.channels import COUNTER
from protocols.rig.screen import Screen
from protocols.rig.streams import StreamInfo

UNIX_TIME_S = 1.7e9
_EGI_UV_PER_COUNT = 0.024
_EGI_NETS_WITH_REFERENCE = (33, 65, 129, 257)
_FILLER = 3.3  # A tracker's columns that hold neither gaze nor validity have this value.

_Encoder = Callable[[np.ndarray], np.ndarray]


@dataclass
class Layout:
    """How one connector describes its stream and encodes its samples."""

    info: StreamInfo
    encode: Callable[[np.ndarray], np.ndarray]
    """From (samples, channels) of microvolts, or of x and y from 0 to 1 from the top left."""
    clock_s: float = 0.0
    """How far its stamps are from the LSL clock."""
    bursts: bool = False
    siblings: list[StreamInfo] = field(default_factory=list)
    """Other streams that the connector opens."""


def _labelled(labels: list[str], **shared: str) -> list[dict[str, str]]:
    """Describe channels by their labels, and by fields that they all share."""
    return [{"label": label, **shared} for label in labels]


def _padded(values: np.ndarray, before: int = 0, after: int = 0) -> np.ndarray:
    """Add channels of zeros to (samples, channels)."""
    return np.pad(values, ((0, 0), (before, after)))


def amplifier_layout(kind: str, names: list[str], n_scalp: int, sfreq: float) -> Layout:
    """Return the layout of an amplifier. The first `n_scalp` names are scalp electrodes."""

    def stream(name: str, channels: list[dict[str, str]], sample_format: str = "float32") -> StreamInfo:
        return StreamInfo(name, "EEG", channels, sfreq, sample_format, notes={})

    auxiliary = names[n_scalp:]
    match kind:
        case "actichamp":
            extra = ["Markers"] if COUNTER in names else ["Markers", "SampleCounter"]
            info = stream("actiCHamp-0", _labelled(names + extra, unit="microvolts"))
            markers = StreamInfo("actiCHampMarkers-0", "Markers", [{}], format="string")
            return Layout(info, lambda uv: _padded(uv, after=len(extra)), siblings=[markers])
        case "brainamp":
            info = stream("BrainAmpSeries", _labelled(names, unit="microvolts", scalingfactor="0.1"), "int16")
            return Layout(info, lambda uv: np.clip(np.round(uv * 10), -32768, 32767))
        case "biosemi":
            sockets = [f"{'ABCDEFGHIJK'[index // 32]}{index % 32 + 1}" for index in range(n_scalp)]
            offsets_uv = np.r_[np.linspace(-20_000, 20_000, n_scalp), np.zeros(len(auxiliary))]
            info = stream("BioSemi", _labelled(["Trig1", *sockets, *auxiliary], unit="microvolts"))
            return Layout(info, lambda uv: _padded(uv + offsets_uv, before=1))
        case "egi":
            labels = [f"E{number}" for number in range(1, n_scalp + 1)] + auxiliary
            referred_to_vertex = np.zeros(len(names))
            if n_scalp in _EGI_NETS_WITH_REFERENCE:  # Their last electrode is the reference, which is sent as zeros.
                labels[n_scalp - 1] = "Cz"
                referred_to_vertex[:n_scalp] = 1

            def to_counts(uv: np.ndarray) -> np.ndarray:
                vertex = uv[:, [n_scalp - 1]]
                return np.round((uv - vertex * referred_to_vertex) / _EGI_UV_PER_COUNT)

            channels = _labelled(labels, unit="counts", conversion=str(_EGI_UV_PER_COUNT))
            return Layout(stream("EGI NetAmp 0", channels, "int32"), to_counts)
        case "openbci":
            other = StreamInfo("obci_eeg2", "AUX", [{}] * 3, sfreq)
            return Layout(stream("obci_eeg1", [{}] * len(names)), np.asarray, bursts=True, siblings=[other])
        case "muse":
            info = stream("Muse", _labelled(names, unit="microvolts"))
            others = [StreamInfo("Muse", part, [{}] * 3, 52.0) for part in ("ACC", "GYRO", "PPG")]
            return Layout(info, np.asarray, clock_s=UNIX_TIME_S, siblings=others)
        case "nvx":
            labels = [f"{name.upper()}-A1" for name in names[:n_scalp]] + auxiliary
            return Layout(stream("NVX52_Data", _labelled(labels, unit="uV")), np.asarray)
    return Layout(stream("Simulated EEG", _labelled(names, unit="microvolts")), np.asarray)


def _gaze_encoder(n_columns: int, x_columns: list[int], valid_columns: list[int], lost: float) -> _Encoder:
    """Return an encoder that puts x in each of `x_columns` and y after it. Lost gaze gets the value `lost`."""

    def encode(xy: np.ndarray) -> np.ndarray:
        values = np.full((len(xy), n_columns), _FILLER)
        valid = ~np.isnan(xy[:, :1])
        for column in x_columns:
            values[:, column : column + 2] = np.where(valid, xy, lost)
        values[:, valid_columns] = valid
        return values

    return encode


def tracker_layout(kind: str, sfreq: float, screen: Screen) -> Layout:
    """Return the layout of an eye tracker. Some of them state a fixed rate or none, whatever `sfreq` is."""
    match kind:
        case "tobii-pro":
            labels = [f"{eye}_{part}" for eye in ("left", "right") for part in ("x", "y", "pupil")]
            info = StreamInfo("Tobii", "Gaze", _labelled(labels), 600.0)
            return Layout(info, _gaze_encoder(6, x_columns=[0, 3], valid_columns=[], lost=np.nan))
        case "tobii-stream-engine":
            info = StreamInfo("Tobii4C_gaze", "gaze", _labelled(["x", "y"]))
            return Layout(info, np.asarray, clock_s=-86_400.0)
        case "titta":
            info = StreamInfo("Tobii_gaze", "Gaze", [{}] * 37, sfreq, "double64")
            return Layout(info, _gaze_encoder(37, x_columns=[0, 18], valid_columns=[5, 23], lost=0))
        case "gazepoint":
            labels = [f"FIELD{number}" for number in range(36)]
            labels[12:15] = "BPOGX", "BPOGY", "BPOGV"
            info = StreamInfo("GazepointEyeTracker", "gaze", _labelled(labels, unit="percent"), sfreq)
            return Layout(info, _gaze_encoder(36, x_columns=[12], valid_columns=[14], lost=0))
        case "eyelink":
            labels = ["leftEyeX", "leftEyeY", "rightEyeX", "rightEyeY", *(f"other{n}" for n in range(6))]
            info = StreamInfo("EyeLink", "Gaze", _labelled(labels), 500.0)
            encode = _gaze_encoder(10, x_columns=[0, 2], valid_columns=[], lost=-32768)
            size_px = (screen.width_px, screen.height_px)
            return Layout(info, lambda xy: encode(xy * size_px))
        case "pupil-core":
            info = StreamInfo("pupil_capture", "Gaze", _labelled(["confidence", "norm_pos_x", "norm_pos_y"]))
            return Layout(info, _gaze_encoder(3, x_columns=[1], valid_columns=[0], lost=0))
    channels = [
        {"label": "confidence", "type": "Confidence", "eye": "both"},
        {"label": "x", "type": "ScreenX", "eye": "both", "unit": "normalized"},
        {"label": "y", "type": "ScreenY", "eye": "both", "unit": "normalized"},
    ]
    info = StreamInfo("Simulated gaze", "Gaze", channels, sfreq)
    return Layout(info, _gaze_encoder(3, x_columns=[1], valid_columns=[0], lost=np.nan))
