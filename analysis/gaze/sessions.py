"""From grid sessions to samples: filtered, bad channels mended, and a labelled window for each fixation."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from analysis.gaze.course import read_course
from analysis.gaze.fixations import fixation_by_eeg, fixation_by_tracker
from analysis.gaze.samples import DiskArray, Samples
from analysis.mending import interpolation, mend_scalp, too_often_bad
from analysis.models import ModelCard
from analysis.montage import bad_channels, placed
from analysis.reading.recording import Recording
from analysis.settings import GazeSettings
from analysis.signals import CausalFilter, butterworth
from protocols.channels import find_channel
from protocols.errors import OculabError, listing
from protocols.grid import GridProtocol
from protocols.markers import Marker

_CAUSAL_WINDOWS = 3
_REACTION_S = 0.35
_FREE_STEP_S = 0.5
COLUMNS = ["participant", "block", "x_mm", "y_mm", "dot_x_mm", "dot_y_mm", "distance_cm"]


def causal_filter(sfreq: float, band_hz: tuple[float, float]) -> CausalFilter:
    """Training and `oculab live` both take their filter from here."""
    return CausalFilter(
        np.vstack([butterworth(sfreq, band_hz[0], None, order=1), butterworth(sfreq, None, band_hz[1])])
    )


def session_samples(recording: Recording, settings: GazeSettings, seed: int, card: ModelCard | None = None) -> Samples:
    """With a card, in that model's channel order."""
    protocol = recording.header.protocol if recording.header else None
    free = bool(card and recording.gaze and not isinstance(protocol, GridProtocol))
    if card and protocol and not (free or isinstance(protocol, GridProtocol)):
        raise OculabError(
            f"{recording.source} has no tracker and no dots to score gaze by. Give a session with either."
        )
    fixed_order = not (free or recording.require_task(GridProtocol).shuffle)
    if free and card and "mm_per_px" in card.preprocessing:  # a continuous model answers for a moment
        settings = settings.replace(causal=True)
    chosen = [find_channel(name, recording.ch_names) for name in settings.channels]
    chosen = card.rows_in(recording.ch_names, recording.source) if card else chosen
    rows, with_eog = chosen or recording.rows("eeg") or recording.rows("eog"), chosen or recording.rows("eeg", "eog")
    if len(rows) < 2:
        raise OculabError(f"{recording.source} has under two EEG or EOG channels to use. Check the channels' types.")
    if settings.labels == "tracker" and recording.gaze is None:
        raise OculabError(f'{recording.source} has no gaze to label by. Set gaze.labels = "dot".')
    tracked = recording.gaze is not None and settings.labels != "dot"
    mend_scalp(recording)
    scalp = [row for row in rows if recording.kinds[row] == "eeg" and recording.ch_names[row] not in recording.zeros]
    bad = (bad_channels(recording.data, scalp, recording.sfreq) if scalp else {}) | too_often_bad(recording, with_eog)
    spoilt = recording.bad_samples([row for row in with_eog if row not in bad])
    dots = list(_moments(recording) if free else _dots(recording))
    stretches = [
        (block, dot.time, ended, None if free else np.array([dot["x"], dot["y"]])) for block, dot, ended in dots
    ]
    course = read_course(recording, with_eog if card else [r for r in with_eog if r not in bad], stretches, tracked)
    course.gaze[spoilt[course.ends]] = np.nan
    if card:
        _mend(course.frames.T, recording, with_eog, list(bad))
    notes = [f"Bad channels: {listing((f'{recording.ch_names[row]} ({why})' for row, why in bad.items()), 30)}."]
    if settings.causal and not card:  # nothing is interpolated live, so the model goes without them
        rows, bad = [row for row in rows if row not in bad], {}
    eeg = _filtered(recording, rows, settings)
    notes += _mend(eeg, recording, rows, [row for row in bad if row in rows])
    length, screen, rng = round(settings.window_s * recording.sfreq), recording.rig.screen, np.random.default_rng(seed)
    windows, records, spans = [], [], []
    for block, dot, ended in dots:
        for start, position in _windows(recording, eeg, dot, ended, tracked, settings, rng):
            if (
                start is not None
                and recording.unbroken(start, start + length)
                and not spoilt[start : start + length].any()
            ):
                windows.append(eeg[:, start : start + length].T)
                last = start + length - 1 - settings.causal * round(settings.causal_delay_s * recording.sfreq)
                first, last = course.ends.searchsorted([last if settings.causal else start, last])
                spans.append((min(first, len(course.ends) - 1), min(last + 1, len(course.ends))))
                millimetres = np.r_[position, dot["x"], dot["y"]] * screen.mm_per_px
                records.append((recording.participant, block, *millimetres, screen.distance_cm))
    if not windows:
        raise OculabError(f'{recording.source} has no steady fixation. If the tracker failed, set gaze.labels = "dot".')
    origin = "free viewing" if free else f"{len(dots)} dots"
    notes.append(f"{len(windows)} windows from {origin}, labelled by the {'tracker' if tracked else 'dot'}.")
    course.spans = np.array(spans)
    names, table = [recording.ch_names[row] for row in rows], pd.DataFrame(records, columns=COLUMNS)
    montage = recording.rig.eeg.montage
    return Samples(
        [np.array(windows)],
        table,
        names,
        recording.sfreq,
        recording.simulated,
        [recording.identity],
        montage,
        notes,
        fixed_order,
        [course],
        free,
    )


