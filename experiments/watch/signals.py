"""The amplifier's electrodes and photodiode, judged as their samples are recorded."""

from collections import deque

import numpy as np

from protocols.rig.channels import PHOTODIODE
from protocols.rig.eeg_format import EegFormat
from protocols.rig.settings import Eeg
from protocols.rig.streams import StreamInfo
from protocols.session.markers import Marker
from protocols.signals.demands import BETWEEN, Demand, Demands
from protocols.signals.electrodes import WINDOW, Meter, State, judge
from protocols.signals.light import DELAY_RANGE_S, find_edges

DARK, UNWATCHED = "photodiode", "unwatched"
_RATE_FROM_S = 1.0
_GOOD_BLOCKS = 8  # before an alarm ends, so that an electrode at the limit does not ring every second
_MISSES = 2
_KEPT_S = 3.0


class SignalWatch:
    def __init__(self, info: StreamInfo, eeg: Eeg) -> None:
        self._layout, self._nominal, self._mains_hz = EegFormat(info, eeg), info.sfreq, eeg.mains_hz
        self._electrodes: _Electrodes | None = None
        self._light = _Light() if PHOTODIODE in self._layout.ch_names else None
        self._chunks: list[tuple[np.ndarray, np.ndarray]] = []
        self._count = 0
        self._demands, self._changes = Demands(), deque[tuple[float, Demand]]()
        self._demand = BETWEEN
        self.faults: dict[str, str] = {}
        """What is wrong with each channel that is bad now: a `State`, or `DARK` for the photodiode."""

    def see(self, marker: Marker) -> None:
        self._changes.append((marker.time, self._demands.see(marker)))
        if self._light and "light" in marker.fields:
            self._light.flips.append(marker.time)

    def take(self, times: np.ndarray, values: np.ndarray) -> None:
        """Samples as the stream sends them, with their times on the markers' clock."""
        if not len(times):
            return
        self._chunks.append((times, values))
        self._count += len(times)
        if not self._electrodes:
            span = times[-1] - self._chunks[0][0][0]
            if span < _RATE_FROM_S:
                return
            self._sfreq = self._nominal if abs(self._nominal * span / self._count - 1) < 0.3 else self._count / span
            self._electrodes = _Electrodes(Meter(self._layout, self._sfreq, self._mains_hz))
        if whole := self._count - self._count % self._electrodes.meter.length:
            times, values = map(np.concatenate, zip(*self._chunks, strict=True))
            self._chunks, self._count = [(times[whole:], values[whole:])], self._count - whole
            self._judge(self._electrodes, times[:whole], self._layout.as_recorded(values[:whole]))

    def _judge(self, electrodes: "_Electrodes", times: np.ndarray, volts: np.ndarray) -> None:
        levels = electrodes.meter.measure(volts)
        for block, time in enumerate(times[:: electrodes.meter.length] if electrodes.meter.names else ()):
            while self._changes and self._changes[0][0] <= time:
                self._demand = self._changes.popleft()[1]
            electrodes.add(levels[:, :, block], self._demand.body)
        self.faults = {electrodes.meter.names[row]: str(state) for row, state in electrodes.bad.items()}
        if self._light and not self._light.follows(times, volts[self._layout.ch_names.index(PHOTODIODE)], self._sfreq):
            self.faults[PHOTODIODE] = DARK


class _Electrodes:
    def __init__(self, meter: Meter) -> None:
        self.meter = meter
        self.bad: dict[int, State] = {}
        self._levels, self._bodies = deque[np.ndarray](maxlen=WINDOW), deque[str](maxlen=WINDOW)
        self._good_for = np.zeros(len(meter.names), int)

    def add(self, levels: np.ndarray, body: str) -> None:
        self._levels.append(levels)
        self._bodies.append(body)
        if len(self._levels) < WINDOW:
            return
        window = np.stack(self._levels, axis=2)
        states = judge(window)[:, 0]
        self._good_for = np.where(states == State.GOOD, self._good_for + 1, 0)
        self.bad = {row: state for row, state in self.bad.items() if self._good_for[row] < _GOOD_BLOCKS}
        if states.any() and "resting" not in self._bodies:  # in a rest people stretch, and caps are gelled again
            if "moving" in self._bodies:
                states = judge(window, moving=True, known=self.bad)[:, 0]
            self.bad = {row: State(states[row]) for row in np.flatnonzero(states).tolist()} | self.bad


class _Light:
    def __init__(self) -> None:
        self.flips: deque[float] = deque()
        self._times, self._values = np.zeros(0), np.zeros(0)
        self._sizes: deque[float] = deque(maxlen=15)
        self._misses = self._hits = 0
        self._follows = True

    def follows(self, times: np.ndarray, values: np.ndarray, sfreq: float) -> bool:
        self._times, self._values = np.r_[self._times, times], np.r_[self._values, np.nan_to_num(values)]
        while self.flips and self.flips[0] + DELAY_RANGE_S[1] < times[-1]:
            since = self._times - self.flips.popleft()
            near = (since > DELAY_RANGE_S[0]) & (since < DELAY_RANGE_S[1])
            if near.sum() > 0.8 * np.ptp(DELAY_RANGE_S) * sfreq:  # with samples lost, it cannot be told
                self._count(np.abs(find_edges(self._values[near], since[near], sfreq, 1).sizes).max(initial=0))
        kept = round(_KEPT_S * sfreq)
        self._times, self._values = self._times[-kept:], self._values[-kept:]
        return self._follows

    def _count(self, size: float) -> None:
        if size > 0.2 * np.median(self._sizes or [0]):
            self._sizes.append(size)
            self._hits, self._misses = self._hits + 1, 0
        else:
            self._hits, self._misses = 0, self._misses + 1
        if max(self._hits, self._misses) >= _MISSES:
            self._follows = self._hits > 0
