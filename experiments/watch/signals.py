"""Judging the amplifier's electrodes and photodiode while their samples are recorded."""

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

DARK = "photodiode"
UNWATCHED = "unwatched"
_RATE_FROM_S = 1.0  # The sampling rate is measured on this much signal.
_RATE_TOLERANCE = 0.3  # The nominal rate is used if it is within this share of the measured one.
_GOOD_BLOCKS = 8  # An alarm ends after so many, so that an electrode at the limit does not ring every second.
_FLIPS_IN_A_ROW = 2  # So many missed flips start the photodiode's alarm, and so many seen ones end it.
_KEPT_S = 3.0  # This much of the photodiode's signal is kept.
_MIN_SAMPLE_SHARE = 0.8  # A flip cannot be judged if more of the samples around it are lost.
_KEPT_EDGES = 15
_MIN_EDGE_SHARE = 0.2  # An edge counts if it is larger than this share of the recent edges' median.


class SignalWatch:
    """Takes the samples of the EEG stream and the session's markers, and keeps `faults` up to date."""

    def __init__(self, info: StreamInfo, eeg: Eeg) -> None:
        self._layout = EegFormat(info, eeg)
        self._sfreq = info.sfreq
        self._mains_hz = eeg.mains_hz
        self._electrodes: _Electrodes | None = None
        self._photodiode = _Photodiode() if PHOTODIODE in self._layout.ch_names else None
        self._chunks: list[tuple[np.ndarray, np.ndarray]] = []
        self._n_waiting = 0
        self._demands = Demands()
        self._demand_changes: deque[tuple[float, Demand]] = deque()
        self._demand = BETWEEN
        self.faults: dict[str, str] = {}
        """What is wrong with each channel that is bad now: a `State`, or `DARK` for the photodiode."""

    def see(self, marker: Marker) -> None:
        """Take note of what the task demands from this marker on, and of a change of the patch."""
        demand = self._demands.see(marker)
        self._demand_changes.append((marker.time, demand))
        if self._photodiode and "light" in marker.fields:
            self._photodiode.flips.append(marker.time)

    def take(self, times: np.ndarray, values: np.ndarray) -> None:
        """Take (samples, channels) as the stream sends them, with their times on the markers' clock."""
        if not len(times):
            return
        self._chunks.append((times, values))
        self._n_waiting += len(times)
        if not self._electrodes:
            first_times, _ = self._chunks[0]
            span_s = times[-1] - first_times[0]
            if span_s < _RATE_FROM_S:
                return
            nominal_fits = abs(self._sfreq * span_s / self._n_waiting - 1) < _RATE_TOLERANCE
            if not nominal_fits:
                self._sfreq = self._n_waiting / span_s
            self._electrodes = _Electrodes(Meter(self._layout, self._sfreq, self._mains_hz))

        # Only whole blocks are judged. The remaining samples wait for the next chunk.
        n_remaining = self._n_waiting % self._electrodes.meter.length
        n_ready = self._n_waiting - n_remaining
        if not n_ready:
            return
        times = np.concatenate([chunk_times for chunk_times, _ in self._chunks])
        values = np.concatenate([chunk_values for _, chunk_values in self._chunks])
        self._chunks = [(times[n_ready:], values[n_ready:])]
        self._n_waiting = n_remaining
        self._judge(self._electrodes, times[:n_ready], self._layout.as_recorded(values[:n_ready]))

    def _judge(self, electrodes: "_Electrodes", times: np.ndarray, volts: np.ndarray) -> None:
        """Update `faults` from (channels, samples) that make up whole blocks."""
        meter = electrodes.meter
        levels = meter.measure(volts)
        if meter.names:
            for block, time in enumerate(times[:: meter.length]):
                while self._demand_changes and self._demand_changes[0][0] <= time:
                    _, self._demand = self._demand_changes.popleft()
                electrodes.add(levels[:, :, block], self._demand.body)
        self.faults = {meter.names[row]: str(state) for row, state in electrodes.bad.items()}
        if self._photodiode:
            light = volts[self._layout.ch_names.index(PHOTODIODE)]
            if not self._photodiode.follows(times, light, self._sfreq):
                self.faults[PHOTODIODE] = DARK


class _Electrodes:
    """Judges the electrodes on a sliding window of blocks. `bad` holds the state of each bad one, by its row."""

    def __init__(self, meter: Meter) -> None:
        self.meter = meter
        self.bad: dict[int, State] = {}
        self._levels: deque[np.ndarray] = deque(maxlen=WINDOW)
        self._bodies: deque[str] = deque(maxlen=WINDOW)
        self._good_blocks = np.zeros(len(meter.names), int)

    def add(self, levels: np.ndarray, body: str) -> None:
        """Add the levels of one block, and what the task had the participant's body do in it."""
        self._levels.append(levels)
        self._bodies.append(body)
        if len(self._levels) < WINDOW:
            return
        window = np.stack(self._levels, axis=2)
        states = judge(window)[:, 0]
        self._good_blocks = np.where(states == State.GOOD, self._good_blocks + 1, 0)
        self.bad = {row: state for row, state in self.bad.items() if self._good_blocks[row] < _GOOD_BLOCKS}
        # No alarm starts in a rest, since people stretch then, and caps are gelled again.
        if not states.any() or "resting" in self._bodies:
            return
        if "moving" in self._bodies:
            states = judge(window, moving=True, known=self.bad)[:, 0]
        found = {row: State(states[row]) for row in np.flatnonzero(states).tolist()}
        self.bad = found | self.bad  # An electrode keeps the state with which its alarm started.


class _Photodiode:
    """Looks for an edge in the photodiode's signal at each flip that changed the patch."""

    def __init__(self) -> None:
        self.flips: deque[float] = deque()
        self._times = np.zeros(0)
        self._values = np.zeros(0)
        self._edge_sizes: deque[float] = deque(maxlen=_KEPT_EDGES)
        self._hits = 0
        self._misses = 0
        self._follows = True

    def follows(self, times: np.ndarray, values: np.ndarray, sfreq: float) -> bool:
        """Take new samples, and return whether the photodiode follows the patch."""
        self._times = np.r_[self._times, times]
        self._values = np.r_[self._values, np.nan_to_num(values)]
        earliest_s, latest_s = DELAY_RANGE_S
        while self.flips and self.flips[0] + latest_s < times[-1]:
            since_flip = self._times - self.flips.popleft()
            near = (since_flip > earliest_s) & (since_flip < latest_s)
            if near.sum() > _MIN_SAMPLE_SHARE * (latest_s - earliest_s) * sfreq:
                edges = find_edges(self._values[near], since_flip[near], sfreq, 1)
                self._count_flip(np.abs(edges.sizes).max(initial=0))
        n_kept = round(_KEPT_S * sfreq)
        self._times = self._times[-n_kept:]
        self._values = self._values[-n_kept:]
        return self._follows

    def _count_flip(self, edge_size: float) -> None:
        usual_size = np.median(self._edge_sizes or [0])
        if edge_size > _MIN_EDGE_SHARE * usual_size:
            self._edge_sizes.append(edge_size)
            self._hits += 1
            self._misses = 0
        else:
            self._hits = 0
            self._misses += 1
        if max(self._hits, self._misses) >= _FLIPS_IN_A_ROW:
            self._follows = self._hits > 0
