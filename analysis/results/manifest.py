"""The record of what oculab wrote in a folder. Nothing else there is ever replaced or removed."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

MANIFEST = ".oculab-results.json"
REPORT = "report.html"

# Releases 0.1.0 and 0.2.0 listed their tables and figures in this file, but not their report, models and cache.
_OLD_LIST = ".written"
_OLD_MODELS = ("model", "calibrated-filter", "fine-tuned-model")
_OLD_CACHE = "cache.json"
_OLD_REPORT_MARK = b"Software: oculab "
_UNKNOWN = ""  # The digest of a file that an older release wrote.
_MAX_RECORD_BYTES = 50_000_000


@dataclass
class Manifest:
    """Files are named by their path inside the folder, with forward slashes."""

    files: dict[str, str] = field(default_factory=dict)
    """The SHA-256 digest of each file, as oculab wrote it."""
    source: str = ""
    """What was analysed. It is empty in the results of older releases."""
    control: bool = False
    """Whether these are the results of a control run, with shuffled labels."""
    notes: dict[str, Any] = field(default_factory=dict)
    """What a study needs in order to reuse these results."""

    def save(self, folder: Path) -> None:
        (folder / MANIFEST).write_text(json.dumps(asdict(self), indent=1), encoding="utf-8")

    def owns(self, folder: Path, name: str) -> bool:
        """Whether oculab wrote this file, and nobody has changed it since. An empty file is what a power cut leaves."""
        path = folder / name
        if name not in self.files or path.is_symlink() or not path.is_file():
            return False
        if self.files[name] == _UNKNOWN or path.stat().st_size == 0:
            return True
        return digest(path) == self.files[name]


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_manifest(folder: Path) -> Manifest:
    """The folder's manifest. It lists no files if oculab has written nothing there."""
    content = _read_json(folder / MANIFEST)
    try:
        manifest = Manifest(**content) if content else _manifest_of_older_release(folder)
        manifest.files = {name: value for name, value in manifest.files.items() if _stays_inside(name)}
    except (TypeError, AttributeError):  # The file is damaged, so nothing is known to be ours.
        return Manifest()
    return manifest


def _stays_inside(name: str) -> bool:
    paths = (PurePosixPath(name), PureWindowsPath(name))
    return bool(name) and not any(path.anchor or ".." in path.parts for path in paths)


def _manifest_of_older_release(folder: Path) -> Manifest:
    listed = _read_bytes(folder / _OLD_LIST).decode(errors="replace").splitlines()
    if "scores.tsv" not in listed:
        return Manifest()
    names = [_OLD_LIST, *listed]
    if _OLD_REPORT_MARK in _read_bytes(folder / REPORT):
        names.append(REPORT)
    if {"key", "outputs"} <= _read_json(folder / _OLD_CACHE).keys():
        names += [_OLD_CACHE, "windows.npz"]
    for model in _OLD_MODELS:
        if {"kind", "method", "format"} <= _read_json(folder / model / "model.json").keys():
            networks = [path.name for path in (folder / model).glob("network-[0-9].keras")]
            names += [f"{model}/{name}" for name in ("model.json", "arrays.npz", *networks)]
    return Manifest(dict.fromkeys(names, _UNKNOWN))


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_MAX_RECORD_BYTES)
    except OSError:
        return b""


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(_read_bytes(path))
    except (ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}
