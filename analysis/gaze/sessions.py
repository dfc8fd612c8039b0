"""Turn sessions into `Samples`: filter the EEG, mend bad channels, and cut a labelled window for each fixation."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd

from analysis.gaze.course import Course, Trial, read_course
from analysis.gaze.fixations import fixation_by_eeg, fixation_by_tracker
from analysis.gaze.samples import DiskArray, Samples
from analysis.mending import interpolation, mend_scalp, too_often_bad
from analysis.models import ModelCard
from analysis.montage import bad_channels, placed
from analysis.reading.recording import Recording
from analysis.reading.track import Track
from analysis.settings import GazeSettings
from analysis.signals import CausalFilter, butterworth
from protocols.errors import OculabError, listing
from protocols.rig.channels import find_channel
from protocols.tasks.grid import GridProtocol

COLUMNS = ["participant", "block", "x_mm", "y_mm", "dot_x_mm", "dot_y_mm", "distance_cm"]
"""The columns of `Samples.table`."""

_MAX_CUTOFF_SHARE = 0.4  # The zero-phase filter's cut-off is at most this share of the sampling rate.
_CHANNELS_PER_CHUNK = 16  # Channels are filtered a few at a time, to save memory.
_FREE_VIEWING_TRIAL_S = 0.5
_CAUSAL_WINDOWS_PER_DOT = 3
_REACTION_S = 0.35  # Causal windows are labelled at moments from this long after the dot appeared.
_LABEL_HALF_WIDTH_S = 0.05  # Their label is the tracker's mean gaze within this time of that moment.


class _Window(NamedTuple):
    trial: Trial
    start: int
    """The window's first sample in the recording."""
    gaze_px: np.ndarray


def causal_filter(sfreq: float, band_hz: tuple[float, float]) -> CausalFilter:
    """Make the causal band-pass. Training and `oculab live` both use this function, so that their filters agree."""
    low_hz, high_hz = band_hz
    high_pass = butterworth(sfreq, low_hz, None, order=1)
    low_pass = butterworth(sfreq, None, high_hz)
    return CausalFilter(np.vstack([high_pass, low_pass]))


def session_samples(recording: Recording, settings: GazeSettings, seed: int, card: ModelCard | None = None) -> Samples:
    """Cut the labelled windows of one session. This mends the recording's faults in place.

    Training needs a grid session. To test a saved model, give its `card`: the windows then have that model's channels,
    and a session of any other task can be used if it has an eye tracker ("free viewing").
    """
    free_viewing = _is_free_viewing(recording, card)
    fixed_order = not (free_viewing or recording.require_task(GridProtocol).shuffle)
    if free_viewing and card and "mm_per_px" in card.preprocessing:
        # Only a continuous model's card has that key. It answers for single moments, as causal windows are labelled.
        settings = settings.replace(causal=True)
    window_rows, course_rows = _choose_channels(recording, settings, card)
    if settings.labels == "tracker" and recording.gaze is None:
        raise OculabError(f'{recording.source} has no gaze to label by. Set gaze.labels = "dot".')
    tracked = recording.gaze is not None and settings.labels != "dot"
    trials = list(_free_viewing_trials(recording) if free_viewing else _dot_trials(recording))

    mend_scalp(recording)
    bad = _find_bad_channels(recording, window_rows, course_rows)
    good_rows = [row for row in course_rows if row not in bad]
    bad_samples = recording.bad_samples(good_rows)
    bad_names = (f"{recording.ch_names[row]} ({reason})" for row, reason in bad.items())
    notes = [f"Bad channels: {listing(bad_names, 30)}."]

    # A saved model needs all of its channels, so bad ones are interpolated for it. Nothing is interpolated live, so
    # a new model that is meant to run live (a continuous or a causal one) is trained without them.
    course = read_course(recording, course_rows if card else good_rows, trials, tracked)
    course.gaze[bad_samples[course.ends]] = np.nan
    if card:
        _interpolate(course.frames.T, recording, course_rows, list(bad))
    elif settings.causal:
        window_rows = [row for row in window_rows if row not in bad]
    eeg = _band_pass(recording, window_rows, settings)
    notes += _interpolate(eeg, recording, window_rows, [row for row in bad if row in window_rows])

    length = round(settings.window_s * recording.sfreq)
    windows = []
    for window in _place_windows(recording, eeg, trials, tracked, settings, seed):
        stop = window.start + length
        if recording.unbroken(window.start, stop) and not bad_samples[window.start : stop].any():
            windows.append(window)
    if not windows:
        raise OculabError(f'{recording.source} has no steady fixation. If the tracker failed, set gaze.labels = "dot".')
    course.spans = _frame_spans(course, windows, length, settings, recording.sfreq)
    origin = "free viewing" if free_viewing else f"{len(trials)} dots"
    labeller = "tracker" if tracked else "dot"
    notes.append(f"{len(windows)} windows from {origin}, labelled by the {labeller}.")
    return Samples(
        parts=[np.array([eeg[:, window.start : window.start + length].T for window in windows])],
        table=_label_table(recording, windows),
        ch_names=[recording.ch_names[row] for row in window_rows],
        sfreq=recording.sfreq,
        simulated=recording.simulated,
        sources=[recording.identity],
        montage=recording.rig.eeg.montage,
        notes=notes,
        fixed_order=fixed_order,
        courses=[course],
        free_viewing=free_viewing,
    )


