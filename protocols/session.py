"""The session folder: where it is, what it holds, and which of its runs count."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from protocols.catalogue import Protocol, parse_protocol
from protocols.errors import OculabError
from protocols.markers import Marker, decode_log
from protocols.procedure import BaseProtocol
from protocols.rig import Rig
from protocols.settings import FORMAT, parse_settings
from protocols.version import __version__

HEADER_FILE = "session.json"
_ID = re.compile(r"[^\W_][\w-]{0,63}")


def checked_id(kind: str, text: str) -> str:
    """An ID becomes part of a path, so it holds nothing that a file system reads as syntax."""
    if not _ID.fullmatch(text):
        raise OculabError(
            f"The {kind} ID {text[:80]!r} cannot be used. Use up to 64 letters, digits, '-' and '_', "
            "beginning with a letter or digit."
        )
    return text


@dataclass(frozen=True)
class SessionHeader:
    participant: str
    session: str
    seed: int
    simulated: bool
    protocol: Protocol
    rig: Rig
    started: str
    version: str = __version__

    def to_dict(self, *, simulation: bool = False) -> dict[str, Any]:
        """Markers carry this without the simulator's settings, which are its truth."""
        return {
            "format": FORMAT,
            **{key: getattr(self, key) for key in ("version", "participant", "session", "seed", "simulated")},
            "started": self.started,
            "protocol": self.protocol.model_dump(mode="json"),
            "rig": self.rig.model_dump(mode="json", exclude=None if simulation else {"simulation"}),
        }

    @classmethod
    def from_dict(cls, content: Mapping[str, Any], source: object) -> "SessionHeader":
        try:
            if content["format"] > FORMAT:
                raise OculabError(f"{source} has format {content['format']}, from a newer oculab. Upgrade oculab.")
            return cls(
                participant=checked_id("participant", content["participant"]),
                session=checked_id("session", content["session"]),
                seed=int(content["seed"]),
                simulated=bool(content["simulated"]),
                protocol=parse_protocol(content["protocol"], source),
                rig=parse_settings(Rig, content["rig"], source),
                started=str(content["started"]),
                version=str(content["version"]),
            )
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise OculabError(
                f"The session header in {source} is damaged ({error}). Restore it from a backup."
            ) from None


@dataclass(frozen=True)
class SessionFolder:
    """`session.json`, and one numbered recording with its marker log for each start or resume."""

    path: Path

    @classmethod
    def locate(cls, data: Path, participant: str, session: str, task: str, simulated: bool) -> "SessionFolder":
        """A rehearsal has a folder of its own, so it never takes a real participant's place."""
        person, visit = checked_id("participant", participant), checked_id("session", session)
        return cls(data / f"sub-{person}" / f"ses-{visit}" / (f"{task}-simulated" if simulated else task))

    @property
    def exists(self) -> bool:
        return (self.path / HEADER_FILE).is_file()

    def create(self, header: SessionHeader) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        with (self.path / HEADER_FILE).open("x", encoding="utf-8") as file:
            json.dump(header.to_dict(simulation=header.simulated), file, indent=1, ensure_ascii=False)

    def header(self) -> SessionHeader:
        path = self.path / HEADER_FILE
        try:
            content = json.loads(path.read_text(encoding="utf-8-sig"))
        except (OSError, ValueError) as error:
            raise OculabError(f"Cannot read {path}: {error}. Restore it from a backup.") from None
        return SessionHeader.from_dict(content, path)

    def recordings(self) -> list[Path]:
        return self._numbered("xdf")

    def next_recording(self) -> Path:
        taken = [_part_number(path) for path in self._numbered("xdf") + self._numbered("log")]
        return self.path / f"recording-{max(taken, default=0) + 1:02d}.xdf"

    def logged_markers(self) -> list[Marker]:
        return [marker for path in self._numbered("log") for marker in read_log(path)]

    def _numbered(self, suffix: str) -> list[Path]:
        paths = [path for path in self.path.glob(f"recording-*.{suffix}") if path.stem[10:].isdecimal()]
        return sorted(paths, key=_part_number)


def _part_number(path: Path) -> int:
    return int(path.stem.removeprefix("recording-"))


def find_sessions(root: Path) -> list[SessionFolder]:
    return [SessionFolder(path.parent) for path in sorted(root.rglob(HEADER_FILE))]


def sessions_of(kind: type[BaseProtocol], path: Path) -> list[Path]:
    """Those of one task, in a folder."""
    return (
        [folder.path for folder in find_sessions(path) if isinstance(folder.header().protocol, kind)]
        if path.is_dir()
        else []
    )


def log_path(recording: Path) -> Path:
    return recording.with_suffix(".log")


def read_log(path: Path) -> list[Marker]:
    return decode_log(path.read_text(encoding="utf-8", errors="replace")) if path.is_file() else []


@dataclass
class Attempt:
    """One try at one run, with its markers from `run_start` on."""

    markers: list[Marker]
    status: str = "stopped"

    @property
    def start(self) -> Marker:
        return self.markers[0]

    def events(self, *names: str) -> list[Marker]:
        return [marker for marker in self.markers if marker.event in names]


def attempts(markers: Iterable[Marker]) -> list[Attempt]:
    """Every try at every run. Any that was given up, or that another followed, has the status `redo`."""
    found: list[Attempt] = []
    latest: dict[int, Attempt] = {}
    current: Attempt | None = None
    for marker in markers:
        if marker.event in ("run_start", "run_discarded") and marker["run"] in latest:
            latest[marker["run"]].status = "redo"
        if marker.event == "run_start":
            current = latest[marker["run"]] = Attempt([marker])
            found.append(current)
        elif marker.event == "session_start":
            current = None
        elif current:
            current.markers.append(marker)
            if marker.event == "run_end":
                current.status, current = marker["status"], None
    return found
