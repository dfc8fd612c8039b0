"""An `mne.io.Raw` that a user holds, by the same way in as a file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from analysis.eog.events import usable_spans
from analysis.glitches import glitches_mended, mend_glitches
from analysis.reading.description import Description
from analysis.reading.formats.through_mne import described
from analysis.reading.load import settled
from analysis.reading.recording import Recording
from analysis.reading.signals import to_recording
from analysis.settings import ReadSettings
from protocols.channels import find_channel
from protocols.errors import OculabError
from protocols.rig import load_rig

_NAME = Path("The Raw")


def _describe(raw: Any, names: Sequence[str] | None) -> Description:
    if not isinstance(raw, mne.io.BaseRaw):
        raise OculabError(f"This takes an mne.io.Raw, not a {type(raw).__name__}. oculab.read_raw(path) makes one.")
    rows = list(dict.fromkeys(find_channel(name, raw.ch_names) for name in names or raw.ch_names))
    part = mne.io.RawArray(raw.get_data(rows), mne.pick_info(raw.info, rows), raw.first_samp, verbose="error")
    for mark in raw.annotations:
        if (own := [name for name in mark.get("ch_names", ()) if name in part.ch_names]) or not mark.get("ch_names"):
            part.annotations.append(mark["onset"], mark["duration"], mark["description"], [own])
    return described(_NAME, "MNE", part, ["V"] * len(rows), [1.0] * len(rows))


def from_raw(raw: Any, names: Sequence[str] | None, settings: ReadSettings) -> Recording:
    found = _describe(raw, names)
    found.unit_hint = 'In Python, scale it to volts, or give settings={"read": {"unit": ...}}.'
    return settled(to_recording(found, load_rig(settings.rig), settings), settings)


def on_samples_of(original: Any, raw: Any) -> Any:
    """So that events found in one hold in the other."""
    moved = mne.io.RawArray(raw.get_data(), raw.info, original.first_samp, verbose="error")
    marks = raw.annotations
    return moved.set_annotations(mne.Annotations(marks.onset, marks.duration, marks.description), verbose="error")


def plain_signals(raw: Any, specs: Sequence[str]) -> tuple[np.ndarray, list[tuple[int, int]], list[str]]:
    """Each channel or A:B without its glitches, the unbroken spans that are good in all, and warnings."""
    known = getattr(raw, "ch_names", ())
    pairs = [[spec] if spec in known else [name.strip() for name in spec.split(":")] for spec in specs]
    found = _describe(raw, [name for pair in pairs for name in pair])
    data, sfreq, labels = found.samples.T, found.info.sfreq, found.info.labels
    good = np.isfinite(data).all(axis=0)
    for event in found.events:
        good[event.span] &= not event.marks_bad
    edges = sorted({0, *(gap.index for gap in found.gaps if 0 < gap.index < len(good)), len(good)})
    if not (spans := usable_spans(edges, good, sfreq)):
        raise OculabError("The Raw has no half second without a break, a BAD span or a value that is no number.")
    glitches = sorted({a + sample for a, b in spans for row in data for sample in mend_glitches(row[a:b])})
    problems = [f"{name} is marked bad, and was used as it is." for name in found.bads]
    problems += [f"{name} is flat." for name, row in zip(labels, data, strict=True) if not np.ptp(row[good])]
    problems += [glitches_mended(glitches, sfreq)] if glitches else []
    rows = [[data[find_channel(name, labels)] for name in pair] for pair in pairs]
    return np.array([row[0] - sum(row[1:]) for row in rows]), spans, problems
