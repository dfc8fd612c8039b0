"""Open a session folder or a recording file, and prepare it for analysis."""

import logging
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import numpy as np

from analysis.reading.audio import time_by_sound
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
from protocols.errors import OculabError, listing
from protocols.rig.settings import Rig, load_rig
from protocols.rig.streams import candidates
from protocols.session.folder import SessionFolder, SessionHeader
from protocols.session.marker_files import recorded_markers
from protocols.session.runs import attempts, finished_runs
from protocols.signals.amplitude import hold_last_finite
from protocols.xdf.read import NotXdf, XdfFile, read_xdf

_BETWEEN_FILES_S = 60.0  # The pause that is put between two files of a resumed session.
_MAX_MISSING_SHARE = 0.5  # A channel that lacks more of its samples than this is set to zero, and so counts as flat.
_LEAST_SHOWN_SHARE = 1e-4
_EDGE_SPACING_S = 0.25  # Filled-in samples are marked as a gap this often, so that no epoch fits among them.


def load_recording(path: Path, settings: ReadSettings) -> Recording:
    """Read a session folder, an XDF file or a vendor's file. Every analysis starts here."""
    path = locate(path)
    if SessionFolder(path).exists:
        recording = _read_session(path, settings)
    elif is_xdf(path):
        recording = _read_xdf(path, settings, is_alone=True)
    else:
        recording = to_recording(describe_file(path, settings), load_rig(settings.rig), settings)
    return prepare_recording(recording, settings)


def prepare_recording(recording: Recording, settings: ReadSettings) -> Recording:
    """Fill in missing samples, find faults, re-reference and time events by the photodiode, all in place."""
    _fill_missing_samples(recording)
    rig_is_known = recording.header or settings.rig
    if not rig_is_known:
        stated_hz = recording.file_info.mains_hz if recording.file_info else None
        recording.rig = recording.rig.replace(eeg={"mains_hz": stated_hz or stronger_hum(recording)})
    # Electrodes are judged as they were recorded, so that a bad one can be kept out of an average reference.
    assert recording.layout
    recording.faults = electrode_faults(recording, recording.layout)
    _rereference(recording)
    time_by_light(recording)
    time_by_sound(recording)
    recording.faults += gaze_faults(recording) + frame_faults(recording)
    return recording


def _read_session(folder: Path, settings: ReadSettings) -> Recording:
    """Read and join all XDF files of a session. A file without samples only causes a warning, if another has some."""
    session = SessionFolder(folder)
    parts = []
    empty_file_errors = {}
    for file in session.recordings():
        try:
            parts.append(_read_xdf(file, settings, is_alone=False))
        except (NoSamples, NotXdf) as error:
            empty_file_errors[file] = str(error)
    if not parts:
        if empty_file_errors:
            raise OculabError(next(iter(empty_file_errors.values())))
        raise OculabError(f"{folder} holds no recording. Run the session with --resume.")
    recording = parts[0] if len(parts) == 1 else _join(parts)
    for file in empty_file_errors:
        _note_runs_without_eeg(recording, file)
    recording.quality.warnings += [*recording.quality.lacks, *empty_file_errors.values()]
    return replace(recording, source=folder, header=recording.header or session.header())


def _note_runs_without_eeg(recording: Recording, file: Path) -> None:
    """Say which runs were finished in a file that gave no EEG. Their markers are not in `recording` either."""
    runs = finished_runs(attempts(recorded_markers(file)))
    if not runs:
        return
    text = f"{file.name} has no EEG, although these runs were finished in it: {listing(sorted(runs), len(runs))}."
    if replaced := sorted(runs & {run.start["run"] for run in recording.runs()}):
        text += f" Other tries, which may have been discarded, are used for: {listing(replaced, len(replaced))}."
    recording.quality.lacks.append(text)
    recording.quality.runs_without_eeg |= runs


def log_lacks(recording: Recording) -> None:
    """Log which runs have no EEG. This is for callers that write no report."""
    for text in recording.quality.lacks:
        logging.getLogger("oculab").warning("%s: %s", recording.source, text)


def _read_xdf(path: Path, settings: ReadSettings, is_alone: bool) -> Recording:
    """Read one XDF file with its markers, scene and gaze. The EEG comes from it, or from a vendor's file."""
    file = read_xdf(path)
    log = read_task_log(file)
    rig = _rig_for(file, log.header, settings)
    if log.header and rig.eeg.source == "none" and not settings.eeg_files:
        raise NoSamples(f"{path} is a try-out without EEG, so there is nothing to analyse.")
    if rig.eeg.source == "external" or settings.eeg_files:
        recording = read_external(path, rig, log.markers, settings, is_alone)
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


def _rig_for(file: XdfFile, header: SessionHeader | None, settings: ReadSettings) -> Rig:
    """Return the rig of the session, as corrected by any rig file that the user gives."""
    rig = header.rig if header else Rig()
    if not settings.rig:
        return rig
    rig = corrected_rig(rig, load_rig(settings.rig))
    gaze_streams = candidates("gaze", rig.gaze.stream, [stream.info for stream in file.streams])
    return rig.model_copy(update={"gaze": rig.gaze.for_stream(gaze_streams[0])}) if gaze_streams else rig


