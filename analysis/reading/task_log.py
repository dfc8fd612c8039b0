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


@dataclass
class TaskLog:
    header: SessionHeader | None
    markers: list[Marker]
    scene: Track | None
    missing: int
    notes: list[str]


def read_task_log(file: XdfFile) -> TaskLog:
    streams = [stream for stream in file.streams if stream.info.name == MARKERS and stream.info.format == "string"]
    markers, missing, notes = list[Marker](), 0, []
    for stream in streams:
        found = {marker.seq: marker for marker in decode_stream(stream.values, synchronized(stream))}
        restored = restored_from_log(file, list(found.values())) if len(streams) == 1 else []
        if restored:
            found |= {marker.seq: marker for marker in restored}
            notes.append(f"{len(restored)} markers were not in {file.path.name}, and were taken from its marker log.")
        missing += max(found, default=-1) + 1 - len(found)
        markers += [found[seq] for seq in sorted(found)]
    markers.sort(key=lambda marker: marker.time)
    starts = [marker for marker in markers if marker.event in ("session_start", "run_start")]
    if (
        len(
            sessions := {
                (m.fields.get("participant"), m.fields.get("session"), m.fields.get("started")) for m in starts
            }
        )
        > 1
    ):
        raise OculabError(f"{file.path} holds more than one session: {listing(sessions)}. Record each to its own file.")
    scenes = [stream for stream in file.streams if stream.info.name == SCENE and len(stream.stamps)]
    scene = join_tracks([Track(synchronized(stream), stream.values) for stream in scenes])
    header = SessionHeader.from_dict(starts[0].fields, file.path) if starts else None
    return TaskLog(header, markers, scene, missing, notes)


def read_gaze(file: XdfFile, rig: Rig, log: TaskLog, warnings: list[str]) -> Track | None:
    if not log.header or rig.gaze.source != "lsl":
        return None
    try:
        streams = device_streams(
            "gaze", rig.gaze.stream, file, "Name one under [gaze.stream] in a rig, and give --rig."
        )
        if not streams:
            raise OculabError("The file has no gaze samples.")
        times = np.concatenate([synchronized(stream) for stream in streams])
        require_overlap("gaze", times, log.markers, file.path)
        xy = GazeFormat(streams[0].info, rig.gaze, rig.screen).to_pixels(np.concatenate([s.values for s in streams]))
    except OculabError as error:
        warnings.append(f"Gaze is not used. {error}")
        return None
    offsets = [(m.time, m["offset_px"]) for m in log.markers if m.event == "validation"]
    if offsets:
        xy -= np.array([(0, 0), *(offset for _, offset in offsets)])[np.searchsorted([t for t, _ in offsets], times)]
    track = join_tracks([Track(times, xy)])
    return track and replace(track, times=track.times - rig.gaze.latency_s)


def absent_streams(file: XdfFile, rig: Rig, log: TaskLog) -> list[str]:
    """A warning for each entry of `also_record` that the checks had missed, and that never came."""
    checks = [check for marker in log.markers if marker.event == "session_start" for check in marker["checks"]]
    recorded = [stream.info for stream in file.streams]
    return [
        f"No stream with {match} was recorded, although lsl.also_record asks for it."
        for match in rig.lsl.also_record
        if any(str(match) in check["found"] for check in checks) and not any(map(match.fits, recorded))
    ]


def require_overlap(role: str, times: np.ndarray, markers: list[Marker], path: Path) -> None:
    if markers and (times.min() > markers[-1].time + 2 or times.max() < markers[0].time - 2):
        raise OculabError(
            f"In {path}, the {role} runs from {times.min():.0f} to {times.max():.0f} s and the markers from "
            f"{markers[0].time:.0f} to {markers[-1].time:.0f} s: they are on different clocks. Switch the device's "
            f'program to LSL time, or record with oculab\'s own recorder and {role}.clock = "own" in the rig.'
        )