def _filtered(recording: Recording, rows: list[int], settings: GazeSettings) -> np.ndarray:
    eeg, sfreq = np.empty((len(rows), len(recording.times)), np.float32), recording.sfreq
    low, high = settings.causal_band_hz if settings.causal else settings.band_hz
    if not 0 < low < min(high, 0.4 * sfreq):
        raise OculabError("The gaze analysis's band must be [low, high], with low above 0 and below high.")
    for start, stop in pairwise(recording.edges):
        for first in range(0, len(rows), 16):
            piece = 1e6 * recording.data[rows[first : first + 16], start:stop].astype(float)
            if settings.causal:
                piece = causal_filter(sfreq, (low, high))(piece)
            else:
                piece = mne.filter.filter_data(
                    piece - piece.mean(axis=1, keepdims=True), sfreq, low, min(high, 0.4 * sfreq), verbose="error"
                )
            eeg[first : first + 16, start:stop] = piece
    return eeg


def _mend(eeg: np.ndarray, recording: Recording, rows: list[int], bad: list[int]) -> list[str]:
    """Spherical splines where the positions are known, and zeros where not."""
    if not bad:
        return []
    info, broken = recording.info(rows), [rows.index(row) for row in bad]
    known = [row for row in broken if row in placed(info)]
    eeg[broken] = 0
    if not known or (weights := interpolation(info, known)) is None:
        return ["Their positions are not known, so they were set to zero. Set eeg.montage to have them interpolated."]
    eeg[known] = weights.astype(np.float32) @ eeg
    return ["They were interpolated."]


def _dots(recording: Recording) -> Iterator[tuple[int, Marker, float]]:
    """Each dot that was shown to its end, with its block's number in the session."""
    blocks: dict[tuple[int, int], int] = {}
    for run in recording.runs():
        for dot, after in pairwise(run.events("dot", "block_end", "pause")):
            if dot.event == "dot" and after.event != "pause" and "unlit" not in dot.fields:
                yield blocks.setdefault((run.start["run"], dot["block"]), len(blocks) + 1), dot, after.time


def _moments(recording: Recording) -> Iterator[tuple[int, Marker, float]]:
    """Free viewing has no dots, so each half second of a run stands for one."""
    for block, run in enumerate(recording.runs(), 1):
        for time in np.arange(run.start.time, run.markers[-1].time - _FREE_STEP_S, _FREE_STEP_S).tolist():
            yield block, Marker("", -1, {"x": np.nan, "y": np.nan}, time), time + _FREE_STEP_S


