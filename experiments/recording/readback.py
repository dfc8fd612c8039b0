"""Reading the file back after a run, to compare it with the marker log."""

from pathlib import Path

from protocols.errors import listing
from protocols.markers import decode_stream
from protocols.session import log_path, read_log
from protocols.streams import MARKERS, SCENE
from protocols.xdf.read import read_xdf


class Readback:
    def __init__(self, path: Path) -> None:
        self._path, self._byte = path, 0
        self._on_disk: set[tuple[int, str]] = set()
        self._reported: set[int] = set()

    def problem(self, n_devices: int) -> str:
        """What is wrong with all that was recorded since the last call, or an empty string."""
        file = read_xdf(self._path, lambda info: info.name == MARKERS, since=self._byte)
        self._byte = file.end
        for stream in file.streams:
            if stream.info.name == MARKERS:
                self._on_disk |= {(m.seq, m.encode()) for m in decode_stream(stream.values, stream.stamps)}
        logged = read_log(log_path(self._path))
        missing = {m.seq for m in logged if (m.seq, m.encode()) not in self._on_disk} - self._reported
        self._reported |= missing
        problems = [problem for problem in file.problems if "damaged" in problem]
        if missing:
            problems.append(f"The markers {listing(sorted(missing))} are in the log but not in the recording.")
        required = [s for s in file.streams if s.info.name == SCENE] + file.streams[:n_devices]
        problems += [f"No sample of '{s.info.name}' was recorded." for s in required if not s.n_samples]
        return " ".join(problems)
