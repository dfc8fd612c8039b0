"""Finding what a path stands for."""

from pathlib import Path

from analysis.reading.formats.names import is_file
from protocols.errors import OculabError, listing
from protocols.session.folder import SessionFolder, find_sessions


def locate(path: Path) -> Path:
    """A file as it is; a session folder also from above, if there is just one."""
    if not path.exists():
        raise OculabError(f"{path} does not exist. Check the path.")
    if is_file(path) or SessionFolder(path).exists:
        return path
    found = [folder.path for folder in find_sessions(path)]
    if len(found) != 1:
        fix = (
            f"Give one of them, or use `oculab study`: {listing(found)}"
            if found
            else "Give a session folder or a file."
        )
        raise OculabError(f"{path} holds {len(found)} sessions. {fix}")
    return found[0]
