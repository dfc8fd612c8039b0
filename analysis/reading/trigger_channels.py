"""Find a file's trigger channels, and turn their codes into events."""

from dataclasses import replace

import numpy as np

from analysis.reading.description import Description, Event
from protocols.errors import OculabError
from protocols.rig.channels import find_channel
from protocols.rig.settings import Eeg
from protocols.signals.trigger_lines import Codes, find_codes, is_called_trigger


def with_trigger_events(description: Description, eeg: Eeg) -> Description:
    """Return the description with the events of its trigger channels, which then have the type stim."""
    found = _trigger_channels(description, eeg)
    if not found:
        return description
    channels = list(description.info.channels)
    events = list(description.events)
    notes = list(description.notes)
    samples = description.samples
    for column, codes in found.items():
        label = channels[column].get("label") or f"Ch{column + 1}"
        remarks = list(codes.remarks)
        is_announced = is_called_trigger(channels[column])
        if not is_announced:
            remarks.insert(0, "it holds pulses, and is read as a trigger channel")
        if remarks:
            notes.append(f"Channel {label}: {'; '.join(remarks)}.")
        if not description.lists_triggers:
            # Of several channels that are one line each, the name says more than the code.
            own = {code for _, code in codes.onsets}
            others = {code for other in found.values() if other is not codes for _, code in other.onsets}
            by_name = len(found) > 1 and len(own) == 1 and (not is_announced or own <= others)
            events += [Event(label if by_name else str(code), sample, source=label) for sample, code in codes.onsets]
            events += [Event(f"button/line {line}", sample, source=label) for sample, line in codes.presses]
        channels[column] = channels[column] | {"type": "stim", "unit": ""}
        if not np.array_equal(samples[:, column], codes.values):
            samples = samples if samples.flags.writeable and samples.dtype.kind == "f" else samples.astype(float)
            samples[:, column] = codes.values
    info = replace(description.info, channels=channels)
    return replace(description, info=info, samples=samples, events=events, notes=notes)


def _trigger_channels(description: Description, eeg: Eeg) -> dict[int, Codes]:
    """Return the codes by column. If the rig names trigger channels, no others are looked for."""
    labels = list(eeg.labels) if len(eeg.labels) == len(description.info.channels) else description.info.labels
    already_read = {event.source for event in description.events}  # A table's column of codes is no channel.
    try:
        named = [find_channel(name, labels) for name in eeg.trigger_channels if name not in already_read]
    except OculabError as error:
        raise OculabError(f"eeg.trigger_channels does not fit {description.path}. {error}") from None
    roles = {eeg.photodiode, eeg.microphone, eeg.audio}
    found = {}
    for column in named if eeg.trigger_channels else range(len(labels)):
        if named or labels[column] not in roles:
            channel = description.info.channels[column] | {"label": labels[column]}
            codes = find_codes(channel, description.samples[:, column], description.info.sfreq, bool(named))
            if codes:
                found[column] = codes
    return found
