"""How far each session of a data folder has come."""

from dataclasses import dataclass
from pathlib import Path

from protocols.errors import OculabError
from protocols.session import SessionFolder, SessionHeader, attempts, find_sessions


@dataclass(frozen=True)
class Overview:
    folder: Path
    header: SessionHeader | None
    """None if it cannot be read."""
    complete: bool
    state: str

    @property
    def title(self) -> str:
        header = self.header
        if not header:
            return self.folder.name
        return (
            f"{'SIMULATED ' * header.simulated}{header.protocol.task} of {header.participant}, session {header.session}"
        )

    @property
    def report(self) -> Path:
        return self.folder / "analysis" / "report.html"

    @property
    def report_state(self) -> str:
        if not self.report.is_file():
            return "none yet"
        recorded = max((file.stat().st_mtime for file in SessionFolder(self.folder).recordings()), default=0)
        return "ready" if self.report.stat().st_mtime >= recorded else "older than the recording"


def overview(data: Path) -> list[Overview]:
    found = []
    for folder in find_sessions(data):
        try:
            header = folder.header()
        except OculabError as error:
            found.append(Overview(folder.path, None, False, str(error)))
            continue
        done = len({each.start["run"] for each in attempts(folder.logged_markers()) if each.status == "complete"})
        runs = len(header.protocol.runs(header.participant))
        state = "complete" if done >= runs else f"unfinished, with {done} of {runs} runs done"
        found.append(Overview(folder.path, header, done >= runs, state))
    return found


def next_participant(data: Path, simulated: bool) -> str:
    """The number after the highest so far. Rehearsals are counted apart."""
    folders = (folder.path for folder in find_sessions(data) if folder.path.name.endswith("-simulated") == simulated)
    taken = {path.parent.parent.name.removeprefix("sub-") for path in folders}
    return f"{max((int(name) for name in taken if name.isdecimal()), default=0) + 1:02d}"