def _is_free_viewing(recording: Recording, card: ModelCard | None) -> bool:
    """Tell whether a saved model is being tested on a task without dots. Such a session must have a tracker."""
    protocol = recording.header.protocol if recording.header else None
    if not card or isinstance(protocol, GridProtocol):
        return False
    if protocol and not recording.gaze:
        raise OculabError(
            f"{recording.source} has no tracker and no dots to score gaze by. Give a session with either."
        )
    return recording.gaze is not None


def _choose_channels(
    recording: Recording, settings: GazeSettings, card: ModelCard | None
) -> tuple[list[int], list[int]]:
    """Return the rows of the channels for the models of windows, and those for the continuous decoder.

    Unless the card or the settings name the channels, the first are the EEG, and the second also include the EOG.
    """
    chosen = [find_channel(name, recording.ch_names) for name in settings.channels]
    if card:
        chosen = card.rows_in(recording.ch_names, recording.source)
    window_rows = chosen or recording.rows("eeg") or recording.rows("eog")
    course_rows = chosen or recording.rows("eeg", "eog")
    if len(window_rows) < 2:
        raise OculabError(f"{recording.source} has under two EEG or EOG channels to use. Check the channels' types.")
    return window_rows, course_rows


def _find_bad_channels(recording: Recording, window_rows: list[int], course_rows: list[int]) -> dict[int, str]:
    """Return the reason, by row, for each channel that is too bad to be used anywhere in the session."""
    scalp = [row for row in window_rows if recording.kinds[row] == "eeg"]
    scalp = [row for row in scalp if recording.ch_names[row] not in recording.zeros]
    flat_or_noisy = bad_channels(recording.data, scalp, recording.sfreq) if scalp else {}
    return flat_or_noisy | too_often_bad(recording, course_rows)


def _band_pass(recording: Recording, rows: list[int], settings: GazeSettings) -> np.ndarray:
    """Filter each unbroken segment of these channels. Return (channels, samples) in microvolts."""
    sfreq = recording.sfreq
    low_hz, high_hz = settings.causal_band_hz if settings.causal else settings.band_hz
    limited_high_hz = min(high_hz, _MAX_CUTOFF_SHARE * sfreq)
    if not 0 < low_hz < limited_high_hz:
        raise OculabError(
            f"The gaze analysis's band is [{low_hz:g}, {high_hz:g}] Hz. It must be [low, high], with low above 0 and "
            f"below both high and {_MAX_CUTOFF_SHARE * sfreq:g} Hz."
        )
    eeg = np.empty((len(rows), len(recording.times)), np.float32)
    for start, stop in pairwise(recording.edges):
        for first in range(0, len(rows), _CHANNELS_PER_CHUNK):
            channels = slice(first, first + _CHANNELS_PER_CHUNK)
            chunk = 1e6 * recording.data[rows[channels], start:stop].astype(float)
            if settings.causal:
                chunk = causal_filter(sfreq, (low_hz, high_hz))(chunk)
            else:
                chunk = chunk - chunk.mean(axis=1, keepdims=True)
                chunk = mne.filter.filter_data(chunk, sfreq, low_hz, limited_high_hz, verbose="error")
            eeg[channels, start:stop] = chunk
    return eeg


