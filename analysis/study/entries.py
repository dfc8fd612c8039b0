"""The sessions of a data folder, and which of them are excluded."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from protocols.errors import OculabError, did_you_mean
from protocols.session import SessionHeader, find_sessions
from protocols.settings import read_toml

EXCLUSIONS = "exclusions.toml"


@dataclass
class Entry:
    name: str
    out: Path
    header: SessionHeader | None = None
    key: str = ""
    status: str = "failed"
    """analysed, excluded or failed."""
    detail: str = ""

    def known_as(self) -> list[str]:
        """What an exclusion may name: the folder or one above it, the participant, or ID/SESSION."""
        parts = self.name.split("/")
        names = ["/".join(parts[:count]) for count in range(1, len(parts) + 1)]
        if header := self.header:
            visit = f"{header.participant}/{header.session}"
            names += [header.participant, visit, f"{visit}/{header.protocol.task}"]
        return names


def results_folder(out: Path, name: str) -> Path:
    return out / "sessions" / name


def find_entries(root: Path, out: Path, exclude: Mapping[str, str]) -> list[Entry]:
    given = (read_toml(root / EXCLUSIONS) if (root / EXCLUSIONS).is_file() else {}) | dict(exclude)
    reasons = {name.replace("\\", "/").strip("/"): reason for name, reason in given.items()}
    entries = []
    for folder in find_sessions(root):
        name = Path(os.path.relpath(folder.path, root)).as_posix()
        entries.append(entry := Entry(name, results_folder(out, name)))
        try:
            entry.header = folder.header()
        except OculabError as error:
            entry.detail = str(error)
        if named := [reasons[each] for each in entry.known_as() if each in reasons]:
            entry.status, entry.detail = "excluded", str(named[0])
    if not entries:
        raise OculabError(f"{root} holds no session. Give the folder that `oculab run` recorded to.")
    for name, reason in reasons.items():
        if name not in (known := [each for entry in entries for each in entry.known_as()]):
            raise OculabError(f"There is no participant or session '{name}' to exclude. {did_you_mean(name, known)}")
        if not (isinstance(reason, str) and reason.strip()):
            raise OculabError(f'{name} is excluded without a reason. Give one, as in {name}="fell asleep".')
    return entries
