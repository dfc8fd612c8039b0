"""Sending streams."""

from typing import Any

import numpy as np

from experiments.lsl.scope import library
from protocols.rig.streams import MARKERS, StreamInfo
from protocols.session.scene import scene_info

_MARKER_OUTLET, _SCENE_OUTLET = range(2)  # This is the order of `task_streams`.


def open_outlet(info: StreamInfo) -> Any:
    """Open a pylsl outlet, with the channels and the notes in its description."""
    pylsl = library()
    native = pylsl.StreamInfo(info.name, info.type, len(info.channels), info.sfreq, info.format, info.source_id)
    if any(info.channels):
        channels = native.desc().append_child("channels")
        for channel in info.channels:
            element = channels.append_child("channel")
            for tag, text in channel.items():
                element.append_child_value(tag, text)
    for tag, text in info.notes.items():
        native.desc().append_child_value(tag, text)
    return pylsl.StreamOutlet(native)


def push(outlet: Any, stamps: np.ndarray, values: np.ndarray) -> None:
    """Send (samples, channels), each sample with its own stamp."""
    if len(stamps) == 1:
        outlet.push_sample(values[0].tolist(), float(stamps[0]))
    elif len(stamps):
        outlet.push_chunk(values.tolist() if values.dtype == object else values, stamps.tolist())


def task_streams(n_objects: int, source_id: str) -> list[StreamInfo]:
    """Describe the marker stream and the scene stream of a task that shows up to `n_objects`."""
    markers = StreamInfo(MARKERS, "Markers", [{"label": "marker"}], format="string", source_id=source_id)
    return [markers, scene_info(n_objects, source_id)]


class LslPublisher:
    """Sends a task's markers and scene to LSL."""

    def __init__(self, n_objects: int, source_id: str) -> None:
        self._outlets = [open_outlet(info) for info in task_streams(n_objects, source_id)]
        self.uids: list[str] = [outlet.get_info().uid() for outlet in self._outlets]

    def marker(self, text: str, time: float) -> None:
        self._outlets[_MARKER_OUTLET].push_sample([text], time)

    def scene(self, row: np.ndarray, time: float) -> None:
        self._outlets[_SCENE_OUTLET].push_sample(row.tolist(), time)

    def close(self) -> None:
        self._outlets.clear()
