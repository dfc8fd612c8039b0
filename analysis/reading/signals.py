"""Turn the `Description` of a file in any format into a `Recording`: named signals in volts, with gaps and events."""

from dataclasses import replace

import numpy as np

from analysis.reading.description import Description, Event
from analysis.reading.file_info import FileInfo
from analysis.reading.recording import Quality, Recording
from analysis.reading.trigger_channels import with_trigger_events
from analysis.settings import ReadSettings
from protocols.errors import OculabError, listing
from protocols.rig.eeg_format import EegFormat
from protocols.rig.settings import Rig
from protocols.signals.amplitude import judged_samples, step_sizes, unit_problem

_MAX_SCALE_RATIO = 250  # An electrode this far from the median is suspect. A wrong unit prefix gives 1,000.


def to_recording(description: Description, rig: Rig, settings: ReadSettings) -> Recording:
    """Name the channels, convert them to volts, and check that their amplitude is plausible.

    The signals keep the reference that they were recorded with, until it is known which electrodes are bad.
    """
    description = with_trigger_events(description, rig.eeg)
    sfreq = description.info.sfreq
    n_samples = len(description.samples)
    quality = Quality(
        warnings=list(description.warnings), notes=list(description.notes), true_sfreq=description.true_sfreq or sfreq
    )
    layout = _checked_layout(description, rig, settings, quality.notes)
    if description.guesses_types:
        quality.notes += _further_channels_notes(layout)
    data = layout.as_recorded(description.samples, overwrite=description.may_overwrite)
    quality.warnings += _scale_warnings(layout, data, sfreq)
    if description.may_lack_reference and layout.scalp and not layout.reference_rows():
        quality.warnings.append(
            f"{description.path.name} is from BioSemi's active electrodes, so as recorded it has no reference. Give a "
            'rig with eeg.reference, or with eeg.profile = "biosemi" for the average.'
        )
    gap_sizes_s = _gap_sizes(description)
    quality.gaps_s = list(gap_sizes_s.values())
    name_of = dict(zip(layout.labels, layout.ch_names, strict=False))
    return Recording(
        source=description.path,
        data=data,
        ch_names=layout.ch_names,
        kinds=layout.kinds,
        sfreq=sfreq,
        times=np.arange(n_samples) / sfreq if description.times is None else description.times,
        edges=[0, *gap_sizes_s, n_samples],
        rig=rig,
        simulated=description.simulated,
        quality=quality,
        events=_events(description, name_of),
        layout=layout,
        manufacturer=description.info.notes.get("manufacturer", ""),
        bads=[name_of[label] for label in description.bads if label in name_of],
        positions={name_of[label]: place for label, place in description.positions.items() if label in name_of},
        date=description.date,
        highpass_hz=description.highpass_hz,
        file_info=FileInfo.of(description, layout),
    )


def _checked_layout(description: Description, rig: Rig, settings: ReadSettings, notes: list[str]) -> EegFormat:
    """Return a channel layout whose unit gives plausible amplitudes. A guessed unit is put in `notes`."""
    eeg = rig.eeg
    if description.format != "XDF":
        # The rig's unit and scale are those of the amplifier's stream. A vendor's file states its own.
        eeg = eeg.replace(unit=None, scale=None)
    if settings.unit:
        eeg = eeg.replace(unit=settings.unit)
    sfreq = description.info.sfreq
    excerpt = description.samples[judged_samples(len(description.samples), sfreq).ravel()]
    layout = EegFormat(description.info, eeg, description.applied)
    data = layout.as_recorded(excerpt)
    problem = unit_problem(layout, data, sfreq)
    if layout.unit_assumed:
        only_volts_fit = problem and not unit_problem(layout, 1e6 * data, sfreq)
        if only_volts_fit:
            layout = EegFormat(description.info, eeg.replace(unit="V"), description.applied)
            problem = unit_problem(layout, layout.as_recorded(excerpt), sfreq)
            notes.append("The EEG states no unit. Volts fit its amplitude, and were assumed.")
        else:
            notes.append("The EEG states no unit. Microvolts fit its amplitude, and were assumed.")
    if problem:
        advice = f"Give the true unit with --unit {problem.unit}. {description.unit_hint}"
        if not problem.concerns_all:
            advice = (
                "If that is no electrode, list it in eeg.ignore or eeg.trigger_channels of a rig, and give --rig. "
                f"If all channels have the same unit, give it with --unit {problem.unit}."
            )
        raise OculabError(f"{description.path}: {problem.cause} {advice}".strip())
    return layout


def _further_channels_notes(layout: EegFormat) -> list[str]:
    """Name the recorded channels that are neither EEG nor EOG, and that the rig has no use for as electrodes."""
    others = [label for row, label in enumerate(layout.labels) if row not in layout.electrodes]
    if not others:
        return []
    return [
        f"These columns are kept, but not taken for EEG: {listing(others)}. If one is EEG, give it the name of "
        "its site with eeg.rename in a rig."
    ]


def _scale_warnings(layout: EegFormat, data: np.ndarray, sfreq: float) -> list[str]:
    """Warn of each electrode whose amplitude is on another scale than that of the others."""
    sizes = step_sizes(layout, data, sfreq)
    ratios = sizes / np.nanmedian(sizes) if np.isfinite(sizes).any() else sizes
    warnings = []
    for row, ratio in zip(layout.electrodes, ratios, strict=True):
        if ratio > _MAX_SCALE_RATIO or ratio < 1 / _MAX_SCALE_RATIO:
            direction = "larger" if ratio > 1 else "smaller"
            warnings.append(
                f"{layout.ch_names[row]} is about {max(ratio, 1 / ratio):.0f} times {direction} "
                "than the other electrodes: its unit is wrong, or it is not connected."
            )
    return warnings


def _gap_sizes(description: Description) -> dict[int, float]:
    """Return each gap's length in seconds by the sample that follows it, in order.

    If a gap is listed twice, a known length is preferred to NaN.
    """
    unknown_first = sorted(description.gaps, key=lambda gap: np.isfinite(gap.size_s))
    sizes_s = {gap.index: gap.size_s for gap in unknown_first if 0 < gap.index < len(description.samples)}
    return dict(sorted(sizes_s.items()))


def _events(description: Description, name_of: dict[str, str]) -> list[Event]:
    """Return the events within the recording, in order. `name_of` maps the file's labels to the channels in use."""
    inside = [event for event in description.events if -0.5 <= event.sample <= len(description.samples)]
    events = []
    for event in sorted(inside, key=lambda event: event.sample):
        channels = tuple(name_of[label] for label in event.channels if label in name_of)
        if channels or not event.channels:
            events.append(replace(event, channels=channels))
    return events
