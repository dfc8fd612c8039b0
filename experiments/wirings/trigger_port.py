"""A trigger box on a serial or parallel port. A thread writes to it, so that no frame ever waits for one."""

import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from protocols.errors import OculabError, listing
from protocols.rig.triggers import Triggers

_WRITE_TIMEOUT_S = 0.2
_LATE_S = 0.1  # a pulse that is later than this would mark the wrong moment, so it is not sent
_REOPEN_EVERY_S = 1.0


@dataclass(frozen=True)
class Lines:
    """Eight output lines."""

    set: Callable[[int], object]
    close: Callable[[], object] = lambda: None


def open_lines(settings: Triggers) -> Lines:
    try:
        lines = _parallel(settings.port or "") if settings.parallel else _serial(settings)
        lines.set(0)
    except OculabError:
        raise
    except Exception as error:  # each driver fails in its own way
        raise OculabError(f"{settings.port} cannot be opened: {error}. {_fix(settings)}") from None
    return lines


def _serial(settings: Triggers) -> Lines:
    import serial

    port = serial.Serial(settings.port, settings.baud_rate, write_timeout=_WRITE_TIMEOUT_S, exclusive=True)

    def close() -> None:
        with suppress(Exception):
            port.reset_output_buffer()  # or closing waits for a box that takes nothing
        port.close()

    return Lines(lambda code: port.write(bytes([code])), close)


def _parallel(address: str) -> Lines:
    from psychopy import parallel

    if parallel.ParallelPort is None:
        raise OculabError("PsychoPy finds no driver for the parallel port. Install InpOut (inpoutx64.dll).")
    return Lines(parallel.ParallelPort(int(address, 16) if address.lower().startswith("0x") else address).setData)


def _fix(settings: Triggers) -> str:
    if settings.parallel:
        return "Check triggers.port. On Linux, load the module ppdev in place of lp, and join the group lp."
    from serial.tools.list_ports import comports

    return (
        f"Plug the box in, close other programs that use it, and check triggers.port. Serial ports here: "
        f"{listing(port.device for port in comports())}. On Linux, join the group dialout."
    )


class TriggerPort:
    """A port that fails is opened again until it answers. Codes are dropped meanwhile, and `dead` says so."""

    def __init__(self, connect: Callable[[], Lines], pulse_s: float) -> None:
        self._connect, self._pulse_s = connect, pulse_s
        self._lines: Lines | None = connect()
        self._codes: queue.SimpleQueue[tuple[int, float] | None] = queue.SimpleQueue()
        self._writing_since: float | None = None
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def send(self, code: int, flip: float) -> None:
        self._codes.put((code, time.perf_counter()))

    @property
    def dead(self) -> bool:
        since = self._writing_since
        return self._lines is None or (since is not None and time.perf_counter() - since > 5 * _WRITE_TIMEOUT_S)

    def close(self) -> None:
        self._codes.put(None)
        self._thread.join(1.0)

    def _work(self) -> None:
        while True:
            try:
                if (item := self._codes.get(timeout=_REOPEN_EVERY_S)) is None:
                    break
                if self._lines and time.perf_counter() - item[1] < _LATE_S + 4 * self._pulse_s:
                    self._pulse(self._lines, item[0])
            except queue.Empty:
                pass
            if not self._lines and self._codes.empty():
                with suppress(OculabError):
                    self._lines = self._connect()
        self._drop()

    def _pulse(self, lines: Lines, code: int) -> None:
        try:
            for value in (code, 0):
                self._writing_since = time.perf_counter()
                lines.set(value)
                self._writing_since = None
                time.sleep(self._pulse_s)
        except Exception:  # each driver fails in its own way
            self._drop()

    def _drop(self) -> None:
        lines, self._lines, self._writing_since = self._lines, None, None
        with suppress(Exception):
            if lines:
                lines.close()
