"""Read a recording together with the channels that hold gaze."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from analysis.reading.formats.names import is_xdf
from analysis.reading.formats.vendors import describe_file
from analysis.reading.formats.xdf import describe_xdf
from analysis.reading.load import load_recording, prepare_recording
from analysis.reading.places import locate
from analysis.reading.recording import Recording
from analysis.reading.signals import to_recording
from analysis.settings import ReadSettings
from protocols.errors import OculabError
from protocols.rig.channels import GAZE_CHANNELS, find_channel
from protocols.rig.settings import load_rig
from protocols.session.folder import SessionFolder
from protocols.xdf.read import read_xdf

_MAX_TRACKER_GAP_S = 0.1


def load_with_gaze(path: Path, settings: ReadSettings, names: Sequence[str]) -> tuple[Recording, np.ndarray]:
    """Return the recording, and gaze as (axes, samples) in the file's own unit, with NaN where it is unknown.

    Many formats call every channel EEG. So the gaze channels are taken out before anything is scaled or referenced.
    """
    path = locate(path)
    is_session = SessionFolder(path).exists
    if (is_session or is_xdf(path)) and set(names) <= set(GAZE_CHANNELS):
        recording = load_recording(path, settings)
        if recording.gaze:
            return recording, tracker_gaze(recording)[[GAZE_CHANNELS.index(name) for name in names]]
    if is_session:
        raise OculabError(f"{path} is a session. Leave out --gaze, or give gaze_x,gaze_y if it had an eye tracker.")

    rig = load_rig(settings.rig)
    if is_xdf(path):
        description = describe_xdf(read_xdf(path), rig.eeg.stream, settings.stream)
    else:
        description = describe_file(path, settings)
    columns = [find_channel(name, description.info.labels) for name in names]
    if len(set(columns)) < len(columns):
        raise OculabError("--gaze names one channel twice. Give the horizontal and the vertical one, or only one.")
    applied = np.array([description.applied[column] if description.applied else 1.0 for column in columns])
    gaze = (description.samples[:, columns] / applied).T

    samples = np.array(description.samples)
    samples[:, columns] = 0
    channels = list(description.info.channels)
    for column in columns:
        channels[column] = channels[column] | {"type": "misc", "unit": ""}
    description = replace(description, samples=samples, info=replace(description.info, channels=channels))
    return prepare_recording(to_recording(description, rig, settings), settings), gaze


def tracker_gaze(recording: Recording) -> np.ndarray:
    """Return the tracker's gaze on the EEG's samples, as (2, samples) in pixels. It is NaN where it was lost."""
    track = recording.gaze
    assert track
    gaze = np.array([np.interp(recording.times, track.times, axis, np.nan, np.nan) for axis in track.values.T])
    following = track.times.searchsorted(recording.times).clip(1, len(track.times) - 1)
    gaze[:, track.times[following] - track.times[following - 1] > _MAX_TRACKER_GAP_S] = np.nan
    return gaze
