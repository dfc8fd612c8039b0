"""Finding streams and reading them, also through a device's restart."""

import math
import threading
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from experiments.lsl.scope import library
from protocols.errors import OculabError
from protocols.rig.streams import StreamInfo, is_of_type

_SETTLE_S = 1.2  # This is long enough for a second stream of the same name to answer too.
_FIND_S = 30.0
_CONNECT_S = 10.0
_BUFFER_S = 60
_ARRIVAL_WINDOW_S = 5.0
_EEG_CHUNK_S = 0.02
_HUNG_S = 2.0  # A steady stream that is silent for this long may have been restarted without closing its connection.
_RECONNECT_S = 10.0  # After this long a silence, the very same stream is opened again too.


class Directory:
    """The streams in scope, kept up to date in the background."""

    def __init__(self) -> None:
        self._resolver = library().ContinuousResolver(forget_after=4.0)
        self._native: dict[str, Any] = {}
        self._described: dict[str, StreamInfo] = {}

    def streams(self) -> list[StreamInfo]:
        """Return the visible streams, without their channels' descriptions, which only an inlet can fetch."""
        self._native = {native.uid(): native for native in self._resolver.results()}
        for uid in self._native.keys() - self._described.keys():
            with suppress(ValueError):
                self._described[uid] = StreamInfo.from_xml(self._native[uid].as_xml())
        return sorted((info for uid, info in self._described.items() if uid in self._native), key=str)

    def wait(
        self, enough: Callable[[list[StreamInfo]], bool], wait_s: float, settle_s: float = _SETTLE_S
    ) -> list[StreamInfo]:
        """Return the visible streams once `settle_s` has passed and they are `enough`, or at last after `wait_s`."""
        started = time.monotonic()
        while True:
            streams = self.streams()
            waited_s = time.monotonic() - started
            if waited_s > wait_s or (waited_s >= settle_s and enough(streams)):
                return streams
            time.sleep(0.05)

    def open(self, uid: str, own_clock: bool = False) -> "Inlet":
        """Open a stream. With `own_clock`, its stamps are aligned with ours by their arrival."""
        self.wait(lambda streams: any(info.uid == uid for info in streams), _FIND_S, settle_s=0.0)
        if uid not in self._native:
            raise OculabError("A stream went away while it was being opened. Check its program, and try again.")
        return Inlet(self._native[uid], own_clock)


class _Connection(NamedTuple):
    """An open stream that could take the place of a lost one."""

    uid: str
    inlet: Any
    correction: float


