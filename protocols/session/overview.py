"""How far each session of a data folder has come."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from protocols.errors import OculabError
from protocols.session.folder import SessionFolder, SessionHeader, distinct_sessions, find_sessions
from protocols.session.runs import finished_runs


@dataclass(frozen=True)
class Overview:
    folder: Path
    header: SessionHeader | None
    """It is None if it cannot be read."""
    complete: bool
    state: str

    @property
    def title(self) -> str:
        if not self.header:
            return self.folder.name
        title = f"{self.header.protocol.task} of {self.header.participant}, session {self.header.session}"
        return f"SIMULATED {title}" if self.header.simulated else title

    @property
    def report(self) -> Path:
        return self.folder / "analysis" / "report.html"

    @property
    def recorded_at(self) -> float:
        """When its last recording was last written to, in seconds since 1970."""
        return max((file.stat().st_mtime for file in SessionFolder(self.folder).recordings()), default=0.0)

    @property
    def report_state(self) -> str:
        if not self.report.is_file():
            return "none yet"
        return "ready" if self.report.stat().st_mtime >= self.recorded_at else "older than the recording"


def overview(data: Path) -> list[Overview]:
    return [_overview_of(folder) for folder in distinct_sessions(data)]


def _overview_of(folder: SessionFolder) -> Overview:
    try:
        header = folder.header()
    except OculabError as error:
        return Overview(folder.path, None, False, str(error))
    stamps = tuple((path.stat().st_size, path.stat().st_mtime_ns) for path in folder.recordings())
    done = _count_finished_runs(folder, stamps)
    planned = len(header.protocol.runs(header.participant))
    state = "complete" if done >= planned else f"unfinished, with {done} of {planned} runs done"
    return Overview(folder.path, header, done >= planned, state)


@lru_cache(maxsize=1024)
def _count_finished_runs(folder: SessionFolder, stamps: tuple[tuple[int, int], ...]) -> int:
    """A window asks at every key, so the recordings are read again only when their `stamps` change."""
    return len(finished_runs(folder.attempts()))


def next_participant(data: Path, simulated: bool) -> str:
    """The number after the highest so far. Rehearsals are counted apart."""
    folders = [folder.path for folder in find_sessions(data) if folder.path.name.endswith("-simulated") == simulated]
    taken = [path.parent.parent.name.removeprefix("sub-") for path in folders]
    highest = max((int(name) for name in taken if name.isdecimal()), default=0)
    return f"{highest + 1:02d}"
