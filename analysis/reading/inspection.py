"""What is in a file, without judging whether it can be analysed."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.reading.load import locate
from analysis.reading.vendor import breaks, format_of, open_raw
from analysis.reading.xdf import read_task_log
from analysis.settings import ReadSettings
from protocols.errors import counted, listing
from protocols.session import SessionFolder
from protocols.xdf.read import XdfStream, read_xdf
from protocols.xdf.timing import clock_ranges, regular_timing, synchronized

COLUMNS = "file name type source_id n_channels channels units nominal_hz true_hz n_samples duration_s gaps clock_resets"


@dataclass(frozen=True)
class Inspection:
    streams: pd.DataFrame
    """One row a stream."""
    notes: list[str]
    problems: list[str]
    """What was lost or looks wrong."""


def inspect_path(path: Path, settings: ReadSettings) -> Inspection:
    path = locate(path)
    rows: list[tuple[object, ...]] = []
    notes: list[str] = []
    problems: list[str] = []
    for file in SessionFolder(path).recordings() if path.is_dir() else [path]:
        if file.suffix.lower() != ".xdf":
            rows.append(_vendor_row(file, settings, notes, problems))
            continue
        xdf = read_xdf(file)
        rows += [(file.name, *_stream_row(stream, problems)) for stream in xdf.streams]
        problems += [f"{file.name}: {problem}" for problem in xdf.problems]
        log = read_task_log(xdf)
        if header := log.header:
            label = "SIMULATED session" if header.simulated else "Session"
            notes.append(f"{label} {header.session} of participant {header.participant}, {header.protocol.task} task.")
            notes.append("Markers: " + _counted([marker.event for marker in log.markers]))
        problems += log.notes + [f"The recording lacks {counted(log.missing, 'marker')}."] * bool(log.missing)
    return Inspection(pd.DataFrame(rows, columns=COLUMNS.split()), notes, problems)


def _counted(names: list[str]) -> str:
    return listing((f"{count} {name}" for name, count in Counter(names).most_common()), 30)


def _stream_row(stream: XdfStream, problems: list[str]) -> tuple[object, ...]:
    info, times = stream.info, synchronized(stream)
    true_hz, gaps = np.nan, 0
    if info.format != "string" and (info.sfreq or info.type.lower() == "eeg") and len(times) > 2:
        timing = regular_timing(times)
        true_hz, gaps = timing.sfreq, len(timing.gaps)
        if gaps and info.type.lower() != "gaze":
            sizes = (f"{gap.size_s:+.3f} s at sample {gap.index}" for gap in timing.gaps)
            problems.append(f"'{info.name}' ({info.type}) has gaps or jumps: {listing(sizes, 5)}.")
    elif len(times) > 2 and info.format != "string" and np.ptp(times):
        true_hz = (len(times) - 1) / np.ptp(times)
    units = ", ".join(dict.fromkeys(channel["unit"] for channel in info.channels if "unit" in channel))
    labels = [label for label in info.labels if label]
    duration, resets = float(np.ptp(times)) if len(times) else 0.0, max(0, len(clock_ranges(stream)) - 1)
    return (
        info.name,
        info.type,
        info.source_id,
        len(info.channels),
        labels,
        units,
        info.sfreq,
        true_hz,
        len(times),
        duration,
        gaps,
        resets,
    )


def _vendor_row(file: Path, settings: ReadSettings, notes: list[str], problems: list[str]) -> tuple[object, ...]:
    raw, complaints = open_raw(file, settings)
    problems += complaints
    sfreq = raw.info["sfreq"]
    data = raw.get_data(stop=min(raw.n_times, round(60 * sfreq)), verbose="error")
    signals = [row for row, kind in enumerate(raw.get_channel_types()) if kind in ("eeg", "eog")]
    if flat := [raw.ch_names[row] for row in signals if not np.ptp(data[row])]:
        problems.append(f"Flat in the first minute: {listing(flat, 20)}.")
    if signals:
        notes.append(f"A typical channel's standard deviation is {np.median(data[signals].std(axis=1)) * 1e6:.3g} µV.")
    notes.append("Annotations: " + _counted(list(raw.annotations.description)))
    name, count = format_of(file), len(raw.ch_names)
    return (
        file.name,
        name,
        "EEG",
        "",
        count,
        raw.ch_names,
        "V",
        sfreq,
        np.nan,
        raw.n_times,
        raw.n_times / sfreq,
        len(breaks(raw)),
        0,
    )
