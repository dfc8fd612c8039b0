"""Results are reused only for the same input, settings and version."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from protocols.version import __version__

_RECORD = "cache.json"


def fingerprint(files: Iterable[Path], *settings: object) -> str:
    stamps = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in sorted(files) if path.is_file()]
    return hashlib.sha256(repr((__version__, stamps, settings)).encode()).hexdigest()


def recall(folder: Path, key: str) -> dict[str, Any] | None:
    try:
        record = json.loads((folder / _RECORD).read_text(encoding="utf-8"))
        intact = record["key"] == key and record["outputs"] == _outputs(folder)
    except (OSError, ValueError, KeyError):
        return None
    return record if intact else None


def remember(folder: Path, key: str, **summary: Any) -> dict[str, Any]:
    record = {"key": key, "outputs": _outputs(folder), **summary}
    (folder / _RECORD).write_text(json.dumps(record), encoding="utf-8")
    return record


def _outputs(folder: Path) -> str:
    return fingerprint(path for path in folder.iterdir() if path.name != _RECORD)
