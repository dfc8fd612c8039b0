"""Find trigger lines among the channels of a vendor's file that are noisy voltages, and have no telling name.

Pulses in such a channel could be anything, such as heartbeats. Only their times can show that they are triggers.
"""

from dataclasses import replace

import numpy as np

from analysis.reading.alignment import Pulses
from analysis.reading.description import Event
from analysis.reading.recording import Recording
from analysis.reading.segments import Segment, Sent, aligned_segments
from protocols.rig.channels import is_site
from protocols.signals.light import TOLERANCE_S, nearest
from protocols.signals.trigger_lines import OTHER_SIGNALS, read_voltage

_LEAST_SENT_SHARE = 0.6  # A channel is a trigger line if this share of its pulses come when triggers were sent.
_MOST_TRIED_ALONE = 8


def find_voltage_lines(eeg: Recording, sent: Sent) -> list[str]:
    """Return the file's labels of the channels whose pulses came when triggers were sent."""
    pulses = _pulses_by_channel(eeg)
    # Another channel's many pulses can hide those of a line, so the likeliest are also tried alone.
    likeliest = sorted(pulses, key=lambda label: abs(len(pulses[label]) - len(sent.triggers)))[:_MOST_TRIED_ALONE]
    for tried in [list(pulses), *([label] for label in likeliest)]:
        events = [Event(label, sample, source=label) for label in tried for sample in pulses[label]]
        segments = aligned_segments(replace(eeg, events=eeg.events + events), sent) if events else []
        lines = [label for label, onsets in pulses.items() if _follows_triggers(onsets, segments, sent.triggers)]
        if lines:
            return lines
    return []


def _pulses_by_channel(eeg: Recording) -> dict[str, list[int]]:
    """Return the samples at which brief pulses begin, in the further channels that have given no events yet."""
    assert eeg.layout
    already_read = {event.source for event in eeg.events}
    pulses = {}
    for label, name, values in zip(eeg.layout.labels, eeg.ch_names, eeg.data, strict=False):
        if is_site(name) or name in OTHER_SIGNALS or label in already_read:
            continue
        codes = read_voltage(values, eeg.sfreq, any_height=True)
        if codes and codes.is_pulsed:
            pulses[label] = [sample for sample, _ in codes.onsets]
    return pulses


def _follows_triggers(onsets: list[int], segments: list[Segment], sent: Pulses) -> bool:
    """Tell whether a channel's pulses came when triggers were sent, in the segments that triggers have aligned."""
    lags: list[float] = []
    for segment in segments:
        inside = [sample for sample in onsets if segment.pieces[0].start <= sample < segment.pieces[-1].stop]
        if segment.triggers and inside:
            lags += nearest(sent.times, segment.times_of(inside)).tolist()
    return bool(lags) and bool(np.mean(np.abs(lags) < TOLERANCE_S) >= _LEAST_SENT_SHARE)