def _interpolate(eeg: np.ndarray, recording: Recording, rows: list[int], bad_rows: list[int]) -> list[str]:
    """Replace bad channels in place, and return a note on what was done. `eeg` has the recording's channels `rows`.

    A channel is interpolated by spherical splines if its position is known, and is set to zero if not.
    """
    if not bad_rows:
        return []
    info = recording.info(rows)
    bad = [rows.index(row) for row in bad_rows]
    eeg[bad] = 0
    positioned = [index for index in bad if index in placed(info)]
    weights = interpolation(info, positioned) if positioned else None
    if weights is None:
        return ["Their positions are not known, so they were set to zero. Set eeg.montage to have them interpolated."]
    eeg[positioned] = weights.astype(np.float32) @ eeg
    return ["They were interpolated."]


def _dot_trials(recording: Recording) -> Iterator[Trial]:
    """Yield each dot that was shown to its end. Blocks are numbered through all runs of the session."""
    block_numbers: dict[tuple[int, int], int] = {}
    for run in recording.runs():
        for marker, following in pairwise(run.events("dot", "block_end", "pause")):
            if marker.event == "dot" and following.event != "pause" and "unlit" not in marker.fields:
                run_and_block = (run.start["run"], marker["block"])
                block = block_numbers.setdefault(run_and_block, len(block_numbers) + 1)
                yield Trial(block, marker.time, following.time, np.array([marker["x"], marker["y"]]))


def _free_viewing_trials(recording: Recording) -> Iterator[Trial]:
    """Yield a trial without a dot for every half second. Each run counts as one block."""
    for block, run in enumerate(recording.runs(), 1):
        last_start_s = run.markers[-1].time - _FREE_VIEWING_TRIAL_S
        for start_s in np.arange(run.start.time, last_start_s, _FREE_VIEWING_TRIAL_S).tolist():
            yield Trial(block, start_s, start_s + _FREE_VIEWING_TRIAL_S, None)


def _dot_or_nan(trial: Trial) -> np.ndarray:
    return np.full(2, np.nan) if trial.dot_px is None else trial.dot_px


def _place_windows(
    recording: Recording, eeg: np.ndarray, trials: list[Trial], tracked: bool, settings: GazeSettings, seed: int
) -> Iterator[_Window]:
    """Decide where the windows of each trial start, and label them."""
    rng = np.random.default_rng(seed)
    gaze = recording.gaze if tracked else None
    for trial in trials:
        if settings.causal:
            yield from _causal_windows(recording, trial, gaze, settings, rng)
            continue
        if gaze:
            window = _window_by_tracker(recording, trial, gaze, settings.window_s)
        else:
            window = _window_by_eeg(recording, trial, eeg)
        if window:
            yield window


def _causal_windows(
    recording: Recording, trial: Trial, gaze: Track | None, settings: GazeSettings, rng: np.random.Generator
) -> Iterator[_Window]:
    """Yield windows that are labelled at random moments of the trial, and end `causal_delay_s` after those."""
    earliest = trial.start_s + _REACTION_S
    latest = max(trial.stop_s, earliest)
    count = 1 if trial.dot_px is None else _CAUSAL_WINDOWS_PER_DOT
    for moment in np.sort(rng.uniform(earliest, latest, count)):
        if gaze:
            points = gaze.between(moment - _LABEL_HALF_WIDTH_S, moment + _LABEL_HALF_WIDTH_S).values
        else:
            points = _dot_or_nan(trial)[None]
        points = points[np.isfinite(points[:, 0])]
        start = recording.sample_at(moment + settings.causal_delay_s - settings.window_s)
        if len(points) and start is not None:
            yield _Window(trial, start, points.mean(axis=0))


def _window_by_tracker(recording: Recording, trial: Trial, gaze: Track, window_s: float) -> _Window | None:
    """Return a window labelled with the tracker's mean gaze. It starts with the fixation, if the trial has a dot."""
    if trial.dot_px is None:
        points = gaze.between(trial.start_s, trial.start_s + window_s).values
        if not np.isfinite(points).any():
            return None
        start_s = trial.start_s
        gaze_px = np.nanmean(points, axis=0)
    else:
        fixation = fixation_by_tracker(gaze, trial.start_s, window_s, recording.rig.screen.px_per_deg)
        if not fixation:
            return None
        start_s, gaze_px = fixation
    start = recording.sample_at(start_s)
    return None if start is None else _Window(trial, start, gaze_px)


def _window_by_eeg(recording: Recording, trial: Trial, eeg: np.ndarray) -> _Window | None:
    """Return a window that starts after the saccade in the EEG, and is labelled with the position of the dot."""
    shown = recording.sample_at(trial.start_s)
    if shown is None:
        return None
    return _Window(trial, fixation_by_eeg(eeg, shown, recording.sfreq), _dot_or_nan(trial))


