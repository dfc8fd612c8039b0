"""The time course of a session, as the continuous decoder needs it: unfiltered frames, their gaze, and known targets.

Data are split by window for all gaze models. The functions here translate between windows and frames, so that the
continuous decoder is trained and tested on the same splits as the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from analysis.gaze.continuous import Segment, fit_continuous
from analysis.gaze.follower import Continuous, Follower
from analysis.gaze.frames import Frames
from analysis.reading.recording import Recording
from analysis.reading.track import Track
from analysis.signals import stretches
from protocols.session.markers import Marker

_REACTION_S = 0.45  # The eyes are taken to be on a dot from this long after it appeared.
_MAX_DOT_S = 10  # A dot that was shown for longer is not used as a known target.
# After a dot has gone, the eyes are still on its position between these two times.
_ANCHOR_START_S = 0.02
_ANCHOR_STOP_S = 0.14
_DOT_ENDS = ("dot", "validation_point", "block_end", "validation")
_INTERRUPTIONS = ("pause", "run_end")
_MAX_TRACKER_LAG_S = 0.1  # A frame is labelled only if the tracker has a sample this close to it.
_CHUNK_SAMPLES = 8192  # Frames are computed in chunks, to save memory.
_NULL_SHIFT_RANGE = (0.3, 0.7)  # For the null test, labels are rotated by a random share of their length.


class Trial(NamedTuple):
    """The time for which one dot was shown. In free viewing, every half second is a trial without a dot."""

    block: int
    """The block's number within the session, counted from 1."""
    start_s: float
    stop_s: float
    dot_px: np.ndarray | None


class Targets:
    """Works out from the markers at which moments the position of the eyes is known.

    A dot is used only after it has gone, so it cannot help the decoder while gaze at that dot is being scored.
    """

    def __init__(self, mm_per_px: float) -> None:
        self._mm_per_px = mm_per_px
        self._dot: Marker | None = None
        self._known: list[tuple[float, np.ndarray]] = []

    def see(self, marker: Marker) -> None:
        """Take the next marker. A dot that ends, or a ball that is correctly selected, gives a known target."""
        screen = marker.fields.get("rig", {}).get("screen")
        if screen:
            self._mm_per_px = 10 * screen["width_cm"] / screen["width_px"]
        has_position = "x" in marker.fields
        if marker.event in _DOT_ENDS or marker.event in _INTERRUPTIONS:
            dot = self._dot
            if dot is not None and marker.event in _DOT_ENDS and _REACTION_S < marker.time - dot.time < _MAX_DOT_S:
                self.add(marker.time, self._position_mm(dot))
            self._dot = marker if has_position else None
        elif marker.event == "trigger" and marker.fields.get("wanted") and has_position:
            self.add(marker.time, self._position_mm(marker))

    def _position_mm(self, marker: Marker) -> np.ndarray:
        return np.array([marker["x"], marker["y"]]) * self._mm_per_px

    def add(self, time: float, position_mm: np.ndarray) -> None:
        """Note that the eyes rest on this position just after `time`."""
        self._known.append((time, position_mm))

    def at(self, times: np.ndarray) -> np.ndarray:
        """Return the target at each time, as (times, 2) in mm, or NaN where none is known.

        Times must ascend from call to call, because targets that lie in the past are forgotten.
        """
        targets = np.full((len(times), 2), np.nan)
        if not len(times):
            return targets
        for time, position in self._known:
            targets[(times >= time + _ANCHOR_START_S) & (times < time + _ANCHOR_STOP_S)] = position
        self._known = [(time, position) for time, position in self._known if time + _ANCHOR_STOP_S > times[-1]]
        return targets


@dataclass
class Course:
    """One session, frame by frame."""

    ch_names: list[str]
    frames: np.ndarray
    """The signals as (frames, channels), in microvolts."""
    rate: float
    """The number of frames per second."""
    edges: list[int]
    """The boundaries of the unbroken segments, in frames."""
    ends: np.ndarray
    """Each frame's last sample in the recording."""
    gaze: np.ndarray
    """The labels as (frames, 2) in mm. They are NaN outside the blocks, and where gaze is unknown or a signal bad."""
    targets: np.ndarray
    """The known targets as (frames, 2) in mm, and NaN elsewhere."""
    blocks: np.ndarray
    """Each frame's block number, or 0 outside the blocks."""
    spans: np.ndarray
    """For each window of the session, the start and stop of the frames that its label belongs to, as (windows, 2)."""
    mains_hz: float
    mm_per_px: float

    def only(self, ch_names: Sequence[str]) -> "Course":
        """Return a copy that has only these channels, in this order."""
        columns = [self.ch_names.index(name) for name in ch_names]
        return replace(self, ch_names=list(ch_names), frames=self.frames[:, columns])

    def follow(self, model: Continuous, anchored: bool = False) -> np.ndarray:
        """Decode gaze as (frames, 2) in mm, starting afresh after each gap. If `anchored`, use the known targets."""
        decoded = []
        for start, stop in pairwise(self.edges):
            targets = self.targets[start:stop] if anchored else None
            follower = Follower(model)
            decoded.append(follower(self.frames[start:stop], targets))
        return np.vstack(decoded)


