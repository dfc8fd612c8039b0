"""The one way in: from any format's description to named signals in volts, with their breaks and events."""

import re
from dataclasses import replace

import numpy as np

from analysis.reading.description import Description, Event
from analysis.reading.recording import Quality, Recording
from analysis.settings import ReadSettings
from protocols.amplitude import step_sizes, unit_problem
from protocols.eeg_format import EegFormat
from protocols.errors import OculabError
from protocols.rig import Rig

_TRIGGER_TYPE = re.compile(r"stim|trig|marker|din", re.IGNORECASE)
_TRIGGER_LABEL = re.compile(r"(status|trig(ger)?\d*|triggerstream|markers?|sti ?(014|101)|din)$", re.IGNORECASE)
_STATUS_BITS = 0xFFFF


def to_recording(found: Description, rig: Rig, settings: ReadSettings) -> Recording:
    """As recorded: the reference comes later, once it is known which electrodes are bad."""
    # The rig's unit and scale are those of the amplifier's stream. A vendor's file states its own.
    eeg = rig.eeg if found.format == "XDF" else rig.eeg.replace(unit=None, scale=None)
    eeg = eeg.replace(unit=settings.unit) if settings.unit else eeg
    layout, sfreq, count = EegFormat(found.info, eeg, found.applied), found.info.sfreq, len(found.samples)
    data = layout.as_recorded(found.samples)
    quality = Quality(list(found.warnings), list(found.notes), true_sfreq=found.true_sfreq or sfreq)
    if layout.unit_assumed and unit_problem(layout, data, sfreq) and not unit_problem(layout, 1e6 * data, sfreq):
        layout = EegFormat(found.info, eeg.replace(unit="V"), found.applied)
        data = layout.as_recorded(found.samples)
        quality.notes.append("The EEG states no unit. Volts fit its amplitude, and were assumed.")
    elif layout.unit_assumed:
        quality.notes.append("The EEG states no unit. Microvolts fit its amplitude, and were assumed.")
    if problem := unit_problem(layout, data, sfreq):
        raise OculabError(
            f"{found.path}: {problem.cause} Give the true unit with --unit {problem.unit}. {found.unit_hint}".strip()
        )
    quality.warnings += _out_of_scale(layout, data, sfreq)
    gaps = {
        gap.index: gap.size_s
        for gap in sorted(found.gaps, key=lambda gap: np.isfinite(gap.size_s))
        if 0 < gap.index < count
    }
    quality.gaps_s = [gaps[index] for index in sorted(gaps)]
    names = dict(zip(layout.labels, layout.ch_names, strict=False))
    events = [event for event in found.events + _trigger_events(found) if -0.5 <= event.sample <= count]
    return Recording(
        found.path,
        data,
        layout.ch_names,
        layout.kinds,
        sfreq,
        np.arange(count) / sfreq if found.times is None else found.times,
        [0, *sorted(gaps), count],
        rig,
        simulated=found.simulated,
        quality=quality,
        events=[
            replace(event, channels=tuple(names[label] for label in event.channels if label in names))
            for event in sorted(events, key=lambda event: event.sample)
            if not event.channels or names.keys() & event.channels
        ],
        layout=layout,
        manufacturer=found.info.notes.get("manufacturer", ""),
        bads=[names[label] for label in found.bads if label in names],
        positions={names[label]: place for label, place in found.positions.items() if label in names},
        date=found.date,
    )


def _out_of_scale(layout: EegFormat, data: np.ndarray, sfreq: float) -> list[str]:
    sizes = step_sizes(layout, data, sfreq)
    ratios = sizes / np.nanmedian(sizes) if np.isfinite(sizes).any() else sizes
    return [
        f"{layout.ch_names[row]} is about {max(ratio, 1 / ratio):.0f} times {'larger' if ratio > 1 else 'smaller'} "
        "than the other electrodes: its unit is wrong, or it is not connected."
        for row, ratio in zip(layout.electrodes, ratios, strict=True)
        if ratio > 250 or ratio < 1 / 250
    ]


def _trigger_events(found: Description) -> list[Event]:
    """Each new code on a trigger channel. Its commonest value is its rest."""
    events = []
    for column, channel in enumerate(found.info.channels):
        if _TRIGGER_TYPE.match(channel.get("type", "")) or _TRIGGER_LABEL.match(channel.get("label", "")):
            values = np.nan_to_num(found.samples[:, column])
            if (values != np.round(values)).any():
                continue
            codes = values.clip(0, 2**31).astype(np.int64) & _STATUS_BITS
            onsets = np.flatnonzero(np.diff(codes)) + 1
            rest = int(np.bincount(codes).argmax())
            # Lines that are high at rest are not part of the code. A channel without a rest holds each code.
            rest = rest if rest >= 256 or 2 * (codes[onsets] == rest).sum() >= len(onsets) - 1 else 0
            onsets = onsets[(codes[onsets] != rest) & (codes[onsets] > 0)]
            if len(onsets) < len(codes) / 4:
                events += [Event(str(codes[i] & ~(rest & 0xFF00)), int(i)) for i in onsets]
    return events
