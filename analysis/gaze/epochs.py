"""A grid session's windows for others to use: as MNE's epochs, and small enough for a whole study."""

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
_WINDOW_SAMPLES = 50


def fixation_epochs(recording: Recording, settings: AnalysisSettings) -> Any:
    samples = session_samples(recording, settings.gaze, settings.seed)
    starts = samples.courses[0].ends[samples.courses[0].spans[:, 0]]
    runs = recording.runs()
    numbers = np.searchsorted([run.start.time for run in runs], recording.times[starts]) - 1
    metadata = samples.table.drop(columns="participant").assign(
        run=[runs[n].start["run"] for n in numbers], condition="dot"
    )
    info = recording.info([recording.ch_names.index(name) for name in samples.ch_names])
    info["bads"] = []  # they are interpolated
    return as_epochs(
        1e-6 * samples.take(np.arange(len(starts))).transpose(0, 2, 1), info, starts.tolist(), metadata, 0.0
    )


def save_windows(session: Path, out: Path, settings: AnalysisSettings) -> None:
    samples = session_samples(load_recording(session, settings.read), settings.gaze, settings.seed)
    means = bin_means(samples.n_times, min(_WINDOW_SAMPLES, samples.n_times)).T.astype(np.float32)
    x = np.concatenate([means @ batch for batch in samples.batches(np.arange(len(samples.table)))])
    np.savez(out / WINDOWS, x=x, table=samples.table[COLUMNS[1:]].to_numpy(float), ch_names=samples.ch_names)
