"""Opening a session folder or a recording file."""

from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import numpy as np

from analysis.reading.photodiode import align, find_edges, light_delays
from analysis.reading.recording import Quality, Recording, Track
from analysis.reading.vendor import format_of, read_vendor_file
from analysis.reading.xdf import NoSamples, TaskLog, join_tracks, read_eeg, read_gaze, read_task_log, require_overlap
from analysis.settings import ReadSettings
from analysis.signals import hold_last_finite, stretches
from protocols.channels import PHOTODIODE
from protocols.errors import OculabError, listing
from protocols.rig import Rig, load_rig
from protocols.session import SessionFolder, find_sessions
from protocols.xdf.read import read_xdf

_BETWEEN_FILES_S = 60.0


def locate(path: Path) -> Path:
    """A file as it is; a session folder also from above, if there is just one."""
    if not path.exists():
        raise OculabError(f"{path} does not exist. Check the path.")
    if path.is_file() or SessionFolder(path).exists:
        return path
    found = [folder.path for folder in find_sessions(path)]
    if len(found) != 1:
        fix = (
            f"Give one of them, or use `oculab study`: {listing(found)}"
            if found
            else "Give a session folder or a file."
        )
        raise OculabError(f"{path} holds {len(found)} sessions. {fix}")
    return found[0]


def load_recording(path: Path, settings: ReadSettings) -> Recording:
    path = locate(path)
    if path.is_dir():
        recording = _read_session(path, settings)
    elif path.suffix.lower() == ".xdf":
        recording = _read_xdf(path, settings)
    else:
        recording = read_vendor_file(path, load_rig(settings.rig), settings)
    _fill_holes(recording)
    _time_by_light(recording)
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
    if log.header and rig.eeg.source == "none" and not settings.eeg_files:
        raise NoSamples(f"{path} is a try-out without EEG, so there is nothing to analyse.")
    if rig.eeg.source == "external" or settings.eeg_files:
        recording = _read_external(path, rig, log, settings)
        recording.quality.warnings += file.problems
    else:
        recording = read_eeg(file, rig, settings)
        require_overlap("eeg", recording.times, log.markers, path)
    recording.quality.notes += log.notes
    recording.quality.missing_markers = log.missing
    return replace(
        recording,
        source=path,
        header=log.header,
        simulated=recording.simulated or bool(log.header and log.header.simulated),
        markers=log.markers,
        scene=log.scene,
        gaze=read_gaze(file, rig, log, recording.quality),
    )


def _read_external(path: Path, rig: Rig, log: TaskLog, settings: ReadSettings) -> Recording:
    """The vendor's file in which this recording's pulses of light are found, cut to it and put on its clock."""
    flips = np.array([marker.time for marker in log.markers if "light" in marker.fields])
    if not len(flips):
        raise NoSamples(f"{path} has no event with a change of light, so no vendor's file can be aligned to it.")
    files = [Path(file) for file in settings.eeg_files] or sorted(filter(format_of, path.parent.iterdir()))
    if not files:
        raise OculabError(
            f"This session's EEG was recorded by the vendor's program. Copy it to {path.parent}, or give --eeg."
        )
    fits = []
    for file in files:
        eeg = read_vendor_file(file, rig, settings)
        if PHOTODIODE not in eeg.ch_names:
            raise OculabError(
                f"{file} has no photodiode channel to align by. Name it in eeg.photodiode, and give --rig."
            )
        if fit := align(find_edges(eeg.signal(PHOTODIODE), eeg.times, eeg.sfreq, len(flips)).times, flips):
            fits.append((fit, file, eeg))
    if not fits:
        raise NoSamples(
            f"The pulses of light in {listing(files)} do not match the {len(flips)} events of {path} in exactly one "
            "way. Check that it is this session's file and that the photodiode was on the patch."
        )
    fit, file, eeg = max(fits, key=lambda found: found[0].matched)
    times = fit.to_lsl(eeg.times)
    first, last = times.searchsorted([log.markers[0].time - 5, log.markers[-1].time + 5]).tolist()
    edges = [0, *(edge - first for edge in eeg.edges if first < edge < last), last - first]
    eeg.quality.aligned = True
    eeg.quality.notes.append(
        f"Aligned to {file.name} by {fit.matched} of {len(flips)} pulses of light: clock drift "
        f"{fit.drift * 1e6:+.0f} ppm, residual {fit.residual_s * 1000:.2f} ms RMS."
    )
    return replace(eeg, data=eeg.data[:, first:last], times=times[first:last], edges=edges)


def _join(parts: list[Recording]) -> Recording:
    """The computer may have been restarted between two files, so each is moved to follow the one before."""
    first, end = parts[0], -np.inf
    for part in parts:
        if part.ch_names != first.ch_names or abs(part.sfreq / first.sfreq - 1) > 0.002:
            raise OculabError(
                f"{part.source} has other channels or another rate than {first.source}. Analyse each file alone."
            )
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
    return replace(
        first,
        data=np.hstack([part.data for part in parts]),
        times=np.concatenate([part.times for part in parts]),
        edges=[0, *(start + edge for start, part in zip(starts, parts, strict=False) for edge in part.edges[1:])],
        header=next((part.header for part in parts if part.header), None),
        markers=[marker for part in parts for marker in part.markers],
        gaze=join_tracks([part.gaze for part in parts if part.gaze]),
        scene=join_tracks([part.scene for part in parts if part.scene]),
        quality=Quality(
            warnings=[f"{part.source.name}: {text}" for part in parts for text in part.quality.warnings],
            notes=[f"The session was resumed, and has {len(parts)} files.", *(n for q in qualities for n in q.notes)],
            gaps_s=[gap for quality in qualities for gap in quality.gaps_s],
            missing_markers=sum(quality.missing_markers for quality in qualities),
            aligned=first.quality.aligned,
            true_sfreq=first.quality.true_sfreq,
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


def _time_by_light(recording: Recording) -> None:
    lit = [m for m in recording.markers if "light" in m.fields and recording.sample_at(m.time) is not None]
    if PHOTODIODE not in recording.ch_names or not lit:
        return
    edges = find_edges(recording.signal(PHOTODIODE), recording.times, recording.sfreq, len(lit))
    delays, quality = light_delays(edges, lit), recording.quality
    seen = np.isfinite(delays)
    if seen.mean() < 0.2:
        quality.warnings.append(
            "The photodiode shows no pulses that fit the markers, so events are timed by their flips."
        )
        return
    quality.delays_s, typical = delays[seen].tolist(), float(np.median(delays[seen]))
    if not seen.all():
        quality.warnings.append(
            f"The photodiode missed {(~seen).sum()} of {len(lit)} events; their trials are left out."
        )
    measured = {id(marker): delay for marker, delay in zip(lit, delays, strict=True)}
    for marker in recording.markers:
        delay = measured.get(id(marker), typical)
        marker.fields["flip"] = marker.time
        marker.time += typical if np.isnan(delay) else delay
        if np.isnan(delay):
            marker.fields["unlit"] = True
    if recording.scene:
        recording.scene.times = recording.scene.times + typical
