"""Export the windows of a grid session: as `mne.Epochs` for users, and in a small file for the analysis of a study."""

from pathlib import Path
from typing import Any

import numpy as np

from analysis.events.epochs import as_epochs
from analysis.gaze.sessions import COLUMNS, session_samples
from analysis.reading.load import load_recording
from analysis.reading.recording import Recording
from analysis.settings import AnalysisSettings
from analysis.signals import bin_means

WINDOWS = "windows.npz"
_SAVED_TIME_BINS = 50  # Saved windows are averaged down to this length, so that a whole study fits in memory.


def fixation_epochs(recording: Recording, settings: AnalysisSettings) -> Any:
    """Return the session's windows as `mne.Epochs` in volts, with their gaze positions as metadata."""
    samples = session_samples(recording, settings.gaze, settings.seed)
    course = samples.courses[0]
    onsets = course.ends[course.spans[:, 0]]
    runs = recording.runs()
    run_indices = np.searchsorted([run.start.time for run in runs], recording.times[onsets]) - 1
    run_numbers = [runs[index].start["run"] for index in run_indices]
    metadata = samples.table.drop(columns="participant").assign(run=run_numbers, condition="dot")
    info = recording.info([recording.ch_names.index(name) for name in samples.ch_names])
    info["bads"] = []  # Bad channels have been interpolated.
    volts = 1e-6 * samples.take(samples.all_rows).transpose(0, 2, 1)
    return as_epochs(volts, info, onsets.tolist(), metadata, 0.0)


def save_windows(session: Path, out: Path, settings: AnalysisSettings) -> None:
    """Save a session's downsampled windows, their table and the channel names in the folder `out`."""
    recording = load_recording(session, settings.read)
    samples = session_samples(recording, settings.gaze, settings.seed)
    n_bins = min(_SAVED_TIME_BINS, samples.n_times)
    averaging = bin_means(samples.n_times, n_bins).T.astype(np.float32)
    windows = np.concatenate([averaging @ batch for batch in samples.batches(samples.all_rows)])
    without_participant = samples.table[COLUMNS[1:]].to_numpy(float)
    np.savez(out / WINDOWS, x=windows, table=without_participant, ch_names=samples.ch_names)
