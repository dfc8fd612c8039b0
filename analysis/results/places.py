"""Where results go. Two inputs never share a default folder, and a control run never displaces the real one."""

import hashlib
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from analysis.results.contents import Contents
from analysis.results.manifest import read_manifest
from protocols.session.folder import SessionFolder

WORKSPACE = ".oculab-unfinished"
"""The folder inside an output folder in which results are built."""
CLAIM = "source.txt"
"""The file in the workspace that says what is being analysed."""

_DEFAULT_ROOT = Path("oculab-results")
_SESSION_RESULTS = "analysis"
_CONTROL = "shuffled-labels"


@dataclass(frozen=True)
class Destination:
    """An output folder, and what is about to be written there."""

    path: Path
    contents: Contents
    inputs: Sequence[Path] = ()
    """The recordings that are read. They are never replaced."""
    models: Sequence[Path] = ()
    """Saved models and other earlier results that are read. They stay, unless the new results have the same names."""
    control: bool = False

    @property
    def source(self) -> str:
        return _source(self.path, self.inputs)


def default_folder(
    inputs: Sequence[Path], analysis: str, *, control: bool, is_sessions_own: bool = False, model: Path | None = None
) -> Path:
    """A folder inside a session, or for any other input one in the working folder, since the input's may be read-only.

    `is_sessions_own` says that this is the analysis which `oculab analyze` would choose for the session.
    A saved `model` that is applied counts as an input too.
    """
    if len(inputs) == 1 and SessionFolder(inputs[0]).exists:
        name = _SESSION_RESULTS if is_sessions_own else f"{_SESSION_RESULTS}-{analysis.removeprefix('gaze-')}"
        folder = inputs[0] / control_name(name, control)
        return _unshared(folder, [*inputs, model]) if model else folder
    stem = inputs[0].resolve().stem if len(inputs) == 1 else "sessions"
    return shared_default(f"{stem}-{analysis}", [*inputs, model] if model else inputs, control)


def shared_default(name: str, inputs: Sequence[Path], control: bool) -> Path:
    """A folder of this name among the results in the working folder."""
    return _unshared(_DEFAULT_ROOT / control_name(name, control), inputs)


def control_name(name: str, control: bool) -> str:
    return f"{name}-{_CONTROL}" if control else name


def _unshared(folder: Path, inputs: Sequence[Path]) -> Path:
    """This folder, or if it holds the results of other inputs, one whose name ends in a digest of the inputs' paths."""
    source = _source(folder, inputs)
    apart = folder.with_name(f"{folder.name}-{hashlib.sha256(os.fsencode(source)).hexdigest()[:6]}")
    if apart.exists() or _claimed_by(folder) not in ("", source):
        return apart
    return folder


def beside_real_results(folder: Path, control: bool) -> Path:
    """A control run that was given the folder of real results goes into a folder inside it."""
    manifest = read_manifest(folder)
    if control and manifest.files and not manifest.control:
        return folder / _CONTROL
    return folder


def _claimed_by(folder: Path) -> str:
    with suppress(OSError, ValueError):
        return (folder / WORKSPACE / CLAIM).read_text(encoding="utf-8", errors="surrogateescape")
    return read_manifest(folder).source


def _source(folder: Path, inputs: Sequence[Path]) -> str:
    """The inputs' paths as seen from beside the folder, which stay the same when a whole project is moved."""
    paths = []
    for path in inputs:
        try:
            paths.append(Path(os.path.relpath(path.resolve(), folder.resolve().parent)).as_posix())
        except ValueError:  # On Windows, it is on another drive.
            paths.append(path.resolve().as_posix())
    return "\n".join(sorted(paths))
