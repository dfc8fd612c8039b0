"""Correct each event's time from the screen flip to the moment at which the photodiode saw its light."""

import numpy as np

from analysis.reading.recording import Fault, Recording
from analysis.reading.segments import LIGHT
from analysis.signals import stretches
from protocols.errors import counted
from protocols.rig.channels import PHOTODIODE
from protocols.session.markers import Marker
from protocols.signals.light import find_edges, light_delays

DARK = "not following the patch"
"""The `Fault.kind` of a photodiode that has slipped off the patch."""
_SLIPPED_AFTER_EVENTS = 2  # So many missed events in a row are blamed on the sensor, not on the display.
_MIN_SEEN_SHARE = 0.2  # A photodiode that saw less than this share of the events is not used.
_VIEW_S = (0.02, 0.1)  # A change of light needs samples from this long before its flip to this long after.


def time_by_light(recording: Recording) -> None:
    """Add the measured display delay to each marker's time, in place. The old time is kept in its field `flip`.

    Markers without a change of light, and the scene, get the median delay. A single event whose light is missing may
    not have been shown in time, so it is marked `unlit`.
    """
    light_markers = [
        marker for marker in recording.markers if "light" in marker.fields and _is_in_view(recording, marker)
    ]
    if PHOTODIODE not in recording.ch_names or not light_markers:
        return
    flip_times = np.array([marker.time for marker in light_markers])
    turns_white = np.array([bool(marker["light"]) for marker in light_markers])
    changes = find_edges(recording.signal(PHOTODIODE), recording.times, recording.sfreq, len(light_markers))
    delays = light_delays(changes, flip_times, turns_white)
    seen = np.isfinite(delays)
    quality = recording.quality
    if seen.mean() < _MIN_SEEN_SHARE:
        quality.warnings.append(
            "The photodiode shows no pulses that fit the markers, so events are timed by their flips."
        )
        return

    quality.delays_s = delays[seen].tolist()
    median_delay = float(np.median(delays[seen]))
    _handle_slipped_sensor(recording, flip_times, delays, median_delay)
    delay_by_id = {id(marker): delay for marker, delay in zip(light_markers, delays, strict=True)}
    for marker in recording.markers:
        if "sound" not in marker.fields:
            _delay_marker(marker, delay_by_id.get(id(marker), median_delay), median_delay)
    n_unlit = sum("unlit" in marker.fields for marker in light_markers)
    if n_unlit:
        quality.warnings.append(f"The photodiode missed {counted(n_unlit, 'event')}; their trials are left out.")
    if recording.scene:
        recording.scene.times = recording.scene.times + median_delay


def _is_in_view(recording: Recording, marker: Marker) -> bool:
    """Tell whether a marker's change of light can be seen. Right beside a gap, no sensor would show it."""
    sample = recording.sample_at(marker.time)
    if sample is None:
        return False
    before, after = (round(seconds * recording.sfreq) for seconds in _VIEW_S)
    return not any(sample - before < edge < sample + after for edge in recording.edges[1:-1])


def _handle_slipped_sensor(
    recording: Recording, flip_times: np.ndarray, delays: np.ndarray, median_delay: float
) -> None:
    """Add a fault for each run of missed events, and fill their places in `delays` with the median delay.

    If only the light aligns the EEG with the markers, such events cannot be timed, and their delays stay NaN.
    """
    for first, last in stretches(~np.isfinite(delays)):
        if last - first < _SLIPPED_AFTER_EVENTS:
            continue
        first_sample = recording.sample_at(flip_times[first]) or 0
        last_sample = recording.sample_at(flip_times[last - 1]) or 0
        fault = Fault(PHOTODIODE, DARK, first_sample, last_sample + 1)
        if recording.quality.aligned == LIGHT:
            delays[first:last] = np.nan
        else:
            delays[first:last] = median_delay
            fault.remedy = "events there are timed by their flips and the usual delay"
        recording.faults.append(fault)


def _delay_marker(marker: Marker, delay: float, median_delay: float) -> None:
    """Move a marker from its flip to its light. A `delay` of NaN means that the light was missed."""
    marker.fields["flip"] = marker.time
    if np.isnan(delay):
        marker.time += median_delay
        if marker.event != "patch_test":
            marker.fields["unlit"] = True
    else:
        marker.time += delay
