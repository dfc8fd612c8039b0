"""Opening a session folder or a recording file."""

from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import numpy as np

from analysis.reading.description import NoSamples
from analysis.reading.external import read_external
from analysis.reading.faults import electrode_faults, frame_faults, gaze_faults, stronger_hum
from analysis.reading.formats.names import is_xdf
from analysis.reading.formats.vendors import describe_file
from analysis.reading.formats.xdf import describe_xdf
from analysis.reading.photodiode import time_by_light
from analysis.reading.places import locate
from analysis.reading.recording import Quality, Recording
from analysis.reading.signals import to_recording
from analysis.reading.task_log import absent_streams, read_gaze, read_task_log, require_overlap
from analysis.reading.track import Track, join_tracks
from analysis.settings import ReadSettings
from analysis.signals import stretches
from protocols.amplitude import hold_last_finite
from protocols.errors import OculabError, listing
from protocols.rig import Rig, load_rig
from protocols.session import SessionFolder
from protocols.streams import candidates
from protocols.xdf.read import read_xdf

_BETWEEN_FILES_S = 60.0


def load_recording(path: Path, settings: ReadSettings) -> Recording:
    path = locate(path)
    if SessionFolder(path).exists:
        recording = _read_session(path, settings)
    elif is_xdf(path):
        recording = _read_xdf(path, settings)
    else:
        recording = to_recording(describe_file(path, settings), load_rig(settings.rig), settings)
    return settled(recording, settings)


def settled(recording: Recording, settings: ReadSettings) -> Recording:
    """With its faults found, its reference subtracted, and its events timed by their light."""
    _fill_holes(recording)
    if not (recording.header or settings.rig):
        recording.rig = recording.rig.replace(eeg={"mains_hz": stronger_hum(recording)})
    _refer(recording)
    time_by_light(recording)
    recording.faults += gaze_faults(recording) + frame_faults(recording)
    return recording


def _read_session(folder: Path, settings: ReadSettings) -> Recording:
    parts, empty = [], []
    for file in SessionFolder(folder).recordings():
        try:
            parts.append(_read_xdf(file, settings))
        except NoSamples as error:
            empty.append(str(error))
    if not parts:
        raise OculabError(empty[0] if empty else f"{folder} holds no recording. Run the session with --resume.")
    recording = parts[0] if len(parts) == 1 else _join(parts)
    recording.quality.warnings += empty
    return replace(recording, source=folder, header=recording.header or SessionFolder(folder).header())


def _read_xdf(path: Path, settings: ReadSettings) -> Recording:
    file = read_xdf(path)
    log = read_task_log(file)
    rig = log.header.rig if log.header else Rig()
    if settings.rig:
        mended = load_rig(settings.rig)
        rig = rig.model_copy(update={"eeg": mended.eeg, "gaze": mended.gaze})
        if streams := candidates("gaze", rig.gaze.stream, [stream.info for stream in file.streams]):
            rig = rig.model_copy(update={"gaze": rig.gaze.for_stream(streams[0])})
    if log.header and rig.eeg.source == "none" and not settings.eeg_files:
        raise NoSamples(f"{path} is a try-out without EEG, so there is nothing to analyse.")
    if rig.eeg.source == "external" or settings.eeg_files:
        recording = read_external(path, rig, log.markers, settings)
        recording.quality.warnings += file.problems
    else:
        recording = to_recording(describe_xdf(file, rig.eeg.stream, settings.stream), rig, settings)
        require_overlap("eeg", recording.times, log.markers, path)
    recording.quality.notes += log.notes
    recording.quality.missing_markers = log.missing
    recording.quality.warnings += absent_streams(file, rig, log)
    return replace(
        recording,
        source=path,
        header=log.header,
        simulated=recording.simulated or bool(log.header and log.header.simulated),
        markers=log.markers,
        scene=log.scene,
        gaze=read_gaze(file, rig, log, recording.quality.warnings),
    )


def _join(parts: list[Recording]) -> Recording:
    """The computer may have been restarted between two files, so each is moved to follow the one before."""
    first, end = parts[0], -np.inf
    for part in parts:
        first.require_like(part)
        stamps = [part.times.min(), part.times.max(), *(marker.time for marker in part.markers)]
        shift = 0.0 if part is first else end + _BETWEEN_FILES_S - min(stamps)
        end = max(stamps) + shift
        part.times = part.times + shift
        for marker in part.markers:
            marker.time += shift
        part.gaze, part.scene = (
            track and Track(track.times + shift, track.values) for track in (part.gaze, part.scene)
        )
    starts = list(accumulate((len(part.times) for part in parts), initial=0))
    qualities = [part.quality for part in parts]
    counts = [quality.triggers for quality in qualities if quality.triggers]
    return replace(
        first,
        data=np.hstack([part.data for part in parts]),
        times=np.concatenate([part.times for part in parts]),
        edges=[0, *(start + edge for start, part in zip(starts, parts, strict=False) for edge in part.edges[1:])],
        header=next((part.header for part in parts if part.header), None),
        markers=[marker for part in parts for marker in part.markers],
        bads=list(dict.fromkeys(name for part in parts for name in part.bads)),
        events=[
            replace(event, sample=start + event.sample)
            for start, part in zip(starts, parts, strict=False)
            for event in part.events
        ],
        gaze=join_tracks([part.gaze for part in parts if part.gaze]),
        scene=join_tracks([part.scene for part in parts if part.scene]),
        quality=Quality(
            warnings=[f"{part.source.name}: {text}" for part in parts for text in part.quality.warnings],
            notes=[f"The session was resumed, and has {len(parts)} files.", *(n for q in qualities for n in q.notes)],
            gaps_s=[gap for quality in qualities for gap in quality.gaps_s],
            missing_markers=sum(quality.missing_markers for quality in qualities),
            aligned=first.quality.aligned,
            true_sfreq=first.quality.true_sfreq,
            triggers=tuple(np.sum(counts, axis=0).tolist()) if counts else None,
        ),
    )


def _fill_holes(recording: Recording) -> None:
    """Samples that are no numbers are filled in, and fenced off like gaps. A channel with hardly any is flat."""
    for row in range(len(recording.data)):
        holes = ~np.isfinite(recording.data[row])
        if not holes.any():
            continue
        recording.quality.warnings.append(
            f"{recording.ch_names[row]}: {holes.mean():.2%} of the samples are no numbers."
        )
        if holes.mean() > 0.5:
            recording.data[row] = 0.0
            continue
        values = recording.data[row : row + 1]
        recording.data[row] = hold_last_finite(values, values[:, ~holes][:, :1])[0]
        if recording.kinds[row] != "misc":
            step = max(1, round(0.25 * recording.sfreq))  # no epoch fits between two fences
            fences = {edge for start, stop in stretches(holes) for edge in (*range(start, stop, step), stop)}
            recording.edges = sorted({*recording.edges, *fences})


def _refer(recording: Recording) -> None:
    """Electrodes are judged as they were recorded, so that a bad one stays out of an average reference."""
    layout = recording.layout
    assert layout
    recording.faults = electrode_faults(recording, layout)
    bad = [row for row in layout.scalp if recording.faults_of(row)]
    layout.refer(recording.data, bad)
    reference = layout.reference_rows(bad)
    zeros = reference if len(reference) == 1 else [] if reference else layout.own_reference
    recording.zeros = [recording.ch_names[row] for row in zeros]
    if left_out := [recording.ch_names[row] for row in layout.reference_rows() if row not in reference]:
        recording.quality.notes.append(f"The average reference leaves out {listing(left_out)}.")
