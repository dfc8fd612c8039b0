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
_UNKNOWN_RATE_HZ = 250.0
_SILENT_S = 1.5


class Signals:
    """The newest sample is last. `filtered` follows the display's band, and `volts` is only referenced."""

    def __init__(self, info: StreamInfo, eeg: Eeg) -> None:
        self.info, self.layout, self.sfreq = info, EegFormat(info, eeg), info.sfreq or _UNKNOWN_RATE_HZ
        self.names, self._mains_hz = self.layout.ch_names, eeg.mains_hz
        self._meter, length = Meter(self.layout, self.sfreq, eeg.mains_hz), round(KEPT_S * self.sfreq)
        self.volts, self.filtered = np.zeros((2, len(self.names), length), np.float32)
        self.times, self.count = np.full(length, -np.inf), 0
        self.states: dict[str, State | None] = dict.fromkeys(self._meter.names)
        self._unjudged, self._levels = np.zeros((len(self.names), 0)), np.zeros((4, len(self._meter.names), 0))
        self.set_band(0.5, 40.0)

    def set_band(self, low_hz: float, high_hz: float) -> None:
        """With a low-pass comes the mains notch."""
        sections = [signal.butter(1, low_hz, "highpass", fs=self.sfreq, output="sos")]
        if high_hz:
            sections.append(signal.butter(2, min(high_hz, 0.45 * self.sfreq), fs=self.sfreq, output="sos"))
            if self._mains_hz < 0.49 * self.sfreq:
                sections.append(signal.tf2sos(*signal.iirnotch(self._mains_hz, 15, self.sfreq)))
        self._sections, self._state = np.vstack(sections), np.zeros(0)
        if known := min(self.count, len(self.times)):
            self.filtered[:, -known:] = self._filter(self.volts[:, -known:])

    def _filter(self, volts: np.ndarray) -> np.ndarray:
        if not self._state.size:
            self._state = signal.sosfilt_zi(self._sections)[:, None, :] * volts[None, :, :1]
        result, self._state = signal.sosfilt(self._sections, volts, zi=self._state)
        return result

    def take(self, times: np.ndarray, values: np.ndarray) -> None:
        times, values = times[-len(self.times) :], values[-len(self.times) :]
        if not (count := len(times)):
            return
        recorded = hold_last_finite(self.layout.as_recorded(values), np.zeros((len(self.names), 1)))
        self._judge(recorded)
        bad = [row for row in self.layout.scalp if self.states.get(self.names[row])]
        volts = self.layout.refer(recorded, bad)
        for ring, new in ((self.volts, volts), (self.filtered, self._filter(volts)), (self.times[None], times[None])):
            ring[:, :-count] = ring[:, count:]
            ring[:, -count:] = new
        self.count += count

    def _judge(self, recorded: np.ndarray) -> None:
        self._unjudged = np.hstack([self._unjudged, recorded])
        if self._meter.names and (whole := self._unjudged.shape[1] // self._meter.length * self._meter.length):
            self._levels = np.dstack([self._levels, self._meter.measure(self._unjudged[:, :whole])])[:, :, -WINDOW:]
            if self._levels.shape[2] >= WINDOW // 3:
                self.states = dict(zip(self._meter.names, map(State, judge(self._levels)[:, 0]), strict=True))
        self._unjudged = self._unjudged[:, self._unjudged.shape[1] // self._meter.length * self._meter.length :]


class Source:
    """Finding and opening streams can take seconds, so a thread does that."""

    def __init__(self, eeg: Eeg, uid: str = "", wanted: Callable[[StreamInfo], bool] = lambda info: True) -> None:
        self._eeg, self._uid, self._wanted = eeg, uid, wanted
        self._inlet: Inlet | None = None
        self._over = threading.Event()
        self.signals: Signals | None = None
        self.decoders: dict[str, Inlet] = {}
        self.problem = "Looking for the amplifier's stream ..."
        threading.Thread(target=self._look, daemon=True).start()

    def _look(self) -> None:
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
        inlet.own_clock, self._heard = signals.layout.own_clock, library().local_clock()
        self.signals, self._inlet, self.problem = signals, inlet, ""

    def update(self) -> None:
        if self._inlet and self.signals:
            stamps, values = self._inlet.pull()
            self.signals.take(stamps + self._inlet.offset(), values)
            now = library().local_clock()
            self._heard = now if len(stamps) else self._heard
            silent = now - self._heard > _SILENT_S
            self.problem = f"The amplifier has sent nothing for {now - self._heard:.0f} s." if silent else ""

    def close(self) -> None:
        self._over.set()
