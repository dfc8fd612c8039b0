"""List what a file or session holds, without judging whether it can be analysed.

XDF files are inspected here, without any heavy library. All other files are left to `inspection_of_files`.
"""

from pathlib import Path

import numpy as np

from analysis.reading.findings import Inspection, Stream, gaps_problem, tally
from analysis.reading.formats.names import is_file, is_xdf
from analysis.reading.formats.xdf import foreign_marker_streams
from analysis.reading.task_log import read_task_log
from analysis.settings import ReadSettings
from protocols.errors import OculabError, counted
from protocols.session.folder import SessionFolder, SessionHeader, find_sessions
from protocols.session.runs import finished_runs
from protocols.xdf.read import XdfStream, read_xdf
from protocols.xdf.timing import Gap, clock_ranges, regular_timing, synchronized

__all__ = ["Inspection", "inspect_path"]

_MAX_LABEL_CHARACTERS = 40


def inspect_path(path: Path, settings: ReadSettings) -> Inspection:
    """Inspect a file, a model or a session. For a folder of several sessions, only list them."""
    if not path.exists():
        raise OculabError(f"{path} does not exist. Check the path.")
    inspection = Inspection()
    sessions = [] if is_file(path) else find_sessions(path)
    if len(sessions) > 1:
        for session in sessions:
            inspection.notes.append(f"{session.path}: {_session_note(session.header())}")
        return inspection
    files = sessions[0].recordings() if sessions else [path]
    if not files:
        inspection.notes.append(f"{_session_note(sessions[0].header())} Nothing is recorded yet.")
    for file in files:
        if is_xdf(file):
            _add_xdf(inspection, file, settings, is_alone=not sessions)
        else:
            from analysis.reading.inspection_of_files import add_file  # This loads MNE, which is slow.

            add_file(inspection, file, settings)
    if sessions and files:
        inspection.notes.append(_runs_note(sessions[0]))
    return inspection


def _runs_note(session: SessionFolder) -> str:
    """List the runs by the numbers that --redo takes."""
    header = session.header()
    finished = finished_runs(session.attempts())
    states = [
        f"{run.number} {run.label}" + ("" if run.number in finished else " (not complete)")
        for run in header.protocol.runs(header.participant)
    ]
    return f"Runs: {', '.join(states)}"


def _session_note(header: SessionHeader) -> str:
    label = "SIMULATED session" if header.simulated else "Session"
    return f"{label} {header.session} of participant {header.participant}, {header.protocol.task} task."


def _add_xdf(inspection: Inspection, path: Path, settings: ReadSettings, is_alone: bool) -> None:
    """Add an XDF file's streams, its markers and any damage."""
    xdf = read_xdf(path)
    for stream in xdf.streams:
        _add_stream(inspection, path, stream)
    inspection.problems.extend(f"{path.name}: {problem}" for problem in xdf.problems)
    log = read_task_log(xdf)
    if log.header:
        inspection.notes.append(_session_note(log.header))
        inspection.notes.append("Markers: " + tally(marker.event for marker in log.markers))
    for stream in foreign_marker_streams(xdf):
        labels = (str(row[0])[:_MAX_LABEL_CHARACTERS] for row in stream.values)
        inspection.notes.append(f"Markers of '{stream.info.name}': {tally(labels)}")
    inspection.problems.extend(log.notes)
    if log.missing:
        inspection.problems.append(f"The recording lacks {counted(log.missing, 'marker')}.")
    if log.header and (log.header.rig.eeg.source == "external" or settings.eeg_files):
        from analysis.reading.inspection_of_files import add_vendors_files  # This loads MNE, which is slow.

        add_vendors_files(inspection, path, log.header.rig, log.markers, settings, is_alone)


def _add_stream(inspection: Inspection, path: Path, stream: XdfStream) -> None:
    """Add a stream's row, and report its gaps as a problem unless it is a gaze stream."""
    info = stream.info
    times = synchronized(stream)
    true_hz, gaps = _rate_and_gaps(stream, times)
    if gaps and info.type.lower() != "gaze":
        inspection.problems.append(gaps_problem(f"'{info.name}' ({info.type})", gaps))
    units = dict.fromkeys(channel["unit"] for channel in info.channels if "unit" in channel)
    row = Stream(
        file=path.name,
        name=info.name,
        type=info.type,
        source_id=info.source_id,
        n_channels=len(info.channels),
        channels=[label for label in info.labels if label],
        units=", ".join(units),
        nominal_hz=info.sfreq,
        true_hz=true_hz,
        n_samples=len(times),
        duration_s=float(np.ptp(times)) if len(times) else 0.0,
        gaps=len(gaps),
        clock_resets=max(0, len(clock_ranges(stream)) - 1),
    )
    inspection.rows.append(row)


def _rate_and_gaps(stream: XdfStream, times: np.ndarray) -> tuple[float, list[Gap]]:
    """Measure a stream's sampling rate in Hz, which is NaN if it has none. Only a regular stream can have gaps."""
    info = stream.info
    if info.format == "string" or len(times) <= 2:
        return np.nan, []
    if info.sfreq or info.type.lower() == "eeg":
        timing = regular_timing(times)
        return timing.sfreq, timing.gaps
    duration_s = np.ptp(times)
    if not duration_s:
        return np.nan, []
    return (len(times) - 1) / duration_s, []
