"""The stretches in which an electrode, the tracker or the display failed, by the rules of a session's alarms."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from analysis.reading.recording import Fault, Recording
from analysis.signals import stretches
from protocols import scene
from protocols.demands import BETWEEN, EYES_LOST_S, EYES_WINDOW_S, Demand, Demands
from protocols.eeg_format import EegFormat
from protocols.electrodes import BLOCK_S, HUM, NOISE, WINDOW, Meter, State, judge

GAZE, FRAMES, MARKED = "Gaze", "Frames", "marked bad"
_BRIDGED_BLOCKS = 8  # a fault that lets up for less than this is one fault


def electrode_faults(recording: Recording, layout: EegFormat) -> list[Fault]:
    """From signals as recorded, before any reference. Also keeps each electrode's noise for the report."""
    meter = Meter(layout, recording.sfreq, recording.rig.eeg.mains_hz)
    levels = meter.measure(recording.data)
    marked = [Fault(name, MARKED, 0, len(recording.times)) for name in recording.bads]
    if levels.shape[2] < WINDOW or not meter.names:
        return marked + _inherited(marked, layout)
    recording.quality.noise_v = dict(zip(meter.names, levels[NOISE], strict=True))
    bodies = np.array([demand.body for demand in demands_at(recording, meter.length)[: levels.shape[2]]])
    resting, moving = (sliding_window_view(bodies == body, WINDOW).any(axis=1) for body in ("resting", "moving"))
    states = judge(levels)
    known = np.flatnonzero((states == State.NOISY).mean(axis=1) > 0.5).tolist()
    certain = np.where(moving, judge(levels, moving=True, known=known), states) * ~resting
    certain[np.isin(meter.names, recording.bads)] = State.GOOD
    faults = marked
    for row in np.flatnonzero(certain.any(axis=1)):
        for first, last in _around(certain[row] > 0, states[row] > 0):
            state = State(int(np.bincount(certain[row, first:last])[1:].argmax()) + 1)
            stop = len(recording.times) if last == states.shape[1] else (last - 1 + WINDOW) * meter.length
            faults.append(Fault(meter.names[row], str(state), first * meter.length, stop))
    return faults + _inherited(faults, layout)


def stronger_hum(recording: Recording) -> int:
    """For a file that does not say where it was recorded."""
    assert recording.layout
    start = recording.data[:, : round(60 * recording.sfreq)]
    hums = {hertz: Meter(recording.layout, recording.sfreq, hertz).measure(start)[HUM] for hertz in (50, 60)}
    return max(hums, key=lambda hertz: np.median(hums[hertz]) if hums[hertz].size else 0)


def _inherited(faults: list[Fault], layout: EegFormat) -> list[Fault]:
    """A channel is no better than what it is computed from."""
    heirs = {name: set(pair) for name, pair in layout.pairs.items()}
    inherited = []
    for fault in faults:
        row = layout.ch_names.index(fault.channel)
        names = [name for name, parts in heirs.items() if row in parts]
        if row in layout.chosen_reference and fault.kind in ("noisy", "saturated", MARKED):
            names += [layout.ch_names[other] for other in layout.referred if other != row]
        inherited += [Fault(name, fault.kind, fault.start, fault.stop) for name in names]
    return inherited


def _around(certain: np.ndarray, possible: np.ndarray) -> list[tuple[int, int]]:
    """The stretches that are possible throughout, but for short breaks, and certain somewhere."""
    possible = possible.copy()
    for start, stop in stretches(~possible):
        possible[start:stop] = start > 0 and stop < len(possible) and stop - start < _BRIDGED_BLOCKS
    return [(start, stop) for start, stop in stretches(possible) if certain[start:stop].any()]


def demands_at(recording: Recording, step: int) -> list[Demand]:
    """At every `step`-th sample. Without markers, the participant may be moving at any time."""
    demands = Demands()
    course = [BETWEEN, *(demands.see(marker) for marker in recording.markers)]
    changes = np.maximum.accumulate([marker.time for marker in recording.markers] or [np.inf])
    return [course[index] for index in changes.searchsorted(recording.times[::step], "right")]


def gaze_faults(recording: Recording) -> list[Fault]:
    """By the gaze that the frames had, or where the scene was not recorded by the tracker's own samples."""
    if not recording.header or recording.rig.gaze.source != "lsl":
        return []
    if track := recording.scene:
        fresh = track.values[:, scene.GAZE_AGE] <= recording.header.protocol.stale_s
        usable = fresh & np.isfinite(track.values[:, scene.GAZE_X])
    elif track := recording.gaze:
        usable = np.isfinite(track.values[:, 0])
    else:
        return []
    step, width = round(BLOCK_S * recording.sfreq), round(EYES_WINDOW_S / BLOCK_S)
    starts = recording.times[::step]
    if len(starts) < width:
        return []
    first, last = track.times.searchsorted([starts, starts + BLOCK_S])
    blind = np.r_[0, np.cumsum(~usable)]
    lost_s = BLOCK_S * (blind[last] - blind[first]) / np.maximum(last - first, 1)
    watched = np.array([demand.eyes != "free" for demand in demands_at(recording, step)])
    certain, possible = (sliding_window_view(each, width).sum(axis=1) for each in (lost_s * watched, lost_s))
    faults = []
    # A task that needs the eyes pauses at this very limit, so the limit here is a block lower.
    for start, stop in _around(certain >= EYES_LOST_S - BLOCK_S, possible > EYES_LOST_S / 2):
        blocks = start + np.flatnonzero(lost_s[start : stop - 1 + width] > BLOCK_S / 2)
        if len(blocks):
            faults.append(
                Fault(GAZE, "lost", int(blocks[0]) * step, min(int(blocks[-1] + 1) * step, len(recording.times)))
            )
    return faults


def frame_faults(recording: Recording) -> list[Fault]:
    """From the alarms, since only the task knew which long frames were meant."""
    marks = [m for m in recording.markers if m.fields.get("kind") == "frames" or m.event.startswith("session_")]
    times = np.maximum.accumulate(recording.times)
    ends = [*(marker.time for marker in marks[1:]), np.inf]
    spans = [
        times.searchsorted([m.time - 1, end]).tolist()
        for m, end in zip(marks, ends, strict=False)
        if m.event == "alarm"
    ]
    return [Fault(FRAMES, "dropped", start, stop) for start, stop in spans if stop > start]
