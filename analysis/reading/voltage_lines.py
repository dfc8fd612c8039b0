"""Find trigger lines among the channels of a vendor's file that are noisy voltages, and have no telling name.

Pulses in such a channel could be anything, such as heartbeats. Only their times can show that they are triggers.
"""

from dataclasses import replace

from analysis.reading.description import Event
from analysis.reading.recording import Recording
from protocols.errors import listing
from protocols.rig.channels import is_site
from protocols.signals.trigger_lines import OTHER_SIGNALS, read_voltage

Lines = dict[str, list[int]]
"""The samples at which pulses begin, by channel."""


def channels_with_pulses(recording: Recording) -> Lines:
    """Return the further channels that have brief pulses, and have not been read as trigger channels."""
    already_read = {event.source for event in recording.events}
    lines = {}
    for name, values in zip(recording.ch_names, recording.data, strict=True):
        if is_site(name) or name in OTHER_SIGNALS or name in already_read:
            continue
        codes = read_voltage(values, recording.sfreq, any_height=True)
        if codes and codes.is_pulsed:
            lines[name] = [sample for sample, _ in codes.onsets]
    return lines


def with_lines(recording: Recording, lines: Lines) -> Recording:
    """Return the recording with an event for each pulse, and a note that names the channels."""
    events = [Event(name, sample, source=name) for name, samples in lines.items() for sample in samples]
    note = (
        f"These channels were read as trigger lines: {listing(lines)}. "
        "Name them in eeg.trigger_channels in the rig, so that none is taken for an electrode."
    )
    return replace(
        recording,
        events=sorted(recording.events + events, key=lambda event: event.sample),
        quality=replace(recording.quality, notes=[*recording.quality.notes, note]),
    )
