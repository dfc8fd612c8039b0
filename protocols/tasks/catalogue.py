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
"""Every layout that a file or a session may hold."""
_NAMED = {kind.model_fields["task"].default: kind for kind in get_args(Protocol) if kind is not OwnProtocol}
BUILTIN = {path.stem: path for path in sorted((Path(__file__).parent / "builtin").glob("*.toml"))}


def load_protocol(source: str | Path) -> Protocol:
    """A built-in protocol by its name, or a TOML file."""
    path = BUILTIN.get(str(source), Path(source))
    path = path if path.exists() else BUILTIN.get(str(source).lower(), path)
    if not path.is_file():
        raise OculabError(f"'{source}' is neither a file nor a built-in protocol. {did_you_mean(path.name, BUILTIN)}")
    protocol = parse_protocol({"name": path.stem} | read_toml(path, may_be_empty=False), path)
    if isinstance(protocol, ImitationProtocol):
        folder = path.resolve().parent
        media = {name: str(folder / file.replace("\\", "/")) for name, file in protocol.media.items()}
        protocol = protocol.replace(media=media)
    return protocol


def parse_protocol(content: Mapping[str, Any], source: object) -> Protocol:
    if "task" not in content:
        raise OculabError(f'{source} names no task. At its top, add task = "NAME" with one of {listing(_NAMED)}.')
    kind = OwnProtocol if content.get("own") else _NAMED[require_choice("task", str(content["task"]), _NAMED)]
    return parse_settings(kind, content, source)


def protocols_in(folder: Path) -> dict[str, str]:
    """The task of each protocol that can be run from this folder, the lab's own first. No code is executed."""
    found: dict[str, str] = {}
    for path in sorted(folder.glob("*.py")):
        with suppress(OSError):
            found |= {path.name: path.stem} if b"oculab.Task" in path.read_bytes()[:MAX_FILE_BYTES] else {}
    for name, path in ({path.name: path for path in sorted(folder.glob("*.toml"))} | BUILTIN).items():
        with suppress(OculabError, KeyError):
            found[name] = str(read_toml(path)["task"]).lower()
    return found