def _frame_spans(
    course: Course, windows: list[_Window], length: int, settings: GazeSettings, sfreq: float
) -> np.ndarray:
    """Return `Course.spans`. A label belongs to its whole window, but to one moment only if the window is causal."""
    first_samples = np.array([window.start for window in windows])
    last_samples = first_samples + length - 1
    if settings.causal:
        last_samples -= round(settings.causal_delay_s * sfreq)
        first_samples = last_samples
    n_frames = len(course.ends)
    starts = np.minimum(course.ends.searchsorted(first_samples), n_frames - 1)
    stops = np.minimum(course.ends.searchsorted(last_samples) + 1, n_frames)
    return np.column_stack([starts, stops])


def _label_table(recording: Recording, windows: list[_Window]) -> pd.DataFrame:
    """Make the `Samples.table` of one session."""
    screen = recording.rig.screen
    records = []
    for window in windows:
        gaze_and_dot_mm = np.r_[window.gaze_px, _dot_or_nan(window.trial)] * screen.mm_per_px
        records.append((recording.participant, window.trial.block, *gaze_and_dot_mm, screen.distance_cm))
    return pd.DataFrame(records, columns=COLUMNS)


def pool(sessions: Iterable[Samples], scratch: Path) -> Samples:
    """Combine sessions into one data set, with the channels of the first and with blocks numbered through all.

    Each session's windows are moved to the folder `scratch` as it arrives, so that only one is in memory at a time.
    """
    pooled: list[Samples] = []
    last_block = 0
    for samples in sessions:
        if pooled:
            _require_poolable(samples, pooled)
        ch_names = pooled[0].ch_names if pooled else samples.ch_names
        samples.parts = [_write_windows(samples, ch_names, scratch / f"windows-{len(pooled)}")]
        samples.table = samples.table.assign(block=samples.table["block"] + last_block)
        last_block = samples.table["block"].max()
        pooled.append(samples)
    first = pooled[0]
    return Samples(
        parts=[samples.parts[0] for samples in pooled],
        table=pd.concat([samples.table for samples in pooled], ignore_index=True),
        ch_names=first.ch_names,
        sfreq=first.sfreq,
        simulated=first.simulated,
        sources=[samples.sources[0] for samples in pooled],
        montage=first.montage,
        fixed_order=any(samples.fixed_order for samples in pooled),
        courses=_with_shared_channels([course for samples in pooled for course in samples.courses]),
        free_viewing=any(samples.free_viewing for samples in pooled),
    )


def _require_poolable(samples: Samples, earlier: list[Samples]) -> None:
    """Raise an error if a session cannot be analysed together with the earlier ones."""
    first = earlier[0]
    source = samples.sources[0]
    if samples.simulated != first.simulated:
        raise OculabError("Simulated and real sessions are never pooled. Give only one kind.")
    if any(set(samples.sources) & set(other.sources) for other in earlier):
        raise OculabError(f"{source} is given twice, and would be both trained and tested on. Give it once.")
    missing = [name for name in first.ch_names if name not in samples.ch_names]
    if missing:
        raise OculabError(
            f"{source} lacks the channels {listing(missing)} of {first.sources[0]}. Analyse each montage separately."
        )
    if samples.n_times != first.n_times:
        raise OculabError(
            f"{source} is at {samples.sfreq:g} Hz and {first.sources[0]} at {first.sfreq:g} Hz. "
            "Analyse each rate separately."
        )


def _write_windows(samples: Samples, ch_names: list[str], path: Path) -> DiskArray:
    """Write these channels of all windows to a file."""
    channels = [samples.ch_names.index(name) for name in ch_names]
    with path.open("wb") as file:
        for batch in samples.batches(samples.all_rows):
            file.write(batch[:, :, channels].tobytes())
    shape = (len(samples.table), samples.n_times, len(channels))
    return DiskArray(path, 0, np.dtype(np.float32), shape)


def _with_shared_channels(courses: list[Course]) -> list[Course]:
    """Reduce courses to the channels that all of them have. Return none if those are too few to decode x and y."""
    if not courses:
        return []
    shared = [name for name in courses[0].ch_names if all(name in course.ch_names for course in courses)]
    if len(shared) < 2:
        return []
    return [course.only(shared) for course in courses]
