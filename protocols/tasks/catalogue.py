"""Finding and loading protocols: the built-in ones and a lab's own files."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args

from protocols.errors import OculabError, did_you_mean, listing, require_choice
from protocols.settings import MAX_FILE_BYTES, parse_settings, read_toml
from protocols.tasks.balls import BallsProtocol
from protocols.tasks.grid import GridProtocol
from protocols.tasks.imitation import ImitationProtocol
from protocols.tasks.own import OwnProtocol

Protocol = BallsProtocol | ImitationProtocol | GridProtocol | OwnProtocol
"""Every kind of protocol that a file or a session may hold."""
_BY_TASK = {kind.model_fields["task"].default: kind for kind in get_args(Protocol) if kind is not OwnProtocol}
BUILTIN = {path.stem: path for path in sorted((Path(__file__).parent / "builtin").glob("*.toml"))}


def load_protocol(source: str | Path) -> Protocol:
    """Load a built-in protocol by its name, or a protocol from a TOML file."""
    path = BUILTIN.get(str(source), Path(source))
    if not path.exists():
        path = BUILTIN.get(str(source).lower(), path)
    if not path.is_file():
        raise OculabError(f"'{source}' is neither a file nor a built-in protocol. {did_you_mean(path.name, BUILTIN)}")
    content = {"name": path.stem} | read_toml(path, may_be_empty=False)
    protocol = parse_protocol(content, path)
    if isinstance(protocol, ImitationProtocol):
        # The paths of videos and pictures are relative to the protocol's file, and may have been written on Windows.
        folder = path.resolve().parent
        media = {name: str(folder / file.replace("\\", "/")) for name, file in protocol.media.items()}
        protocol = protocol.replace(media=media)
    return protocol


def parse_protocol(content: Mapping[str, Any], source: object) -> Protocol:
    """Validate `content` as the protocol of the task that it names. Errors name the `source`."""
    if "task" not in content:
        raise OculabError(f'{source} names no task. At its top, add task = "NAME" with one of {listing(_BY_TASK)}.')
    if content.get("own"):
        return parse_settings(OwnProtocol, content, source)
    task = require_choice("task", str(content["task"]), _BY_TASK)
    return parse_settings(_BY_TASK[task], content, source)


def protocols_in(folder: Path) -> dict[str, str]:
    """Map each protocol that can be run from this folder to its task.

    The lab's own files come before the built-in protocols. No code is executed.
    """
    found: dict[str, str] = {}
    for path in sorted(folder.glob("*.py")):
        with suppress(OSError):
            if b"oculab.Task" in path.read_bytes()[:MAX_FILE_BYTES]:
                found[path.name] = path.stem
    own_files = {path.name: path for path in sorted(folder.glob("*.toml"))}
    for name, path in (own_files | BUILTIN).items():
        with suppress(OculabError, KeyError):
            found[name] = str(read_toml(path)["task"]).lower()
    return found
