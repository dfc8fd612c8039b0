"""What an oculab session adds to an XDF file: its markers, the scene and gaze."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from analysis.reading.formats.xdf import device_streams
from analysis.reading.track import Track, join_tracks
from protocols.errors import OculabError, listing
from protocols.rig.gaze_format import GazeFormat
from protocols.rig.settings import Rig
from protocols.rig.streams import MARKERS, SCENE
from protocols.session.folder import SessionHeader
from protocols.session.marker_files import restored_from_log
from protocols.session.markers import Marker, decode_stream
from protocols.xdf.read import XdfFile
from protocols.xdf.timing import synchronized

_OVERLAP_MARGIN_S = 2  # A stream that misses the markers' time span by more than this is on another clock.


@dataclass
class TaskLog:
    """What the task wrote to one file. `header` and `scene` are None if the file does not have them."""

    header: SessionHeader | None
    markers: list[Marker]
    scene: Track | None
    missing: int
    """How many markers are missing, judging by their sequence numbers."""
    notes: list[str]


def read_task_log(file: XdfFile) -> TaskLog:
    """Read the markers and the scene. Markers that the file lacks are restored from its marker log if possible."""
    streams = [stream for stream in file.streams if stream.info.name == MARKERS and stream.info.format == "string"]
    markers: list[Marker] = []
    missing = 0
    notes = []
    for stream in streams:
        found = {marker.seq: marker for marker in decode_stream(stream.values, synchronized(stream))}
        restored = restored_from_log(file, list(found.values())) if len(streams) == 1 else []
        if restored:
            found |= {marker.seq: marker for marker in restored}
            notes.append(f"{len(restored)} markers were not in {file.path.name}, and were taken from its marker log.")
        n_sent = max(found, default=-1) + 1
        missing += n_sent - len(found)
        markers += [found[seq] for seq in sorted(found)]
    markers.sort(key=lambda marker: marker.time)

    starts = [marker for marker in markers if marker.event in ("session_start", "run_start")]
    _require_one_session(starts, file.path)
    scenes = [stream for stream in file.streams if stream.info.name == SCENE and len(stream.stamps)]
    scene = join_tracks([Track(synchronized(stream), stream.values) for stream in scenes])
    header = SessionHeader.from_dict(starts[0].fields, file.path) if starts else None
    return TaskLog(header, markers, scene, missing, notes)


def _require_one_session(starts: list[Marker], path: Path) -> None:
    sessions = set()
    for marker in starts:
        fields = marker.fields
        sessions.add((fields.get("participant"), fields.get("session"), fields.get("started")))
    if len(sessions) > 1:
        raise OculabError(f"{path} holds more than one session: {listing(sessions)}. Record each to its own file.")


def read_gaze(file: XdfFile, rig: Rig, log: TaskLog, warnings: list[str]) -> Track | None:
    """Read gaze in pixels, corrected for the tracker's latency and for the offsets that validations measured.

    Return None if the session has no tracker. If its gaze cannot be used, the reason is also added to `warnings`.
    """
    if not log.header or rig.gaze.source != "lsl":
        return None
    try:
        fix = "Name one under [gaze.stream] in a rig, and give --rig."
        streams = device_streams("gaze", rig.gaze.stream, file, fix)
        if not streams:
            raise OculabError("The file has no gaze samples.")
        times = np.concatenate([synchronized(stream) for stream in streams])
        require_overlap("gaze", times, log.markers, file.path)
        layout = GazeFormat(streams[0].info, rig.gaze, rig.screen)
        xy = layout.to_pixels(np.concatenate([stream.values for stream in streams]))
    except OculabError as error:
        warnings.append(f"Gaze is not used. {error}")
        return None
    validations = [marker for marker in log.markers if marker.event == "validation"]
    if validations:
        # Each sample gets the offset of the last validation before it. Before the first, there is no offset.
        offsets = np.array([(0, 0), *(marker["offset_px"] for marker in validations)])
        n_before = np.searchsorted([marker.time for marker in validations], times)
        xy -= offsets[n_before]
    track = join_tracks([Track(times, xy)])
    if track is None:
        return None
    return replace(track, times=track.times - rig.gaze.latency_s)


def absent_streams(file: XdfFile, rig: Rig, log: TaskLog) -> list[str]:
    """Warn of each stream in `lsl.also_record` that the checks reported as missing, and that never appeared."""
    checks = []
    for marker in log.markers:
        if marker.event == "session_start":
            checks += marker["checks"]
    warnings = []
    for match in rig.lsl.also_record:
        reported = any(str(match) in check["found"] for check in checks)
        recorded = any(match.fits(stream.info) for stream in file.streams)
        if reported and not recorded:
            warnings.append(f"No stream with {match} was recorded, although lsl.also_record asks for it.")
    return warnings


def require_overlap(role: str, times: np.ndarray, markers: list[Marker], path: Path) -> None:
    """Raise an error if a stream's `times` do not overlap with the markers, which means that the clocks differ."""
    if not markers:
        return
    begins_after = times.min() > markers[-1].time + _OVERLAP_MARGIN_S
    ends_before = times.max() < markers[0].time - _OVERLAP_MARGIN_S
    if begins_after or ends_before:
        raise OculabError(
            f"In {path}, the {role} runs from {times.min():.0f} to {times.max():.0f} s and the markers from "
            f"{markers[0].time:.0f} to {markers[-1].time:.0f} s: they are on different clocks. Switch the device's "
            f'program to LSL time, or record with oculab\'s own recorder and {role}.clock = "own" in the rig.'
        )