def corrected_rig(recorded: Rig, given: Rig) -> Rig:
    """Replace a session's [eeg] and [gaze] by those that a rig file has. Each keeps its source, unless stated."""
    tables = {}
    for name in given.model_fields_set & {"eeg", "gaze"}:
        table = getattr(given, name)
        source = (table if "source" in table.model_fields_set else getattr(recorded, name)).source
        tables[name] = table.model_copy(update={"source": source})
    return recorded.model_copy(update=tables)


def _join(parts: list[Recording]) -> Recording:
    """Concatenate the files of a resumed session, with a gap between each two."""
    first = parts[0]
    for part in parts:
        first.require_like(part)
    _put_in_sequence(parts)
    starts = accumulate((len(part.times) for part in parts), initial=0)
    edges = [0]
    events = []
    for start, part in zip(starts, parts, strict=False):
        edges += [start + edge for edge in part.edges[1:]]
        events += [replace(event, sample=start + event.sample) for event in part.events]
    return replace(
        first,
        data=np.hstack([part.data for part in parts]),
        times=np.concatenate([part.times for part in parts]),
        edges=edges,
        header=next((part.header for part in parts if part.header), None),
        markers=[marker for part in parts for marker in part.markers],
        bads=list(dict.fromkeys(name for part in parts for name in part.bads)),
        events=events,
        gaze=join_tracks([part.gaze for part in parts if part.gaze]),
        scene=join_tracks([part.scene for part in parts if part.scene]),
        quality=_joined_quality(parts),
    )


def _put_in_sequence(parts: list[Recording]) -> None:
    """Shift all times of each file so that it follows the one before, in place.

    The computer, and with it the LSL clock, may have been restarted between two files.
    """
    previous_end = -np.inf
    for part in parts:
        stamps = [part.times.min(), part.times.max(), *(marker.time for marker in part.markers)]
        shift = 0.0 if part is parts[0] else previous_end + _BETWEEN_FILES_S - min(stamps)
        previous_end = max(stamps) + shift
        part.times = part.times + shift
        for marker in part.markers:
            marker.time += shift
        if part.gaze:
            part.gaze = Track(part.gaze.times + shift, part.gaze.values)
        if part.scene:
            part.scene = Track(part.scene.times + shift, part.scene.values)


def _joined_quality(parts: list[Recording]) -> Quality:
    """Merge what was noticed in each file of a resumed session."""
    joined = Quality(aligned=parts[0].quality.aligned, true_sfreq=parts[0].quality.true_sfreq)
    joined.notes.append(f"The session was resumed, and has {len(parts)} files.")
    for part in parts:
        joined.warnings += [f"{part.source.name}: {text}" for text in part.quality.warnings]
        joined.notes += part.quality.notes
        joined.gaps_s += part.quality.gaps_s
        joined.missing_markers += part.quality.missing_markers
    trigger_counts = [part.quality.triggers for part in parts if part.quality.triggers]
    if trigger_counts:
        joined.triggers = tuple(np.sum(trigger_counts, axis=0).tolist())
    return joined


def _fill_missing_samples(recording: Recording) -> None:
    """Replace NaN and infinite samples by the last good value. On an electrode, also mark them as gaps."""
    for row in range(len(recording.data)):
        missing = ~np.isfinite(recording.data[row])
        if not missing.any():
            continue
        share = f"{missing.mean():.2%}" if missing.mean() >= _LEAST_SHOWN_SHARE else "under 0.01%"
        recording.quality.warnings.append(f"{recording.ch_names[row]}: {share} of the samples are not numbers.")
        if missing.mean() > _MAX_MISSING_SHARE:
            recording.data[row] = 0.0
            continue
        values = recording.data[row : row + 1]
        first_good_value = values[:, ~missing][:, :1]
        recording.data[row] = hold_last_finite(values, first_good_value)[0]
        if recording.kinds[row] != "misc":
            spacing = max(1, round(_EDGE_SPACING_S * recording.sfreq))
            edges = set(recording.edges)
            for start, stop in stretches(missing):
                edges.update(range(start, stop, spacing))
                edges.add(stop)
            recording.edges = sorted(edges)


def _rereference(recording: Recording) -> None:
    """Subtract the reference, in place. An average reference leaves out the electrodes that have faults."""
    layout = recording.layout
    assert layout
    bad = [row for row in layout.scalp if recording.faults_of(row)]
    layout.refer(recording.data, bad)
    reference = layout.reference_rows(bad)
    if not reference:
        flat_rows = layout.own_reference  # The amplifier's own reference stays, and may be a channel of zeros.
    elif len(reference) == 1:
        flat_rows = reference  # A single reference electrode was subtracted from itself.
    else:
        flat_rows = []
    recording.zeros = [recording.ch_names[row] for row in flat_rows]
    names = [recording.ch_names[row] for row in reference or layout.own_reference]
    is_average = len(names) > 1 and not layout.chosen_reference
    recording.reference = f"average of {len(names)} electrodes" if is_average else " and ".join(names)
    if len(names) > 1 and not is_average:
        recording.reference = f"mean of {recording.reference}"
    left_out = [recording.ch_names[row] for row in layout.reference_rows() if row not in reference]
    if left_out:
        recording.quality.notes.append(f"The average reference leaves out {listing(left_out)}.")