def _windows(
    recording: Recording,
    eeg: np.ndarray,
    dot: Marker,
    ended: float,
    tracked: bool,
    settings: GazeSettings,
    rng: np.random.Generator,
) -> Iterator[tuple[int | None, np.ndarray]]:
    """First samples, and labels in pixels."""
    gaze, place = recording.gaze if tracked else None, np.array([dot["x"], dot["y"]])
    if settings.causal:
        earliest, count = dot.time + _REACTION_S, _CAUSAL_WINDOWS if dot.event else 1
        for moment in np.sort(rng.uniform(earliest, max(ended, earliest), count)):
            seen = gaze.between(moment - 0.05, moment + 0.05).values if gaze else place[None]
            if len(seen := seen[np.isfinite(seen[:, 0])]):
                yield recording.sample_at(moment + settings.causal_delay_s - settings.window_s), seen.mean(axis=0)
    elif gaze and not dot.event:
        if np.isfinite(seen := gaze.between(dot.time, dot.time + settings.window_s).values).any():
            yield recording.sample_at(dot.time), np.nanmean(seen, axis=0)
    elif gaze:
        if fixation := fixation_by_tracker(gaze, dot.time, settings.window_s, recording.rig.screen.px_per_deg):
            yield recording.sample_at(fixation[0]), fixation[1]
    elif (shown := recording.sample_at(dot.time)) is not None:
        yield fixation_by_eeg(eeg, shown, recording.sfreq), place


def pool(sessions: Iterable[Samples], scratch: Path) -> Samples:
    """Several sessions as one data set, each put on disk as it comes. Channels are matched by name."""
    each: list[Samples] = []
    blocks = 0
    for samples in sessions:
        first = each[0] if each else samples
        if samples.simulated != first.simulated:
            raise OculabError("Simulated and real sessions are never pooled. Give only one kind.")
        if set(samples.sources) & {source for other in each for source in other.sources}:
            raise OculabError(
                f"{samples.sources[0]} is given twice, and would be both trained and tested on. Give it once."
            )
        if missing := [name for name in first.ch_names if name not in samples.ch_names]:
            raise OculabError(
                f"{samples.sources[0]} lacks the channels {listing(missing)} of {first.sources[0]}. Analyse "
                "each montage apart."
            )
        if samples.n_times != first.n_times:
            raise OculabError(
                f"{samples.sources[0]} is at {samples.sfreq:g} Hz and {first.sources[0]} at {first.sfreq:g}. "
                "Analyse each rate apart."
            )
        order, path = [samples.ch_names.index(name) for name in first.ch_names], scratch / f"windows-{len(each)}"
        with path.open("wb") as file:
            for batch in samples.batches(np.arange(len(samples.table))):
                file.write(batch[:, :, order].tobytes())
        samples.parts = [DiskArray(path, 0, np.dtype(np.float32), (len(samples.table), first.n_times, len(order)))]
        samples.table = samples.table.assign(block=samples.table["block"] + blocks)
        blocks = samples.table["block"].max()
        each.append(samples)
    courses = [course for samples in each for course in samples.courses]
    shared = [name for c in courses[:1] for name in c.ch_names if all(name in course.ch_names for course in courses)]
    table, sources = pd.concat([s.table for s in each], ignore_index=True), [s.sources[0] for s in each]
    return Samples(
        [s.parts[0] for s in each],
        table,
        each[0].ch_names,
        each[0].sfreq,
        each[0].simulated,
        sources,
        each[0].montage,
        fixed_order=any(samples.fixed_order for samples in each),
        courses=[course.only(shared) for course in courses] if len(shared) > 1 else [],
        free_viewing=any(samples.free_viewing for samples in each),
    )
