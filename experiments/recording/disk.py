"""Watching the folder that a session is recorded to."""

import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from protocols.xdf.write import XdfWriter

VANISHED = "folder"
NEARLY_FULL = "space"
UNSYNCED = "sync"
_LEAST_FREE_BYTES = 50_000_000  # This is over a minute of 129 channels at 1,000 Hz.


class DiskWatch:
    """Its methods can wait for the disk, so the frame loop of a real session never calls them."""

    def __init__(self, path: Path, writer: XdfWriter) -> None:
        self._path = path.absolute()
        self._writer = writer
        self._sync_failed = False
        self.problem = ""
        """One of the three kinds above, or an empty string."""

    def sync(self) -> None:
        """Push what was written to the disk itself, against a power cut."""
        try:
            self._writer.sync()
        except OSError:
            self._sync_failed = True
        else:
            self._sync_failed = False

    def look(self) -> None:
        try:
            is_there = os.path.samestat(self._path.stat(), self._writer.stat())
            free_bytes = shutil.disk_usage(self._path.parent).free
        except OSError:
            is_there = False
            free_bytes = 0
        if not is_there:
            self.problem = VANISHED
        elif self._sync_failed:
            self.problem = UNSYNCED
        elif free_bytes < _LEAST_FREE_BYTES:
            self.problem = NEARLY_FULL
        else:
            self.problem = ""

    def close(self) -> Path | None:
        """Close the recording. If it was deleted meanwhile, it is written again, and its new path is returned.

        On Linux and macOS a deleted file lives on for as long as it is open. Windows does not let it be deleted.
        """
        try:
            self._writer.finish()
            with suppress(OSError):  # The alarm has told of a disk that cannot be synced.
                self._writer.sync()
            return self._rescue() if self._writer.stat().st_nlink == 0 else None
        finally:
            self._writer.close()

    def _rescue(self) -> Path:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._writer.copy_to(self._path)
        except OSError:
            elsewhere = Path(tempfile.mkdtemp(prefix="oculab-rescued-"), self._path.name)
            self._writer.copy_to(elsewhere)
            return elsewhere
        return self._path
