"""The EEG as the monitor has it: the last seconds, each electrode's state, and any decoders' outputs."""

import threading
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import signal

from experiments.lsl.inlet import Directory, Inlet
from experiments.lsl.scope import library
from protocols.errors import OculabError
from protocols.rig.eeg_format import EegFormat
from protocols.rig.settings import Eeg
from protocols.rig.streams import DECODED_PREFIX, StreamInfo, candidates, pick
from protocols.signals.amplitude import hold_last_finite
from protocols.signals.electrodes import WINDOW, Meter, State, judge

KEPT_S = 8.0
_UNKNOWN_RATE_HZ = 250.0  # This is assumed for a stream that states no rate.
_SILENT_S = 1.5
_NOTCH_QUALITY = 15
_MIN_BLOCKS = WINDOW // 3  # The first judgement comes after this many blocks.


class Signals:
    """The last `KEPT_S` of the EEG as (channels, samples), with the newest sample last.

    `volts` is only referenced, and `filtered` also follows the display's band.
    """

    def __init__(self, info: StreamInfo, eeg: Eeg) -> None:
        self.info = info
        self.layout = EegFormat(info, eeg)
        self.sfreq = info.sfreq or _UNKNOWN_RATE_HZ
        self.names = self.layout.ch_names
        self._mains_hz = eeg.mains_hz
        self._meter = Meter(self.layout, self.sfreq, eeg.mains_hz)
        length = round(KEPT_S * self.sfreq)
        self.volts = np.zeros((len(self.names), length), np.float32)
        self.filtered = np.zeros_like(self.volts)
        self.times = np.full(length, -np.inf)
        self.count = 0
        self.states: dict[str, State | None] = dict.fromkeys(self._meter.names)
        self._unjudged = np.zeros((len(self.names), 0))
        self._levels = np.zeros((4, len(self._meter.names), 0))
        self.set_band(0.5, 40.0)

    def set_band(self, low_hz: float, high_hz: float) -> None:
        """Set the high-pass, and the low-pass with a mains notch. A `high_hz` of 0 leaves both of the latter out."""
        sections = [signal.butter(1, low_hz, "highpass", fs=self.sfreq, output="sos")]
        if high_hz:
            sections.append(signal.butter(2, min(high_hz, 0.45 * self.sfreq), fs=self.sfreq, output="sos"))
            if self._mains_hz < 0.49 * self.sfreq:
                sections.append(signal.tf2sos(*signal.iirnotch(self._mains_hz, _NOTCH_QUALITY, self.sfreq)))
        self._sections = np.vstack(sections)
        self._state = np.zeros(0)
        n_known = min(self.count, len(self.times))
        if n_known:
            self.filtered[:, -n_known:] = self._filter(self.volts[:, -n_known:])

    def _filter(self, volts: np.ndarray) -> np.ndarray:
        """Filter the next samples. The filter starts as if the first value had always been there."""
        if not self._state.size:
            self._state = signal.sosfilt_zi(self._sections)[:, None, :] * volts[None, :, :1]
        result, self._state = signal.sosfilt(self._sections, volts, zi=self._state)
        return result

    def take(self, times: np.ndarray, values: np.ndarray) -> None:
        """Add (samples, channels) as the stream sends them."""
        length = len(self.times)
        times = times[-length:]
        values = values[-length:]
        if not len(times):
            return
        recorded = hold_last_finite(self.layout.as_recorded(values), np.zeros((len(self.names), 1)))
        self._judge(recorded)
        bad_rows = [row for row in self.layout.scalp if self.states.get(self.names[row])]
        volts = self.layout.refer(recorded, bad_rows)
        filtered = self._filter(volts)
        _scroll(self.volts, volts)
        _scroll(self.filtered, filtered)
        _scroll(self.times, times)
        self.count += len(times)

    def _judge(self, recorded: np.ndarray) -> None:
        """Update `states` from each whole block. The remaining samples wait for the next call."""
        samples = np.hstack([self._unjudged, recorded])
        n_ready = samples.shape[1] // self._meter.length * self._meter.length
        self._unjudged = samples[:, n_ready:]
        if not (self._meter.names and n_ready):
            return
        new_levels = self._meter.measure(samples[:, :n_ready])
        self._levels = np.dstack([self._levels, new_levels])[:, :, -WINDOW:]
        if self._levels.shape[2] >= _MIN_BLOCKS:
            states = judge(self._levels)[:, 0]
            self.states = {name: State(state) for name, state in zip(self._meter.names, states, strict=True)}


def _scroll(kept: np.ndarray, new: np.ndarray) -> None:
    """Shift `kept` along its last axis, in place, and put the new samples at its end."""
    count = new.shape[-1]
    kept[..., :-count] = kept[..., count:]
    kept[..., -count:] = new


class Source:
    """The streams of the amplifier and its decoders. A thread finds and opens them, which can take seconds."""

    def __init__(self, eeg: Eeg, uid: str = "", wanted: Callable[[StreamInfo], bool] = lambda info: True) -> None:
        """Read the stream with this `uid`, or without one the stream that the rig describes."""
        self._eeg = eeg
        self._uid = uid
        self._wanted = wanted
        self._inlet: Inlet | None = None
        self._heard = 0.0
        self._over = threading.Event()
        self.signals: Signals | None = None
        self.decoders: dict[str, Inlet] = {}
        self.problem = "Looking for the amplifier's stream ..."
        threading.Thread(target=self._look, daemon=True).start()

    def _look(self) -> None:
        """Look for the amplifier once a second, and when it is open, for the decoders that read it."""
        directory = Directory()
        while not self._over.wait(1.0):
            streams = [info for info in directory.streams() if self._wanted(info)]
            if not self._inlet:
                self._open(directory, streams)
                continue
            for info in streams:
                ours = info.name.startswith(DECODED_PREFIX) and info.source_id.startswith(tuple(self._inlet.uids))
                if ours and info.name not in self.decoders:
                    with suppress(OculabError):
                        self.decoders = self.decoders | {info.name: directory.open(info.uid)}

    def _open(self, directory: Directory, streams: list[StreamInfo]) -> None:
        if not (self._uid or candidates("eeg", self._eeg.stream, streams)):
            self.problem = "No EEG stream was found.\nStart the amplifier's LSL program, or try: oculab simulate"
            return
        try:
            inlet = directory.open(self._uid or pick("eeg", self._eeg.stream, streams).uid)
            signals = Signals(inlet.info, self._eeg)
        except OculabError as error:
            self.problem = str(error)
            return
        inlet.own_clock = signals.layout.own_clock
        self._heard = library().local_clock()
        self.signals = signals
        self._inlet = inlet
        self.problem = ""

    def update(self) -> None:
        """Take the new samples, and report in `problem` if the amplifier has fallen silent."""
        if not (self._inlet and self.signals):
            return
        stamps, values = self._inlet.pull()
        self.signals.take(stamps + self._inlet.offset(), values)
        now = library().local_clock()
        if len(stamps):
            self._heard = now
        silent_s = now - self._heard
        self.problem = f"The amplifier has sent nothing for {silent_s:.0f} s." if silent_s > _SILENT_S else ""

    def close(self) -> None:
        self._over.set()
