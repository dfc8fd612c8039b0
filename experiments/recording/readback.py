"""Reading the file back after a run, to see that it holds every marker that was sent."""

from collections.abc import Sequence
from pathlib import Path

from protocols.errors import OculabError, listing
from protocols.rig.streams import MARKERS, SCENE
from protocols.session.markers import Marker, decode_stream
from protocols.xdf.read import read_xdf


class Readback:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._next_byte = 0
        self._on_disk: set[tuple[int, str]] = set()
        self._reported: set[int] = set()

    def problem(self, sent: Sequence[Marker], n_devices: int) -> str:
        """What is wrong with all that was recorded since the last call, or an empty string."""
        try:
            file = read_xdf(self._path, lambda info: info.name == MARKERS, since=self._next_byte)
        except OculabError as error:
            return str(error)
        self._next_byte = file.end
        for stream in file.streams:
            if stream.info.name == MARKERS:
                self._on_disk |= {(each.seq, each.encode()) for each in decode_stream(stream.values, stream.stamps)}
        missing = {marker.seq for marker in sent if (marker.seq, marker.encode()) not in self._on_disk} - self._reported
        self._reported |= missing
        problems = [problem for problem in file.problems if "damaged" in problem]
        if missing:
            problems.append(f"The markers {listing(sorted(missing))} were sent, but are not in the recording.")
        scenes = [stream for stream in file.streams if stream.info.name == SCENE]
        for stream in scenes + file.streams[:n_devices]:
            if not stream.n_samples:
                problems.append(f"No sample of '{stream.info.name}' was recorded.")
        return " ".join(problems)
