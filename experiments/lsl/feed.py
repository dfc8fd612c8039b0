"""Running a decoder between LSL streams: EEG and markers go in, and its outputs go out."""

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
_LOOK_EVERY_S = 1
_AMPLITUDE_SAMPLES = 200  # The unit is checked on the first so many samples.
_RATE_TOLERANCE = 0.01


class Feed:
    """Turns a stream's samples into a decoder's outputs, in either wiring. `outputs` describes their streams."""

    def __init__(self, decoder: LiveDecoder, info: StreamInfo, rig: Rig, simulated: bool) -> None:
        self.decoder = decoder
        self._format = EegFormat(info, rig.eeg)
        try:
            self._rows = [find_channel(name, self._format.ch_names) for name in decoder.ch_names]
        except OculabError as error:
            raise OculabError(
                f"The stream '{info.name}' does not fit the model. {error} Map its labels with eeg.rename."
            ) from None
        if info.sfreq and abs(info.sfreq / decoder.sfreq - 1) > _RATE_TOLERANCE:
            raise OculabError(
                f"The model was trained at {decoder.sfreq:g} Hz, and '{info.name}' runs at {info.sfreq:g}. Set "
                "the amplifier to match."
            )
        notes = {"source": info.name}
        if simulated or info.simulated:
            notes["simulated"] = "true"
        self.outputs = [
            replace(out, source_id=f"{info.uid}-{out.name}", notes=out.notes | notes) for out in decoder.outputs
        ]
        self._last_sample = np.zeros((len(self._rows), 1))
        self._first_samples = np.zeros((len(self._format.ch_names), 0))

    def __call__(self, times: np.ndarray, values: np.ndarray) -> list[Output]:
        """Decode (samples, channels) as the stream sends them. Return stamps and values for each of `outputs`."""
        volts = self._format.to_volts(values)
        if self._first_samples.shape[1] < _AMPLITUDE_SAMPLES:
            self._check_unit(volts)
        data = hold_last_finite(volts[self._rows], self._last_sample)
        if len(times):
            self._last_sample = data[:, -1:]
        return self.decoder.process(data, times)

    def _check_unit(self, volts: np.ndarray) -> None:
        """Collect the first samples, and once there are enough, refuse an amplitude that does not fit the unit."""
        self._first_samples = np.hstack([self._first_samples, volts])
        if self._first_samples.shape[1] < _AMPLITUDE_SAMPLES:
            return
        problem = unit_problem(self._format, self._first_samples, self.decoder.sfreq)
        if problem:
            raise OculabError(f"{problem.cause} Set eeg.unit to {problem.unit} in the rig.")


def serve_decoder(
    feed: Feed, eeg: Inlet, markers: Inlet | None, ready: Callable[[list[str]], None], stop: Callable[[], bool]
) -> None:
    """Publish the decoder's outputs until `stop` returns true. `ready` is called first, with the outlets' uids.

    Without `markers`, a decoder that needs them follows the task that is running.
    """
    outlets = [open_outlet(info) for info in feed.outputs]
    directory = Directory() if feed.decoder.needs_markers and not markers else None
    look_due = 0.0
    ready([outlet.get_info().uid() for outlet in outlets])
    while not stop():
        stamps, values = eeg.pull(_WAIT_S)
        if directory and time.monotonic() > look_due:
            look_due = time.monotonic() + _LOOK_EVERY_S
            task_uids = [info.uid for info in directory.streams() if _is_task_of(info, eeg.info)]
            followed_uid = markers.info.uid if markers else None
            if len(task_uids) == 1 and task_uids[0] != followed_uid:
                markers = directory.open(task_uids[0])
        new_markers = []
        if markers:
            times, texts = markers.pull()
            new_markers = decode_stream(texts, times + markers.offset())
        for marker in new_markers:
            feed.decoder.see(marker)
        if len(stamps) or new_markers:
            outputs = feed(stamps + eeg.offset(), values)
            for outlet, output in zip(outlets, outputs, strict=True):
                push(outlet, *output)


def _is_task_of(markers: StreamInfo, eeg: StreamInfo) -> bool:
    """Return whether these are the markers of the task that records this EEG, and not those of another room.

    A task that does not say which EEG it records must run on the EEG's computer, or on this one.
    """
    names_no_eeg = "@" not in markers.source_id
    nearby = names_no_eeg and markers.hostname in (eeg.hostname, socket.gethostname())
    return markers.name == MARKERS and (markers.source_id.endswith(eeg.tag) or nearby)
