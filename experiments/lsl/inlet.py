"""Finding streams and reading them, through a device's restart too."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from experiments.lsl.scope import library
from protocols.errors import OculabError
from protocols.streams import StreamInfo

_SETTLE_S = 1.2  # long enough for a second stream of the same name to answer too
_ARRIVAL_WINDOW_S = 5.0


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
    def __init__(self, native: Any, own_clock: bool = False) -> None:
        self._lsl, self.own_clock = library(), own_clock
        self._lost: tuple[type[Exception], ...] = (self._lsl.util.LostError, self._lsl.util.TimeoutError)
        try:
            self._inlet = self._connect(native)
            self.xml: str = self._inlet.info(10.0).as_xml()
            self._correction: float = self._inlet.time_correction(10.0)
        except self._lost:
            raise OculabError(
                f"The stream '{native.name()}' is visible but does not answer. Restart its program, "
                "and let it through the firewall of its computer."
            ) from None
        self.info = StreamInfo.from_xml(self.xml)
        self._text = self.info.format == "string"
        self._most = 16 if self._text else max(192, 2**14 // len(self.info.channels))
        self._least_delay = [math.inf, math.inf]
        self._window_end = 0.0

    def _connect(self, native: Any) -> Any:
        # liblsl recovers a stream by its source id; one without an id is looked for again in `_reconnect`.
        inlet = self._lsl.StreamInlet(native, max_buflen=60, recover=True)
        inlet.open_stream(10.0)
        return inlet

    def pull(self, timeout_s: float = 0.0, as_bytes: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """All that has arrived, with its raw stamps. With a time-out it returns at the first sample."""
        pieces: list[tuple[np.ndarray, np.ndarray]] = []
        try:
            while self._inlet is not None:
                wait = {"timeout": timeout_s, "min_samples": 1} if timeout_s and not pieces else {}
                values, stamps = self._inlet.pull_chunk(max_samples=self._most, as_numpy=True, **wait)
                pieces.append((stamps, values))
                if len(stamps) < self._most:
                    break
        except self._lost:
            self._inlet = None
            threading.Thread(target=self._reconnect, daemon=True).start()
        if not pieces:
            time.sleep(timeout_s)
            return np.zeros(0), np.zeros((0, len(self.info.channels)))
        stamps, values = pieces[0] if len(pieces) == 1 else map(np.concatenate, zip(*pieces, strict=True))
        if len(stamps):
            self._note_arrival(self._lsl.local_clock(), stamps.item(-1))
            if self._text and not as_bytes:
                values = np.array([[value.decode(errors="replace") for value in row] for row in values], object)
        return stamps, values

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

    def offset(self) -> float:
        """What to add to a stamp to get this machine's LSL time. Never waits."""
        if self.own_clock:
            return self.arrival_offset
        try:
            if self._inlet is not None:
                self._correction = self._inlet.time_correction(0.0)
        except self._lost:
            pass
        return self._correction

    def _reconnect(self) -> None:
        def identity(info: StreamInfo) -> tuple[object, ...]:
            return info.name, info.type, info.hostname, info.source_id, len(info.channels), info.format

        while self._inlet is None:
            found = [
                native
                for native in self._lsl.resolve_byprop("name", self.info.name, timeout=1.0)
                if identity(StreamInfo.from_xml(native.as_xml())) == identity(self.info)
            ]
            try:
                if len(found) == 1:
                    self._inlet = self._connect(found[0])
            except self._lost:
                pass
            time.sleep(0.2)
