"""Read an `mne.io.Raw` that the user has in memory, with the same steps and checks as a file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from analysis.eog.events import usable_spans
from analysis.glitches import glitches_mended, mend_glitches
from analysis.reading.description import Description
from analysis.reading.formats.through_mne import describe_raw
from analysis.reading.load import prepare_recording
from analysis.reading.recording import Recording
from analysis.reading.signals import to_recording
from analysis.settings import ReadSettings
from analysis.signals import unbroken_stretches
from protocols.errors import OculabError
from protocols.rig.channels import find_channel
from protocols.rig.settings import load_rig

_NAME_IN_MESSAGES = Path("The Raw")
_UNIT_TEST_SAMPLES = 20_000
_IMPLAUSIBLE_STEP_V = 5e-3
_IMPLAUSIBLE_RANGE_V = 3e-6  # An amplifier's own noise spans more than this.


def _describe(raw: Any, names: Sequence[str] | None) -> Description:
    """Describe a copy of the named channels, or of all channels, with the annotations that concern them."""
    require_raw(raw)
    rows = list(dict.fromkeys(find_channel(name, raw.ch_names) for name in names or raw.ch_names))
    picked = mne.io.RawArray(raw.get_data(rows), mne.pick_info(raw.info, rows), raw.first_samp, verbose="error")
    for annotation in raw.annotations:
        channels = annotation.get("ch_names", ())
        kept = [name for name in channels if name in picked.ch_names]
        if kept or not channels:
            picked.annotations.append(annotation["onset"], annotation["duration"], annotation["description"], [kept])
    return describe_raw(_NAME_IN_MESSAGES, "MNE", picked, units=["V"] * len(rows), applied=[1.0] * len(rows))


def from_raw(raw: Any, names: Sequence[str] | None, settings: ReadSettings) -> Recording:
    """Make a `Recording` of the named channels of a Raw, or of all its channels. The Raw is not changed."""
    description = _describe(raw, names)
    description.unit_hint = 'In Python, scale it to volts, or give settings={"read": {"unit": ...}}.'
    recording = to_recording(description, load_rig(settings.rig), settings)
    return prepare_recording(recording, settings)


def on_samples_of(original: Any, raw: Any) -> Any:
    """Copy `raw` with the `first_samp` of `original`, so that events found in one are valid in the other."""
    moved = mne.io.RawArray(raw.get_data(), raw.info, original.first_samp, verbose="error")
    annotations = mne.Annotations(raw.annotations.onset, raw.annotations.duration, raw.annotations.description)
    return moved.set_annotations(annotations, verbose="error")


def plain_signals(raw: Any, specs: Sequence[str]) -> tuple[np.ndarray, list[tuple[int, int]], list[str]]:
    """Take signals from a Raw, and change nothing but their glitches. A spec is a channel, or a difference "A:B".

    Return the signals as (specs, samples), the spans of samples in which all are good and unbroken, and warnings.
    """
    terms = [_channels_in(spec, raw) for spec in specs]
    description = _describe(raw, [name for names in terms for name in names])
    data = description.samples.T
    sfreq = description.info.sfreq
    labels = description.info.labels

    spans, _ = _spans_and_edges(description, np.isfinite(data).all(axis=0))

    glitches: set[int] = set()
    for start, stop in spans:
        for channel in data:
            glitches.update(start + sample for sample in mend_glitches(channel[start:stop]))
    warnings = [f"{name} is marked bad, and was used as it is." for name in description.bads]
    for name, channel in zip(labels, data, strict=True):
        range_v = np.ptp(np.concatenate([channel[start:stop] for start, stop in spans]))
        if not range_v:
            warnings.append(f"{name} is flat.")
        elif range_v < _IMPLAUSIBLE_RANGE_V:
            warnings.append(f"{name} spans only {range_v * 1e6:.2g} µV: its unit is wrong, or it is not connected.")
    warnings += unit_warnings(data)
    if glitches:
        warnings.append(glitches_mended(sorted(glitches), sfreq))

    signals = []
    for names in terms:
        first, *subtracted = (data[find_channel(name, labels)] for name in names)
        signals.append(first - sum(subtracted))
    return np.array(signals), spans, warnings


def good_spans(raw: Any, names: Sequence[str]) -> tuple[list[tuple[int, int]], list[int]]:
    """Return the spans in which these channels are good and unbroken, and the edges of the unbroken segments."""
    description = _describe(raw, names)
    return _spans_and_edges(description, np.isfinite(description.samples).all(axis=1))


def unbroken_spans(raw: Any, names: Sequence[str]) -> list[tuple[int, int]]:
    """Return the spans between breaks in which these channels are numbers. BAD spans are not left out."""
    description = _describe(raw, names)
    finite = np.isfinite(description.samples).all(axis=1)
    return unbroken_stretches(finite, _edges(description))


def _edges(description: Description) -> list[int]:
    n_samples = len(description.samples)
    return sorted({0, n_samples, *(gap.index for gap in description.gaps if 0 < gap.index < n_samples)})


def _spans_and_edges(description: Description, finite: np.ndarray) -> tuple[list[tuple[int, int]], list[int]]:
    good = finite.copy()
    for event in description.events:
        if event.marks_bad:
            good[event.span] = False
    edges = _edges(description)
    spans = usable_spans(edges, good, description.info.sfreq)
    if not spans:
        raise OculabError(
            "The Raw has no half second without a break, a BAD span or a value that is not a number. "
            "Check its annotations and these channels."
        )
    return spans, edges


def unit_warnings(signals: np.ndarray) -> list[str]:
    """Warn if (channels, samples) cannot be volts. No electrode changes by millivolts from sample to sample."""
    steps = np.abs(np.diff(signals[:, :_UNIT_TEST_SAMPLES]))
    steps = steps[np.isfinite(steps) & (steps > 0)]
    if len(steps) and np.median(steps) > _IMPLAUSIBLE_STEP_V:
        return ["The signals are too large to be volts. If they are microvolts, multiply them by 1e-6 first."]
    return []


def require_raw(raw: Any) -> None:
    if not isinstance(raw, mne.io.BaseRaw):
        raise OculabError(f"This takes an mne.io.Raw, not a {type(raw).__name__}. oculab.read_raw(path) makes one.")


def _channels_in(spec: str, raw: Any) -> list[str]:
    """Split "A:B" into its channels, unless the Raw has a channel of that very name."""
    require_raw(raw)
    if not isinstance(spec, str):
        raise OculabError(f'Give one channel by its name, or a difference of two as "A:B", not {spec!r}.')
    if spec in raw.ch_names:
        return [spec]
    if set(spec.split("-")) <= set(raw.ch_names):
        raise OculabError(f'There is no channel "{spec}". For a difference, write "{spec.replace("-", ":")}".')
    return [name.strip() for name in spec.split(":")]
