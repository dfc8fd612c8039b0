"""Find a file's trigger channels, and turn their codes into events."""

from collections import Counter
from dataclasses import replace

import numpy as np

from analysis.reading.description import Description, Event
from protocols.errors import OculabError, listing
from protocols.rig.channels import find_channel
from protocols.rig.settings import Eeg
from protocols.signals.trigger_lines import Codes, find_codes, is_called_trigger


def with_trigger_events(description: Description, eeg: Eeg) -> Description:
    """Return the description with the events of its trigger channels, which then have the type stim."""
    found = _trigger_channels(description, eeg)
    if not found:
        return description
    channels = list(description.info.channels)
    notes = list(description.notes)
    samples = description.samples
    events_by_channel = []
    for column, codes in found.items():
        label = channels[column].get("label") or f"Ch{column + 1}"
        remarks = list(codes.remarks)
        is_announced = is_called_trigger(channels[column])
        if not is_announced:
            remarks.insert(0, "it holds pulses, and is read as a trigger channel")
        if remarks:
            notes.append(f"Channel {label}: {'; '.join(remarks)}.")
        if not description.lists_triggers:
            others = [other for other in found.values() if other is not codes]
            events_by_channel.append(_events(label, codes, others, is_announced))
        channels[column] = channels[column] | {"type": "stim", "unit": ""}
        if not np.array_equal(samples[:, column], codes.values):
            samples = samples if samples.flags.writeable and samples.dtype.kind == "f" else samples.astype(float)
            samples[:, column] = codes.values
    events = _told_apart(_without_repeats(events_by_channel), notes)
    events = description.events + _not_among(events, description.events)
    info = replace(description.info, channels=channels)
    return replace(description, info=info, samples=samples, events=events, notes=notes)


def _events(label: str, codes: Codes, others: list[Codes], is_announced: bool) -> list[Event]:
    """Return one channel's events. Of several channels that are one line each, the name says more than the code."""
    own_codes = {code for _, code in codes.onsets}
    other_codes = {code for other in others for _, code in other.onsets}
    by_name = others and len(own_codes) == 1 and (not is_announced or own_codes <= other_codes)
    triggers = [Event(label if by_name else str(code), sample, source=label) for sample, code in codes.onsets]
    return triggers + [Event(f"button/line {line}", sample, source=label) for sample, line in codes.presses]


def _without_repeats(events_by_channel: list[list[Event]]) -> list[Event]:
    """Join the channels' events. A channel that only repeats others is left out."""
    joined: list[Event] = []
    for events in sorted(events_by_channel, key=len, reverse=True):
        if _not_among(events, joined):
            joined += events
    return joined


def _not_among(events: list[Event], listed: list[Event]) -> list[Event]:
    """Return the events that are not listed yet, under the same label and within one sample."""
    taken = {(event.label, round(event.sample) + shift) for event in listed for shift in (-1, 0, 1)}
    return [event for event in events if (event.label, event.sample) not in taken]


def _told_apart(events: list[Event], notes: list[str]) -> list[Event]:
    """Put the channel's name before each code that several channels use, and say so in `notes`."""
    used = {(event.label, event.source) for event in events}
    n_channels = Counter(label for label, _ in used)
    renamed = {(label, source): f"{source} {label}" for label, source in sorted(used) if n_channels[label] > 1}
    if renamed:
        names = listing(f"'{name}'" for name in renamed.values())
        notes.append(f"Where trigger channels use the same code, its events are named by their channel: {names}.")
    return [replace(event, label=renamed.get((event.label, event.source), event.label)) for event in events]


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
