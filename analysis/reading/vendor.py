"""The formats that MNE reads."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from analysis.reading.recording import Event, Quality, Recording
from analysis.settings import ReadSettings
from protocols.eeg_format import EegFormat
from protocols.errors import OculabError
from protocols.rig import Rig
from protocols.streams import StreamInfo

FORMATS = {".vhdr": "BrainVision", ".edf": "EDF", ".bdf": "BDF", ".set": "EEGLAB", ".cnt": "Neuroscan", ".fif": "FIF"}
UNIT_FIX = "Give the true unit with --unit (V, mV, uV or nV)."
_BREAKS = ("boundary", "new segment", "bad_gap", "bad boundary", "edge boundary")


def format_of(path: Path) -> str | None:
    return FORMATS.get(Path(path.name.lower().removesuffix(".gz")).suffix)


def open_raw(path: Path, settings: ReadSettings) -> tuple[Any, list[str]]:
    """The file without its samples loaded, and MNE's complaints about its length."""
    if not (name := format_of(path)):
        hint = " For BrainVision, give the .vhdr file." * (path.suffix.lower() in (".eeg", ".dat", ".vmrk"))
        raise OculabError(f"{path} is of no known format. Known are .xdf, {', '.join(FORMATS)}.{hint}")
    try:
        with warnings.catch_warnings(record=True) as caught, mne.utils.use_log_level("warning"):
            warnings.simplefilter("always")
            if name == "Neuroscan":
                raw = mne.io.read_raw_cnt(path, data_format=settings.cnt_format)
            else:
                raw = mne.io.read_raw(path)
    except Exception as error:  # each of MNE's readers fails in its own way
        fix = "State its sample width with --cnt-format int16 or int32." if name == "Neuroscan" else "Export it again."
        raise OculabError(f"{path} cannot be read as a continuous {name} recording: {error}\n{fix}") from None
    signs = ("file size", "invalid tag", "truncat", "number of records")
    return raw, [
        f"Partial load: {item.message}" for item in caught if any(s in str(item.message).lower() for s in signs)
    ]


def read_vendor_file(path: Path, rig: Rig, settings: ReadSettings) -> Recording:
    raw, problems = open_raw(path, settings)
    sfreq, kinds = float(raw.info["sfreq"]), raw.get_channel_types()
    channels = [
        {"label": name, "unit": "V", "type": kind if kind in ("eeg", "eog") else "misc"}
        for name, kind in zip(raw.ch_names, kinds, strict=True)
    ]
    name = "BioSemi" if format_of(path) == "BDF" and "A3" in raw.ch_names else ""
    eeg = rig.eeg.replace(unit=settings.unit, scale=None)
    layout = EegFormat(StreamInfo(name, "EEG", channels, sfreq), eeg)
    neuroscan = format_of(path) == "Neuroscan"
    width = " Or its sample width is wrong: state it with --cnt-format." * neuroscan
    try:
        samples = raw.get_data(verbose="error")
    except (ValueError, OSError, RuntimeError) as error:
        raise OculabError(f"The samples of {path} cannot be read: {error}\nCopy or export it again.{width}") from None
    data = layout.as_recorded(samples.T)
    if neuroscan and settings.cnt_format != "int32" and _interleaved(data):
        raise OculabError(f"{path}: its samples alternate between two signals. Read it with --cnt-format int32.")
    edges = sorted({0, raw.n_times, *breaks(raw)})
    simulated = raw.info["description"] == "SIMULATED" or path.name.startswith("simulated-")
    quality = Quality(warnings=problems, gaps_s=[np.nan] * (len(edges) - 2), true_sfreq=sfreq)
    times = np.arange(raw.n_times) / sfreq
    recording = Recording(path, data, layout.ch_names, layout.kinds, sfreq, times, edges, rig, None, simulated)
    return replace(recording, quality=quality, events=_events(raw, samples), layout=layout)


def _events(raw: Any, samples: np.ndarray) -> list[Event]:
    """Annotations, and each new code on the trigger channel."""
    sfreq = raw.info["sfreq"]
    events = [
        Event(mark["description"], min(round((mark["onset"] - raw.first_time) * sfreq), raw.n_times - 1))
        for mark in raw.annotations
    ]
    for row in mne.pick_types(raw.info, stim=True)[-1:]:
        codes = np.nan_to_num(samples[row]).astype(int) % 256
        onsets = np.flatnonzero((np.diff(codes) != 0) & (codes[1:] > 0)) + 1
        events += [Event(str(codes[sample]), int(sample)) for sample in onsets]
    return events


def _interleaved(data: np.ndarray) -> bool:
    """32-bit samples read as 16-bit ones: every other sample of a channel is another channel's."""
    start = data[:, :20000]
    return bool(np.abs(start[:, 2:] - start[:, :-2]).sum() < 0.7 * np.abs(np.diff(start)).sum())


def breaks(raw: Any) -> list[int]:
    """The samples at which the recording was stopped and started again."""
    marks = [mark["onset"] for mark in raw.annotations if mark["description"].lower().startswith(_BREAKS)]
    samples = {round((onset - raw.first_time) * raw.info["sfreq"]) for onset in marks}
    return sorted(sample for sample in samples if 1 < sample < raw.n_times - 1)
