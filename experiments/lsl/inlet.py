"""Finding streams and reading them, through a device's restart too."""

import math
import threading
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from experiments.lsl.scope import library
from protocols.errors import OculabError
from protocols.rig.streams import StreamInfo, is_of_type

_SETTLE_S = 1.2  # long enough for a second stream of the same name to answer too
_ARRIVAL_WINDOW_S = 5.0
_EEG_CHUNK_S = 0.02
_HUNG_S = 2.0  # a steady stream that is silent for this long may have been restarted without closing its connection
_REDIAL_S = 10.0


class Directory:
    """The streams in scope, kept up to date in the background."""

    def __init__(self) -> None:
        self._resolver = library().ContinuousResolver(forget_after=4.0)
        self._native: dict[str, Any] = {}
        self._described: dict[str, StreamInfo] = {}

    def streams(self) -> list[StreamInfo]:
        """Without their channels' descriptions, which only an inlet can fetch."""
        self._native = {native.uid(): native for native in self._resolver.results()}
        for uid in self._native.keys() - self._described.keys():
            with suppress(ValueError):
                self._described[uid] = StreamInfo.from_xml(self._native[uid].as_xml())
        return sorted((info for uid, info in self._described.items() if uid in self._native), key=str)

    def wait(
        self, enough: Callable[[list[StreamInfo]], bool], wait_s: float, settle_s: float = _SETTLE_S
    ) -> list[StreamInfo]:
        started = time.monotonic()
        while True:
            streams, waited = self.streams(), time.monotonic() - started
            if waited > wait_s or (waited >= settle_s and enough(streams)):
                return streams
            time.sleep(0.05)

    def open(self, uid: str, own_clock: bool = False) -> "Inlet":
        self.wait(lambda streams: any(info.uid == uid for info in streams), 30.0, 0.0)
        if uid not in self._native:
            raise OculabError("A stream went away while it was being opened. Check its program, and try again.")
        return Inlet(self._native[uid], own_clock)


class Inlet:
    """liblsl's own recovery is off: it would take another computer's stream, or one of another rate."""

    def __init__(self, native: Any, own_clock: bool = False) -> None:
        self._lsl, self.own_clock = library(), own_clock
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
        """One more for each restart."""
        self.refusal = ""
        """While the stream is away: why one of its name was not taken in its place."""
        self._text = self.info.format == "string"
        self._steady = self.info.sfreq > 0 or is_of_type(self.info, "eeg") or is_of_type(self.info, "gaze")
        self._most = 16 if self._text else max(192, 2**14 // len(self.info.channels))
        self._least_delay = [math.inf, math.inf]
        self._window_end = 0.0
        self._heard = self._dialled = self._lsl.local_clock()
        self._closed = self._searching = False

    def _connect(self, native: Any) -> tuple[Any, str, float]:
        """The inlet, its stream's full description, and its clock's offset.

        Without a chunk length of ours, a sender holds samples back until its own chunk is full. Only an amplifier's
        nominal rate can be trusted to turn a time into one.
        """
        chunk = int(native.nominal_srate() * _EEG_CHUNK_S) if native.type().lower() == "eeg" else 1
        inlet = self._lsl.StreamInlet(native, max_buflen=60, max_chunklen=max(1, chunk), recover=False)
        inlet.open_stream(10.0)
        return inlet, inlet.info(10.0).as_xml(), inlet.time_correction(10.0)

    def pull(self, timeout_s: float = 0.0, as_bytes: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """All that has arrived, with its raw stamps. With a time-out it returns at the first sample."""
        pieces: list[tuple[np.ndarray, np.ndarray]] = []
        inlet = self._inlet
        try:
            while not self._closed:
                wait = {"timeout": timeout_s, "min_samples": 1} if timeout_s and not pieces else {}
                values, stamps = inlet.pull_chunk(max_samples=self._most, as_numpy=True, **wait)
                pieces.append((stamps, values))
                if len(stamps) < self._most:
                    break
        except self._lost:
            self._closed = inlet is self._inlet
        if pieces and len(pieces[0][0]):
            stamps, values = pieces[0] if len(pieces) == 1 else map(np.concatenate, zip(*pieces, strict=True))
            self._heard = self._lsl.local_clock()
            self._note_arrival(self._heard, stamps.item(-1))
            if self._text and not as_bytes:
                values = np.array([[value.decode(errors="replace") for value in row] for row in values], object)
            return stamps, values
        if not self._searching and self._is_away():
            self._searching = True
            threading.Thread(target=_search, args=(weakref.ref(self),), daemon=True).start()
        if self._closed and timeout_s:
            time.sleep(timeout_s)
        return np.zeros(0), np.zeros((0, len(self.info.channels)))

    def _is_away(self) -> bool:
        return self._closed or (self._steady and self._lsl.local_clock() - max(self._heard, self._dialled) > _HUNG_S)

    def _note_arrival(self, now: float, stamp: float) -> None:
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
        """From the sender's LSL clock to this machine's. Never waits."""
        if not self._closed:
            with suppress(*self._lost):
                self._correction = self._inlet.time_correction(0.0)
        return self._correction

    def offset(self) -> float:
        """What to add to a stamp to get this machine's LSL time."""
        return self.arrival_offset if self.own_clock else self.correction()

    def look_again(self, visible: list[Any]) -> bool:
        """Connects to the same device if it is among these. Returns whether to go on looking."""
        named = [native for native in visible if (native.name(), native.type()) == (self.info.name, self.info.type)]
        new = [native for native in named if native.uid() not in self.uids]
        redial = self._closed or self._lsl.local_clock() - max(self._heard, self._dialled) > _REDIAL_S
        fitting = []
        for native in [*new, *(native for native in named if redial and native.uid() == self.uids[-1])]:
            with suppress(ValueError, *self._lost):
                fitting += self._if_same_device(native)
        fitting = [found for found in fitting if found[0] not in self.uids] or fitting
        if len(fitting) > 1:
            self.refusal = f"{len(fitting)} streams could be '{self.info.name}'. Close all but one."
        elif fitting and self._is_away():
            uid, self._inlet, self._correction = fitting[0]
            self.uids += [uid] * (uid not in self.uids)
            self._least_delay = [math.inf, math.inf]
            self._dialled, self._closed = self._lsl.local_clock(), False
        self._searching = self._is_away()
        if not self._searching:
            self.refusal = ""
        return self._searching

    def _if_same_device(self, native: Any) -> list[tuple[str, Any, float]]:
        """Another computer's stream is not even opened."""
        if not (difference := self.info.difference(StreamInfo.from_xml(native.as_xml()), described=False)):
            inlet, xml, correction = self._connect(native)
            difference = self.info.difference(StreamInfo.from_xml(xml))
            # Without a source id, only its age tells a restart from a second device of the same model.
            rival = native.uid() not in self.uids and native.created_at() + correction < self._heard - _HUNG_S
            if not difference and rival and not self.info.source_id:
                difference = "was running beside it"
            if not difference:
                return [(native.uid(), inlet, correction)]
        self.refusal = f"A stream '{self.info.name}' is there, but it {difference}, so it is not taken."
        return []


def _search(seeker: "weakref.ref[Inlet]") -> None:
    """On a thread, which ends when the stream is back or nobody reads it any more."""
    while True:
        visible = library().resolve_streams(1.0)
        if (inlet := seeker()) is None or not inlet.look_again(visible):
            return
        del inlet
