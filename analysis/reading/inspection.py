"""What is in a file, without judging whether it can be analysed. An XDF needs no heavy library."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from analysis.reading.formats.names import is_file, is_xdf
from analysis.reading.task_log import read_task_log
from analysis.settings import ReadSettings
from protocols.errors import OculabError, counted, listing
from protocols.session import SessionHeader, find_sessions
from protocols.streams import DECODED_PREFIX, MARKERS, is_marker_stream
from protocols.xdf.read import XdfStream, read_xdf
from protocols.xdf.timing import Gap, clock_ranges, regular_timing, synchronized

if TYPE_CHECKING:
    import pandas as pd


class Stream(NamedTuple):
    file: str
    name: str
    type: str
    source_id: str
    n_channels: int
    channels: list[str]
    units: str
    nominal_hz: float
    true_hz: float
    n_samples: int
    duration_s: float
    gaps: int = 0
    clock_resets: int = 0


@dataclass(frozen=True)
class Inspection:
    rows: list[Stream] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """What was lost or looks wrong."""

    @cached_property
    def streams(self) -> "pd.DataFrame":
        """One row a stream."""
        import pandas as pd

        return pd.DataFrame(self.rows, columns=Stream._fields)


def inspect_path(path: Path, settings: ReadSettings) -> Inspection:
    if not path.exists():
        raise OculabError(f"{path} does not exist. Check the path.")
    found, sessions = Inspection(), [] if is_file(path) else find_sessions(path)
    if len(sessions) > 1:
        found.notes.extend(f"{session.path}: {_session_note(session.header())}" for session in sessions)
        return found
    if sessions and not sessions[0].recordings():
        found.notes.append(f"{_session_note(sessions[0].header())} Nothing is recorded yet.")
    for file in sessions[0].recordings() if sessions else [path]:
        if is_xdf(file):
            _add_xdf(found, file)
        else:
            from analysis.reading.inspection_of_files import add_file

            add_file(found, file, settings)
    return found


def tally(names: Iterable[str]) -> str:
    return listing((f"{count} {name}" for name, count in Counter(names).most_common()), 30)


def gaps_problem(name: str, gaps: Sequence[Gap]) -> str:
    sizes = (f"{f'{gap.size_s:+.3f} s ' * bool(np.isfinite(gap.size_s))}at sample {gap.index}" for gap in gaps)
    return f"{name} has gaps or jumps: {listing(sizes, 5)}."


def _session_note(header: SessionHeader) -> str:
    label = "SIMULATED session" if header.simulated else "Session"
    return f"{label} {header.session} of participant {header.participant}, {header.protocol.task} task."


def _add_xdf(found: Inspection, path: Path) -> None:
    xdf = read_xdf(path)
    found.rows.extend(_row(path, stream, found.problems) for stream in xdf.streams)
    found.problems.extend(f"{path.name}: {problem}" for problem in xdf.problems)
    log = read_task_log(xdf)
    if header := log.header:
        found.notes.append(_session_note(header))
        found.notes.append("Markers: " + tally(marker.event for marker in log.markers))
    for stream in xdf.streams:
        if (
            is_marker_stream(stream.info)
            and stream.n_samples
            and not stream.info.name.startswith((MARKERS, DECODED_PREFIX))
        ):
            found.notes.append(f"Markers of '{stream.info.name}': " + tally(str(row[0])[:40] for row in stream.values))
    found.problems.extend(log.notes + [f"The recording lacks {counted(log.missing, 'marker')}."] * bool(log.missing))


def _row(path: Path, stream: XdfStream, problems: list[str]) -> Stream:
    info, times = stream.info, synchronized(stream)
    true_hz, gaps = np.nan, 0
    if info.format != "string" and (info.sfreq or info.type.lower() == "eeg") and len(times) > 2:
        timing = regular_timing(times)
        true_hz, gaps = timing.sfreq, len(timing.gaps)
        if gaps and info.type.lower() != "gaze":
            problems.append(gaps_problem(f"'{info.name}' ({info.type})", timing.gaps))
    elif len(times) > 2 and info.format != "string" and np.ptp(times):
        true_hz = (len(times) - 1) / np.ptp(times)
    units = ", ".join(dict.fromkeys(channel["unit"] for channel in info.channels if "unit" in channel))
    channels = (len(info.channels), [label for label in info.labels if label], units)
    duration, resets = float(np.ptp(times)) if len(times) else 0.0, max(0, len(clock_ranges(stream)) - 1)
    identity = (path.name, info.name, info.type, info.source_id)
    return Stream(*identity, *channels, info.sfreq, true_hz, len(times), duration, gaps, resets)