def read_course(recording: Recording, rows: list[int], trials: Sequence[Trial], tracked: bool) -> Course:
    """Turn the channels `rows` into frames, labelled by the tracker if `tracked`, and otherwise by the dots.

    The caller fills in `spans` once it has cut the windows.
    """
    mains_hz = recording.rig.eeg.mains_hz
    mm_per_px = recording.rig.screen.mm_per_px
    frames, ends, edges = _frames_of_recording(recording, rows)
    framer = Frames(recording.sfreq, mains_hz)
    end_times = recording.times[ends]
    middle_times = end_times - framer.delay_s

    gaze_px = np.full((len(frames), 2), np.nan)
    blocks = np.zeros(len(frames), int)
    for trial in trials:
        before_stop = middle_times < trial.stop_s
        blocks[(middle_times >= trial.start_s) & before_stop] = trial.block
        if trial.dot_px is not None:
            gaze_px[(middle_times >= trial.start_s + _REACTION_S) & before_stop] = trial.dot_px
    if tracked and recording.gaze:
        gaze_px = _tracker_gaze_at(recording.gaze, middle_times)
    gaze_px[blocks == 0] = np.nan

    targets = Targets(mm_per_px)
    for marker in recording.markers:
        targets.see(marker)
    return Course(
        ch_names=[recording.ch_names[row] for row in rows],
        frames=frames,
        rate=recording.sfreq / framer.hop,
        edges=edges,
        ends=ends,
        gaze=gaze_px * mm_per_px,
        targets=targets.at(end_times),
        blocks=blocks,
        spans=np.zeros((0, 2), int),
        mains_hz=mains_hz,
        mm_per_px=mm_per_px,
    )


def _frames_of_recording(recording: Recording, rows: list[int]) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Return the `frames`, `ends` and `edges` of a `Course`."""
    frames = []
    ends = []
    edges = [0]
    for start, stop in pairwise(recording.edges):
        framer = Frames(recording.sfreq, recording.rig.eeg.mains_hz)
        for first in range(start, stop, _CHUNK_SAMPLES):
            chunk = recording.data[rows, first : min(stop, first + _CHUNK_SAMPLES)]
            chunk_frames, chunk_ends = framer(chunk)
            frames.append(chunk_frames)
            ends.append(first + chunk_ends)
        edges.append(sum(map(len, ends)))
    return np.vstack(frames), np.concatenate(ends), edges


def _tracker_gaze_at(gaze: Track, times: np.ndarray) -> np.ndarray:
    """Return the tracker's next sample after each time, or NaN if that is too far away."""
    following = gaze.times.searchsorted(times).clip(max=len(gaze.times) - 1)
    close_enough = np.abs(gaze.times[following] - times) < _MAX_TRACKER_LAG_S
    return np.where(close_enough[:, None], gaze.values[following], np.nan)


def _windows_by_session(courses: Sequence[Course], rows: np.ndarray) -> list[tuple[Course, np.ndarray]]:
    """Divide windows that are numbered through all sessions among the sessions, and renumber them within each."""
    by_session = []
    first = 0
    for course in courses:
        last = first + len(course.spans)
        windows = rows[(rows >= first) & (rows < last)] - first
        if len(windows):
            by_session.append((course, windows))
        first = last
    return by_session


def _labelled_frames(course: Course, windows: np.ndarray) -> np.ndarray:
    """Return a mask of the labelled frames that belong to these windows.

    A frame belongs to the last window that began before it in the same block, so no two splits share a frame.
    """
    window_starts = course.spans[:, 0]
    window_of_frame = window_starts.searchsorted(np.arange(len(course.frames)), "right") - 1
    same_block = course.blocks == course.blocks[window_starts[window_of_frame]]
    return np.isin(window_of_frame, windows) & same_block & np.isfinite(course.gaze[:, 0])


def fit_on(courses: Sequence[Course], rows: np.ndarray, shuffle_seed: int | None = None) -> Continuous | None:
    """Fit the continuous decoder to the frames of the windows `rows`. Return None if they are too few.

    With a `shuffle_seed` this is a null test: the labels keep their time course, but are shifted against the signals.
    """
    segments: list[Segment] = []
    for course, windows in _windows_by_session(courses, rows):
        labelled = _labelled_frames(course, windows)
        gaze = np.where(labelled[:, None], course.gaze, np.nan)
        if shuffle_seed is not None:
            share = np.random.default_rng(shuffle_seed).uniform(*_NULL_SHIFT_RANGE)
            gaze[labelled] = np.roll(gaze[labelled], round(share * labelled.sum()), axis=0)
        in_block = course.blocks > 0
        for first, last in pairwise(course.edges):
            for start, stop in stretches(in_block[first:last]):
                span = slice(first + start, first + stop)
                if labelled[span].sum() > course.rate:  # A segment needs more than one second of labels.
                    segments.append((course.frames[span], gaze[span]))
    return fit_continuous(segments, courses[0].rate) if segments else None


class Followed(NamedTuple):
    """The continuous decoder's output for some windows, in mm."""

    windows: np.ndarray
    """The mean decoded gaze of each window, as (windows, 2)."""
    decoded: np.ndarray
    """The decoded gaze in each labelled frame, as (frames, 2)."""
    true: np.ndarray
    """The labels of those frames."""
    rows: np.ndarray
    """The window that each of those frames belongs to."""


def predict_on(courses: Sequence[Course], model: Continuous, rows: np.ndarray, anchored: bool = False) -> Followed:
    """Run the decoder through whole sessions, and return its output for the windows `rows`, which must ascend."""
    window_means = []
    decoded = []
    true = []
    frame_rows = []
    n_done = 0
    for course, windows in _windows_by_session(courses, rows):
        gaze = course.follow(model, anchored)
        labelled = _labelled_frames(course, windows)
        window_means += [gaze[start:stop].mean(axis=0) for start, stop in course.spans[windows]]
        decoded.append(gaze[labelled])
        true.append(course.gaze[labelled])
        window_of_frame = course.spans[windows, 0].searchsorted(np.flatnonzero(labelled), "right") - 1
        frame_rows.append(rows[n_done + window_of_frame])
        n_done += len(windows)
    return Followed(np.array(window_means), np.vstack(decoded), np.vstack(true), np.concatenate(frame_rows))