class Inlet:
    """Reads one stream, and finds it again if its device restarts.

    liblsl's own recovery is off, since it would take another computer's stream, or one of another rate.
    """

    def __init__(self, native: Any, own_clock: bool = False) -> None:
        """`native` is pylsl's own description of the stream."""
        self._lsl = library()
        self.own_clock = own_clock
        self._lost: tuple[type[Exception], ...] = (self._lsl.util.LostError, self._lsl.util.TimeoutError)
        try:
            self._inlet, self.xml, self._correction = self._connect(native)
        except self._lost:
            raise OculabError(
                f"The stream '{native.name()}' is visible but does not answer. Restart its program, "
                "and let it through the firewall of its computer."
            ) from None
        self.info = StreamInfo.from_xml(self.xml)
        self.uids = [self.info.uid]
        """The stream's uid, and one more for each restart."""
        self.refusal = ""
        """While the stream is away: why one of its name was not taken in its place."""
        self._text = self.info.format == "string"
        self._steady = self.info.sfreq > 0 or is_of_type(self.info, "eeg") or is_of_type(self.info, "gaze")
        self._samples_per_pull = 16 if self._text else max(192, 2**14 // len(self.info.channels))
        self._least_delay = [math.inf, math.inf]  # These are for the previous window of time, and the present one.
        self._window_end = 0.0
        self._connected_at = self._lsl.local_clock()
        self._heard_at = self._connected_at
        self._closed = False
        self._searching = False

    def _connect(self, native: Any) -> tuple[Any, str, float]:
        """Return pylsl's inlet, its stream's full description, and its clock's offset.

        Without a chunk length of ours, a sender holds samples back until its own chunk is full. Only an amplifier's
        nominal rate can be trusted to turn a time into such a length.
        """
        chunk = int(native.nominal_srate() * _EEG_CHUNK_S) if native.type().lower() == "eeg" else 1
        inlet = self._lsl.StreamInlet(native, max_buflen=_BUFFER_S, max_chunklen=max(1, chunk), recover=False)
        inlet.open_stream(_CONNECT_S)
        return inlet, inlet.info(_CONNECT_S).as_xml(), inlet.time_correction(_CONNECT_S)

    def pull(self, timeout_s: float = 0.0, as_bytes: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return the raw stamps and the (samples, channels) that have arrived. Wait up to `timeout_s` for the first."""
        chunks = self._pull_chunks(timeout_s)
        if chunks:
            stamps, values = chunks[0]
            if len(chunks) > 1:
                stamps = np.concatenate([chunk_stamps for chunk_stamps, _ in chunks])
                values = np.concatenate([chunk_values for _, chunk_values in chunks])
            self._heard_at = self._lsl.local_clock()
            self._note_arrival(self._heard_at, stamps.item(-1))
            if self._text and not as_bytes:
                values = np.array([[value.decode(errors="replace") for value in row] for row in values], object)
            return stamps, values
        if not self._searching and self._is_away():
            self._searching = True
            threading.Thread(target=_search, args=(weakref.ref(self),), daemon=True).start()
        if self._closed and timeout_s:
            time.sleep(timeout_s)
        return np.zeros(0), np.zeros((0, len(self.info.channels)))

    def _pull_chunks(self, timeout_s: float) -> list[tuple[np.ndarray, np.ndarray]]:
        """Empty liblsl's buffer. None of the chunks that are returned is empty."""
        chunks: list[tuple[np.ndarray, np.ndarray]] = []
        inlet = self._inlet
        try:
            while not self._closed:
                wait = {"timeout": timeout_s, "min_samples": 1} if timeout_s and not chunks else {}
                values, stamps = inlet.pull_chunk(max_samples=self._samples_per_pull, as_numpy=True, **wait)
                if len(stamps):
                    chunks.append((stamps, values))
                if len(stamps) < self._samples_per_pull:
                    break
        except self._lost:
            self._closed = inlet is self._inlet  # The searching thread may have replaced it meanwhile.
        return chunks

    def _silent_s(self) -> float:
        return self._lsl.local_clock() - max(self._heard_at, self._connected_at)

    def _is_away(self) -> bool:
        return self._closed or (self._steady and self._silent_s() > _HUNG_S)

    def _note_arrival(self, now: float, stamp: float) -> None:
        """Keep the least delay from stamp to arrival, for this window of time and the one before."""
        if now > self._window_end:
            recent = now < self._window_end + _ARRIVAL_WINDOW_S
            self._least_delay = [self._least_delay[1] if recent else math.inf, math.inf]
            self._window_end = now + _ARRIVAL_WINDOW_S
        self._least_delay[1] = min(self._least_delay[1], now - stamp)

    @property
    def arrival_offset(self) -> float:
        """The least recent difference between a sample's arrival and its stamp."""
        return min(self._least_delay)

    def correction(self) -> float:
        """Return the offset from the sender's LSL clock to this machine's, without waiting."""
        if not self._closed:
            with suppress(*self._lost):
                self._correction = self._inlet.time_correction(0.0)
        return self._correction

    def offset(self) -> float:
        """Return what to add to a stamp to get this machine's LSL time."""
        return self.arrival_offset if self.own_clock else self.correction()

    def look_again(self, visible: list[Any]) -> bool:
        """Connect to the same device if it is among these streams. Return whether to go on looking."""
        fitting = self._fitting(visible)
        if len(fitting) > 1:
            self.refusal = f"{len(fitting)} streams could be '{self.info.name}'. Close all but one."
        elif fitting and self._is_away():
            uid, self._inlet, self._correction = fitting[0]
            if uid not in self.uids:
                self.uids.append(uid)
            self._least_delay = [math.inf, math.inf]
            self._connected_at = self._lsl.local_clock()
            self._closed = False
        self._searching = self._is_away()
        if not self._searching:
            self.refusal = ""
        return self._searching

    def _fitting(self, visible: list[Any]) -> list[_Connection]:
        """Open the streams that could be our device. A restarted one is preferred to the one that fell silent."""
        named = [native for native in visible if (native.name(), native.type()) == (self.info.name, self.info.type)]
        candidates = [native for native in named if native.uid() not in self.uids]
        if self._closed or self._silent_s() > _RECONNECT_S:
            candidates += [native for native in named if native.uid() == self.uids[-1]]
        fitting = []
        for native in candidates:
            with suppress(ValueError, *self._lost):
                connection = self._open_if_same_device(native)
                if connection:
                    fitting.append(connection)
        restarted = [connection for connection in fitting if connection.uid not in self.uids]
        return restarted or fitting

    def _open_if_same_device(self, native: Any) -> _Connection | None:
        """Open the stream if it is our device, or else set `refusal`. Another computer's is not even opened."""
        difference = self.info.difference(StreamInfo.from_xml(native.as_xml()), described=False)
        if not difference:
            inlet, xml, correction = self._connect(native)
            difference = self.info.difference(StreamInfo.from_xml(xml))
            # Without a source id, only its age tells a restart from a second device of the same model.
            rival = native.uid() not in self.uids and native.created_at() + correction < self._heard_at - _HUNG_S
            if not difference and rival and not self.info.source_id:
                difference = "was running beside it"
            if not difference:
                return _Connection(native.uid(), inlet, correction)
        self.refusal = f"A stream '{self.info.name}' is there, but it {difference}, so it is not taken."
        return None


def _search(seeker: "weakref.ref[Inlet]") -> None:
    """Look for a lost stream. This runs on a thread, which ends when the stream is back or nobody reads it any more."""
    while True:
        visible = library().resolve_streams(1.0)
        inlet = seeker()
        if inlet is None or not inlet.look_again(visible):
            return
        del inlet  # The thread must not keep the inlet alive while it waits.
