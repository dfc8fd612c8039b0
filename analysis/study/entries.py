"""The sessions of a data folder, and which of them are left out."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from protocols.errors import OculabError, did_you_mean
from protocols.rig.settings import Rig
from protocols.session.folder import SessionHeader, find_duplicates, find_sessions
from protocols.settings import read_toml
from protocols.tasks.own import TASK_NAME, OwnProtocol

EXCLUSIONS = "exclusions.toml"


@dataclass
class Entry:
    """One session of a study."""

    name: str
    """Its path in the data folder."""
    out: Path
    """The folder of its results."""
    header: SessionHeader | None = None
    key: str = ""
    """What its results are cached by."""
    status: Literal["waiting", "analysed", "excluded", "duplicate", "failed"] = "waiting"
    detail: str = ""
    """Its verdict, or why it has none."""
    unfinished: str = ""
    """Its report's warnings that runs or their EEG are missing, if it has any."""
    task_versions: frozenset[tuple[str, int]] = frozenset()
    """The names and checksums of a lab's own task, and of the files that it read."""

    def known_as(self) -> list[str]:
        """What an exclusion may name: the folder or one above it, the participant, or ID/SESSION."""
        parts = self.name.split("/")
        names = ["/".join(parts[:count]) for count in range(1, len(parts) + 1)]
        if self.header:
            visit = f"{self.header.participant}/{self.header.session}"
            names += [self.header.participant, visit, f"{visit}/{self.header.protocol.task}"]
        return names


def session_results(out: Path, name: str) -> Path:
    """Where a study keeps one session's results."""
    return out / "sessions" / name


def find_entries(root: Path, out: Path, exclude: Mapping[str, str]) -> list[Entry]:
    def name_of(path: Path) -> str:
        return Path(os.path.relpath(path, root)).as_posix()

    folders = find_sessions(root)
    entries = [] if folders else list(_bids_entries(root, out))
    if not folders and not entries:
        raise OculabError(
            f"{root} holds no session. Give the folder that `oculab run` recorded to, or a BIDS data set."
        )
    originals = find_duplicates(folders)
    for folder in folders:
        entry = Entry(name_of(folder.path), session_results(out, name_of(folder.path)))
        entry.task_versions = frozenset(folder.task_versions())
        entries.append(entry)
        try:
            entry.header = folder.header()
        except OculabError as error:
            entry.status = "failed"
            entry.detail = str(error)
        if folder in originals:
            entry.status = "duplicate"
            entry.detail = f"It is a copy of {name_of(originals[folder].path)}. Keep backups outside the data folder."
    _exclude(entries, _reasons(root, exclude))
    return entries


def _bids_entries(root: Path, out: Path) -> Iterator[Entry]:
    """Each recording of a BIDS data set gets a header as if it were a session of a lab's own task."""
    from analysis.reading.formats.bids import bids_name, bids_recordings, bids_root, is_simulated

    for path in bids_recordings(root):
        name, data_set = bids_name(path), bids_root(path)
        assert name
        assert data_set
        task = (
            name.task if re.fullmatch(TASK_NAME, name.task) else re.sub(r"[^A-Za-z0-9]", "-", f"task-{name.task}")[:40]
        )
        protocol = OwnProtocol(task=task, events=[])
        header = SessionHeader(name.participant, name.session, 0, is_simulated(data_set), protocol, Rig(), "")
        place = path.relative_to(root).as_posix()
        yield Entry(place, session_results(out, path.stem), header)


def misplaced_exclusions(root: Path) -> list[str]:
    """Warn of a file of exclusions that lies beside the data folder, where the settings are, and not in it."""
    if (root / EXCLUSIONS).is_file() or not (root.parent / EXCLUSIONS).is_file():
        return []
    return [
        f"The {EXCLUSIONS} beside {root.name} was not read. If it is meant for this study, move it into that folder."
    ]


def _reasons(root: Path, exclude: Mapping[str, str]) -> dict[str, str]:
    from_file = read_toml(root / EXCLUSIONS) if (root / EXCLUSIONS).is_file() else {}
    given = from_file | dict(exclude)
    return {name.replace("\\", "/").strip("/"): reason for name, reason in given.items()}


def _exclude(entries: list[Entry], reasons: Mapping[str, str]) -> None:
    known = [name for entry in entries for name in entry.known_as()]
    for name, reason in reasons.items():
        if name not in known:
            raise OculabError(f"There is no participant or session '{name}' to exclude. {did_you_mean(name, known)}")
        if not (isinstance(reason, str) and reason.strip()):
            raise OculabError(f'{name} is excluded without a reason. Give one, as in {name}="fell asleep".')
    for entry in entries:
        named = [reasons[name] for name in entry.known_as() if name in reasons]
        if named:
            entry.status = "excluded"
            entry.detail = named[0]
