"""Letting only one oculab at a time work in a folder."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from protocols.errors import OculabError

LOCK_FILE = ".lock"


@contextmanager
def locked_folder(folder: Path, busy_message: str) -> Iterator[None]:
    """Make a folder if need be, and hold its lock. The system frees the lock of a process that was killed.

    Afterwards the folder is removed if it holds nothing, and so is each empty parent that was made for it.
    """
    made = [folder, *(parent for parent in folder.parents if not parent.exists())]
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK_FILE, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise OculabError(busy_message) from None
    try:
        yield
    finally:
        _release(lock)
        with suppress(OSError):
            for path in made:
                path.rmdir()


def _release(lock: FileLock) -> None:
    """Remove the lock's file while it is still held, so that nobody locks a file that is about to go.

    Windows never removes a file that someone holds, so there it is safe to do so afterwards.
    """
    with suppress(OSError):
        Path(lock.lock_file).unlink()
    with suppress(OSError):
        lock.release()
        if sys.platform == "win32":
            Path(lock.lock_file).unlink()
