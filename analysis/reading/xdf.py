"""One XDF file, from our recorder or any other."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from analysis.reading.recording import Quality, Recording, Track
from analysis.settings import ReadSettings
from protocols.eeg_format import EegFormat
from protocols.errors import OculabError, counted, listing
from protocols.gaze_format import GazeFormat
from protocols.markers import Marker, decode_stream
from protocols.rig import Rig
from protocols.session import SessionHeader, log_path, read_log
from protocols.streams import MARKERS, SCENE, StreamMatch, candidates, pick
from protocols.xdf.read import XdfFile, XdfStream
from protocols.xdf.timing import clock_ranges, regular_timing, synchronized


class NoSamples(OculabError):
    """The file ends before any EEG."""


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
        logged = read_log(log_path(file.path)) if len(streams) == 1 else []
        if restored := [marker for marker in logged if marker.seq not in found]:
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


def join_tracks(tracks: list[Track]) -> Track | None:
    if not tracks:
        return None
    times, values = np.concatenate([t.times for t in tracks]), np.concatenate([t.values for t in tracks])
    order = slice(None) if (np.diff(times) >= 0).all() else times.argsort(kind="stable")
    return Track(times[order], values[order])


def _choose(role: str, match: StreamMatch, file: XdfFile, fix: str = "") -> XdfStream | None:
    filled = [stream for stream in file.streams if stream.n_samples]
    infos = [stream.info for stream in filled]
    if not candidates(role, match, infos):
        return None
    chosen = pick(role, match, infos, fix)
    return next(stream for stream in filled if stream.info is chosen)


def read_eeg(file: XdfFile, rig: Rig, settings: ReadSettings) -> Recording:
    match = rig.eeg.stream
    if settings.stream:
        by_id = any(stream.info.source_id == settings.stream for stream in file.streams)
        match = StreamMatch(source_id=settings.stream) if by_id else StreamMatch(name=settings.stream)
    stream = _choose("eeg", match, file, "Choose one by its name or source id with --stream.")
    if stream is None or stream.n_samples < 10:
        found = listing(f"'{s.info.name}' ({s.info.type}, {s.n_samples} samples)" for s in file.streams)
        raise NoSamples(
            f"{file.path} holds no EEG to analyse. Its streams: {found}. If one is the EEG, name it with --stream."
        )
    eeg = rig.eeg.replace(unit=settings.unit) if settings.unit else rig.eeg
    layout = EegFormat(stream.info, eeg)
    data = layout.as_recorded(stream.values)
    timing, nominal = regular_timing(synchronized(stream)), stream.info.sfreq
    if not timing.sfreq:
        raise OculabError(f"The time stamps of '{stream.info.name}' in {file.path} do not advance, so it has no rate.")
    quality = Quality(list(file.problems), gaps_s=[gap.size_s for gap in timing.gaps], true_sfreq=timing.sfreq)
    sfreq = nominal
    if abs(nominal / timing.sfreq - 1) > 0.01:
        sfreq = float(f"{timing.sfreq:.4g}")
        quality.notes.append(f"The EEG's nominal rate is {nominal:g} Hz; its stamps give {sfreq:g} Hz, which is used.")
    if layout.unit_assumed:
        quality.notes.append("The EEG states no unit. Microvolts fit its amplitude, and were assumed.")
    if (resets := len(clock_ranges(stream)) - 1) > 0:
        quality.notes.append(
            f"The EEG's clock was reset {counted(resets, 'time')}; each part has its own clock offsets."
        )
    edges = [0, *(gap.index for gap in timing.gaps), stream.n_samples]
    stream.values = np.zeros((0, 0))  # a long recording need not be in memory twice
    return Recording(
        file.path,
        data,
        layout.ch_names,
        layout.kinds,
        sfreq,
        timing.times,
        edges,
        rig,
        None,
        stream.info.simulated,
        quality=quality,
        layout=layout,
        manufacturer=stream.info.notes.get("manufacturer", ""),
    )


def read_gaze(file: XdfFile, rig: Rig, log: TaskLog, quality: Quality) -> Track | None:
    if not log.header or rig.gaze.source != "lsl":
        return None
    try:
        stream = _choose("gaze", rig.gaze.stream, file)
        if stream is None:
            raise OculabError("The file has no gaze samples.")
        times = synchronized(stream)
        require_overlap("gaze", times, log.markers, file.path)
        xy = GazeFormat(stream.info, rig.gaze, rig.screen).to_pixels(stream.values)
    except OculabError as error:
        quality.warnings.append(f"Gaze is not used. {error}")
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
