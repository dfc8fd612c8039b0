"""A session as the continuous decoder sees it: frames without a high-pass, their labels, and the known targets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from analysis.gaze.continuous import Continuous, Follower, Frames, fit_continuous
from analysis.reading.recording import Recording
from analysis.signals import stretches
from protocols.markers import Marker

_REACTION_S = 0.45
_ANCHOR_S = (0.02, 0.14)  # after a dot has gone, the eyes stay on its place for at least this long
_FRESH_S = 0.1


class Targets:
    """Where markers say that the eyes are. A dot counts only once it has gone, so it never answers for itself."""

    def __init__(self, mm_per_px: float) -> None:
        self._mm_per_px, self._dot = mm_per_px, list[Marker]()
        self._known: list[tuple[float, np.ndarray]] = []

    def see(self, marker: Marker) -> None:
        if screen := marker.fields.get("rig", {}).get("screen"):
            self._mm_per_px = 10 * screen["width_cm"] / screen["width_px"]
        if marker.event in ("dot", "validation_point", "block_end", "validation", "pause", "run_end"):
            for dot in self._dot:
                if marker.event not in ("pause", "run_end") and _REACTION_S < marker.time - dot.time < 10:
                    self.add(marker.time, np.array([dot["x"], dot["y"]]) * self._mm_per_px)
            self._dot = [marker] if "x" in marker.fields else []
        elif marker.event == "trigger" and marker.fields.get("wanted") and "x" in marker.fields:
            self.add(marker.time, np.array([marker["x"], marker["y"]]) * self._mm_per_px)

    def add(self, time: float, place_mm: np.ndarray) -> None:
        self._known.append((time, place_mm))

    def at(self, times: np.ndarray) -> np.ndarray:
        """For frames in the order of time; NaN where no target is known."""
        targets = np.full((len(times), 2), np.nan)
        for time, place in self._known:
            targets[(times >= time + _ANCHOR_S[0]) & (times < time + _ANCHOR_S[1])] = place
        self._known = [each for each in self._known if not len(times) or each[0] + _ANCHOR_S[1] > times[-1]]
        return targets


@dataclass
class Course:
    ch_names: list[str]
    frames: np.ndarray
    """(frames, channels) in microvolts."""
    rate: float
    edges: list[int]
    ends: np.ndarray
    """Each frame's last sample in the recording."""
    gaze: np.ndarray
    """In mm, and NaN outside the blocks, where it was not seen, and where the signals are bad."""
    targets: np.ndarray
    blocks: np.ndarray
    spans: np.ndarray
    """For each of the session's windows, the frames over which its label was taken."""
    mains_hz: float
    mm_per_px: float

    def only(self, ch_names: Sequence[str]) -> "Course":
        columns = [self.ch_names.index(name) for name in ch_names]
        return replace(self, ch_names=list(ch_names), frames=self.frames[:, columns])

    def follow(self, model: Continuous, anchored: bool = False) -> np.ndarray:
        parts = [slice(*part) for part in pairwise(self.edges)]
        return np.vstack(
            [Follower(model)(self.frames[part], self.targets[part] if anchored else None) for part in parts]
        )


def read_course(
    recording: Recording, rows: list[int], blocks: Sequence[tuple[int, float, float, np.ndarray | None]], tracked: bool
) -> Course:
    """`blocks` has each stretch's block, start, end and dot in pixels. `spans` is left to the caller."""
    mains_hz, mm_per_px = recording.rig.eeg.mains_hz, recording.rig.screen.mm_per_px
    frames, ends, edges = [], [], [0]
    for start, stop in pairwise(recording.edges):
        framer = Frames(recording.sfreq, mains_hz)
        for first in range(start, stop, 8192):
            values, last = framer(recording.data[rows, first : min(stop, first + 8192)])
            frames.append(values)
            ends.append(first + last)
        edges.append(sum(map(len, ends)))
    samples = np.concatenate(ends)
    times = recording.times[samples] - framer.delay_s
    gaze, numbers = np.full((len(times), 2), np.nan), np.zeros(len(times), int)
    for block, began, ended, dot in blocks:
        numbers[(times >= began) & (times < ended)] = block
        if dot is not None:
            gaze[(times >= began + _REACTION_S) & (times < ended)] = dot
    if tracked and (track := recording.gaze):
        nearest = track.times.searchsorted(times).clip(max=len(track.times) - 1)
        gaze = np.where(np.abs(track.times[nearest] - times)[:, None] < _FRESH_S, track.values[nearest], np.nan)
    gaze[numbers == 0] = np.nan
    targets = Targets(mm_per_px)
    for marker in recording.markers:
        targets.see(marker)
    names, rate = [recording.ch_names[row] for row in rows], recording.sfreq / framer.hop
    known, spans = targets.at(recording.times[samples]), np.zeros((0, 2), int)
    return Course(
        names, np.vstack(frames), rate, edges, samples, gaze * mm_per_px, known, numbers, spans, mains_hz, mm_per_px
    )


def rows_of(courses: Sequence[Course], rows: np.ndarray) -> list[tuple[Course, np.ndarray]]:
    """Windows are numbered through all sessions. This gives each session that has any its own numbers."""
    starts = np.cumsum([0, *(len(course.spans) for course in courses)])
    own = [rows[(rows >= first) & (rows < last)] - first for first, last in pairwise(starts)]
    return [(course, each) for course, each in zip(courses, own, strict=True) if len(each)]


def frames_of(course: Course, rows: np.ndarray) -> np.ndarray:
    """The labelled frames from each of these windows up to the next window, so that splits share none."""
    owner = course.spans[:, 0].searchsorted(np.arange(len(course.frames)), "right") - 1
    own_block = course.blocks == course.blocks[course.spans[owner, 0]]
    return np.isin(owner, rows) & own_block & np.isfinite(course.gaze[:, 0])


def fit_on(courses: Sequence[Course], rows: np.ndarray, shuffle_seed: int | None = None) -> Continuous | None:
    pieces = []
    for course, own in rows_of(courses, rows):
        known = frames_of(course, own)
        gaze = np.where(known[:, None], course.gaze, np.nan)
        if shuffle_seed is not None:  # the labels of another time, which keeps their own course
            gaze[known] = np.roll(
                gaze[known], round(np.random.default_rng(shuffle_seed).uniform(0.3, 0.7) * known.sum()), 0
            )
        inside = course.blocks > 0
        for first, last in pairwise(course.edges):
            parts = (slice(first + a, first + b) for a, b in stretches(inside[first:last]))
            pieces += [(course.frames[part], gaze[part]) for part in parts if known[part].sum() > course.rate]
    return fit_continuous(pieces, courses[0].rate) if pieces else None


def predict_on(
    courses: Sequence[Course], model: Continuous, rows: np.ndarray, anchored: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Gaze for each window; and frame by frame, the decoded gaze, the true gaze and the window that it belongs to."""
    windows, decoded, true, owners, done = [], [], [], [], 0
    for course, own in rows_of(courses, rows):
        followed, known = course.follow(model, anchored), frames_of(course, own)
        windows += [followed[first:last].mean(axis=0) for first, last in course.spans[own]]
        decoded.append(followed[known])
        true.append(course.gaze[known])
        owners.append(rows[done + course.spans[own, 0].searchsorted(np.flatnonzero(known), "right") - 1])
        done += len(own)
    return np.array(windows), np.vstack(decoded), np.vstack(true), np.concatenate(owners)
