"""Running a decoder between LSL streams: EEG and markers in, its outputs out."""

import socket
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from experiments.lsl.inlet import Directory, Inlet
from experiments.lsl.outlet import open_outlet, push
from protocols.errors import OculabError
from protocols.rig.channels import find_channel
from protocols.rig.eeg_format import EegFormat
from protocols.rig.settings import Rig
from protocols.rig.streams import MARKERS, StreamInfo
from protocols.session.markers import decode_stream
from protocols.signals.amplitude import hold_last_finite, unit_problem
from protocols.signals.decoders import LiveDecoder, Output

_WAIT_S = 0.005
_AMPLITUDE_SAMPLES = 200


class Feed:
    """From a stream's samples to a decoder's outputs, in either wiring."""

    def __init__(self, decoder: LiveDecoder, info: StreamInfo, rig: Rig, simulated: bool) -> None:
        self.decoder, self._format = decoder, EegFormat(info, rig.eeg)
        try:
            self._rows = [find_channel(name, self._format.ch_names) for name in decoder.ch_names]
        except OculabError as error:
            raise OculabError(
                f"The stream '{info.name}' does not fit the model. {error} Map its labels with eeg.rename."
            ) from None
        if info.sfreq and abs(info.sfreq / decoder.sfreq - 1) > 0.01:
            raise OculabError(
                f"The model was trained at {decoder.sfreq:g} Hz, and '{info.name}' runs at {info.sfreq:g}. Set "
                "the amplifier to match."
            )
        notes = {"source": info.name} | ({"simulated": "true"} if simulated or info.simulated else {})
        self.outputs = [
            replace(out, source_id=f"{info.uid}-{out.name}", notes=out.notes | notes) for out in decoder.outputs
        ]
        self._last, self._first = np.zeros((len(self._rows), 1)), np.zeros((len(self._format.ch_names), 0))

    def __call__(self, times: np.ndarray, values: np.ndarray) -> list[Output]:
        volts = self._format.to_volts(values)
        if self._first.shape[1] < _AMPLITUDE_SAMPLES:
            self._first = np.hstack([self._first, volts])
            enough = self._first.shape[1] >= _AMPLITUDE_SAMPLES
            if enough and (problem := unit_problem(self._format, self._first, self.decoder.sfreq)):
                raise OculabError(f"{problem.cause} Set eeg.unit to {problem.unit} in the rig.")
        data = hold_last_finite(volts[self._rows], self._last)
        self._last = data[:, -1:] if len(times) else self._last
        return self.decoder.process(data, times)


def serve_decoder(
    feed: Feed, eeg: Inlet, markers: Inlet | None, ready: Callable[[list[str]], None], stop: Callable[[], bool]
) -> None:
    """`ready` gets the outlets' uids. Without `markers`, a decoder that needs them follows the task that is running."""
    outlets = [open_outlet(info) for info in feed.outputs]
    directory, look_at = Directory() if feed.decoder.needs_markers and not markers else None, 0.0
    ready([outlet.get_info().uid() for outlet in outlets])
    while not stop():
        stamps, values = eeg.pull(_WAIT_S)
        if directory and time.monotonic() > look_at:
            look_at, found = time.monotonic() + 1, [s.uid for s in directory.streams() if _is_task_of(s, eeg.info)]
            if len(found) == 1 and not (markers and markers.info.uid == found[0]):
                markers = directory.open(found[0])
        news = []
        if markers:
            times, texts = markers.pull()
            news = decode_stream(texts, times + markers.offset())
        for marker in news:
            feed.decoder.see(marker)
        if len(stamps) or news:
            for outlet, output in zip(outlets, feed(stamps + eeg.offset(), values), strict=True):
                push(outlet, *output)


def _is_task_of(markers: StreamInfo, eeg: StreamInfo) -> bool:
    """Never another room's. A task that does not say which EEG it records must run on its computer, or on this one."""
    nearby = "@" not in markers.source_id and markers.hostname in (eeg.hostname, socket.gethostname())
    return markers.name == MARKERS and (markers.source_id.endswith(eeg.tag) or nearby)
