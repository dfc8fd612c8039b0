"""The marker log: a second copy of each marker, beside the recording."""

import os
import queue
import threading
import time
from contextlib import suppress
from pathlib import Path

from protocols.session.markers import Marker

_SYNC_EVERY_S = 1.0
_CLOSING_WAIT_S = 5.0


class MarkerLog:
    """A thread does the writing, so that no frame waits for the disk."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb")
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self.failed = False
        """Whether a marker could not be written. The session goes on, since the recording has them too."""
        self._thread = threading.Thread(target=self._write, daemon=True)
        self._thread.start()

    def add(self, marker: Marker) -> None:
        self._lines.put(marker.log_line())

    def close(self) -> None:
        self._lines.put(None)
        self._thread.join(_CLOSING_WAIT_S)

    def _write(self) -> None:
        synced_at = time.monotonic()
        for line in iter(self._lines.get, None):
            try:
                self._file.write(line.encode())
                self._file.flush()
            except OSError:
                self.failed = True
            if time.monotonic() > synced_at + _SYNC_EVERY_S:
                self._sync()
                synced_at = time.monotonic()
        self._sync()
        with suppress(OSError):
            self._file.close()

    def _sync(self) -> None:
        with suppress(OSError):  # The recorder syncs the same disk, and raises the alarm.
            os.fsync(self._file.fileno())
