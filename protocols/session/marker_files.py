"""A recording's markers. The recording decides what was done, and the marker log beside it only helps."""

import os
from pathlib import Path

from protocols.errors import OculabError
from protocols.rig.streams import MARKERS, SCENE
from protocols.session.markers import Marker, decode_log, decode_stream
from protocols.xdf.read import XdfFile, read_xdf

_FOOTERS_BYTES = 65_536  # The footers of all streams lie within this many bytes of a file's end.


def log_path(recording: Path) -> Path:
    return recording.with_suffix(".log")


def read_log(path: Path) -> list[Marker]:
    try:
        return decode_log(path.read_text(encoding="utf-8", errors="replace"))
    except OSError:
        return []


def restored_from_log(file: XdfFile, recorded: list[Marker]) -> list[Marker]:
    """The logged markers that a recording lacks. A run that ended after the recording did is not complete."""
    if not recorded:
        return []
    known = {marker.seq for marker in recorded}
    frames = sum(stream.n_samples for stream in file.streams if stream.info.name == SCENE)
    restored = [marker for marker in read_log(log_path(file.path)) if marker.seq not in known]
    for marker in restored:
        after_the_end = marker.seq > max(known) and marker.fields.get("frame", frames) >= frames
        if after_the_end and marker.fields.get("status") == "complete":
            marker.fields["status"] = "stopped"
    return restored


def recorded_markers(recording: Path) -> list[Marker]:
    """The markers of one recording, in the order in which they were sent. A file that cannot be read has none."""
    logged = read_log(log_path(recording))
    if _is_closed_with(recording, logged):
        return logged
    try:
        file = read_xdf(recording, lambda info: info.name == MARKERS)
    except OculabError:
        return []
    markers = []
    for stream in file.streams:
        if stream.info.name == MARKERS and stream.info.format == "string":
            markers += decode_stream(stream.values, stream.stamps)
    return sorted(markers + restored_from_log(file, markers), key=lambda marker: marker.seq)


def _is_closed_with(recording: Path, logged: list[Marker]) -> bool:
    """Whether the recording's footer confirms that it holds these very markers. That spares reading all of it."""
    if not logged:
        return False
    footer = f"<last_timestamp>{logged[-1].time!r}</last_timestamp><sample_count>{len(logged)}</sample_count>"
    try:
        with recording.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _FOOTERS_BYTES))
            return footer.encode() in file.read()
    except OSError:
        return False
