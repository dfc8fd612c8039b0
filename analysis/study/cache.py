"""A study reuses results only for the same input, the same settings and the same version of oculab."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from analysis.results.manifest import digest, read_manifest
from protocols.version import __version__


def fingerprint(paths: Iterable[Path], *settings: object) -> str:
    """A key that changes with the settings, and with the name, size or time of any file in or below the paths."""
    stamps = [stamp for path in paths for stamp in _stamps(path)]
    return hashlib.sha256(repr((__version__, stamps, settings)).encode()).hexdigest()


def _stamps(path: Path) -> Iterator[tuple[str, int, int]]:
    for file in _input_files(path):
        status = file.stat()
        yield Path(os.path.relpath(file, path.parent)).as_posix(), status.st_size, status.st_mtime_ns


def _input_files(path: Path) -> Iterator[Path]:
    """Some formats' recordings are folders, so folders are searched too. Results and hidden files are no input."""
    if path.is_file():
        yield path
    elif path.is_dir():
        for inner in sorted(path.iterdir()):
            holds_results = inner.is_dir() and read_manifest(inner).files
            if not inner.name.startswith(".") and not holds_results:
                yield from _input_files(inner)


def recall(folder: Path, key: str) -> dict[str, Any] | None:
    """The notes that were kept with a folder's results, if these have this key and are all still as they were."""
    manifest = read_manifest(folder)
    if manifest.notes.get("key") != key:
        return None
    try:
        intact = all(digest(folder / name) == written for name, written in manifest.files.items())
    except OSError:
        return None
    return manifest.notes if intact else None
