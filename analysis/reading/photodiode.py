"""Each event's true time, by the photodiode."""

import numpy as np

from analysis.reading.external import LIGHT
from analysis.reading.recording import Fault, Recording
from analysis.signals import stretches
from protocols.channels import PHOTODIODE
from protocols.errors import counted
from protocols.light import find_edges, light_delays

DARK = "not following the patch"
_IN_A_ROW = 2


def time_by_light(recording: Recording) -> None:
    """One event without its light may not have been shown in time, so it is marked `unlit`.

    Several in a row mean that the sensor has slipped. They get the usual delay, unless nothing but the light ties
    the EEG to the markers.
    """
    lit = [m for m in recording.markers if "light" in m.fields and recording.sample_at(m.time) is not None]
    if PHOTODIODE not in recording.ch_names or not lit:
        return
    flips, white = np.array([m.time for m in lit]), np.array([bool(m["light"]) for m in lit])
    edges = find_edges(recording.signal(PHOTODIODE), recording.times, recording.sfreq, len(lit))
    delays, quality = light_delays(edges, flips, white), recording.quality
    seen = np.isfinite(delays)
    if seen.mean() < 0.2:
        quality.warnings.append(
            "The photodiode shows no pulses that fit the markers, so events are timed by their flips."
        )
        return
    quality.delays_s, typical = delays[seen].tolist(), float(np.median(delays[seen]))
    for first, last in stretches(~seen):
        if last - first >= _IN_A_ROW:
            start, stop = (recording.sample_at(flips[index]) or 0 for index in (first, last - 1))
            remedy = "" if quality.aligned == LIGHT else "events there are timed by their flips and the usual delay"
            recording.faults.append(Fault(PHOTODIODE, DARK, start, stop + 1, remedy))
            delays[first:last] = typical if remedy else np.nan
    measured = {id(marker): delay for marker, delay in zip(lit, delays, strict=True)}
    for marker in recording.markers:
        delay = measured.get(id(marker), typical)
        marker.fields["flip"] = marker.time
        marker.time += typical if np.isnan(delay) else delay
        if np.isnan(delay) and marker.event != "patch_test":
            marker.fields["unlit"] = True
    if unlit := sum("unlit" in marker.fields for marker in lit):
        quality.warnings.append(f"The photodiode missed {counted(unlit, 'event')}; their trials are left out.")
    if recording.scene:
        recording.scene.times = recording.scene.times + typical
