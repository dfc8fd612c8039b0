"""The text files of the OpenBCI GUI and of muse-lsl."""

import re
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.reading.description import Description, Event, NoSamples
from analysis.reading.formats.text import decoded, numbers, split_table
from protocols.errors import OculabError, listing
from protocols.streams import StreamInfo
from protocols.xdf.timing import Gap, regular_timing

_MUSE_SITES, _MUSE_HZ = {"TP9", "AF7", "AF8", "TP10"}, 256.0
_BOARD_SIZES = (16, 8, 4)
_PAUSE_S = 0.5  # OpenBCI's stamps are those of arrival, so only a long silence shows in them
_UNIX_TIMES = (1e9, 4e9)


def read_headband(path: Path) -> Description | None:
    """None for any other text."""
    with path.open("rb") as file:
        start = decoded(file.read(4000)).lstrip().lower()
    if re.match(r'"?%(openbci|obci)', start):
        return _openbci(path, decoded(path.read_bytes()).split("\n"))
    if re.search(r"\btimestamps\b", start.partition("\n")[0]):
        return _muse(path, decoded(path.read_bytes()).split("\n"))
    return None


def _openbci(path: Path, lines: list[str]) -> Description:
    comments = "\n".join(line for line in lines[:20] if line.lstrip(' "').startswith("%"))
    rate, count = (re.search(rf"{key}\s*=\s*(\d+(\.\d+)?)", comments) for key in ("Sample Rate", "Number of channels"))
    if not rate or not float(rate[1]):
        raise OculabError(f"{path} lacks its line '%Sample Rate = 250 Hz'. Put it back, with the board's true rate.")
    table, cut = split_table(path, [line for line in lines if not line.lstrip(' "').startswith("%")])
    if str(table.iloc[0, 0]).strip().lower() == "sample index":
        names, table = [str(name).strip() for name in table.iloc[0]], table.iloc[1:]
    else:  # before version 5 there are no titles: the index, the electrodes, three more, and any times
        size = int(float(count[1])) if count else next((n for n in _BOARD_SIZES if n < table.shape[1]), 0)
        names = ["Sample Index", *(f"EXG Channel {n}" for n in range(size)), *(f"Accel Channel {n}" for n in range(3))]
        names = (names + ["Other"] * table.shape[1])[: table.shape[1]]
        if str(table.iloc[0, -1]).strip().isdecimal() and len(str(table.iloc[0, -1]).strip()) == 13:
            names[-1] = "Timestamp"
    kept = [i for i, name in enumerate(names) if re.match("EXG|Accel|Analog|Digital", name)]
    if not any(names[i].startswith("EXG") for i in kept):
        raise NoSamples(f"{path} has no EXG channels. Give the OpenBCI-RAW file of the session.")
    channels = [
        {"label": names[i]} | ({"type": "EEG", "unit": "uV"} if names[i].startswith("EXG") else {"type": "AUX"})
        for i in kept
    ]
    info = StreamInfo("", "EEG", channels, float(rate[1]))
    found = Description(path, "OpenBCI", info, numbers(path, table.iloc[:, kept]))
    found.gaps = _skipped(numbers(path, table.iloc[:, [0]])[:, 0], info.sfreq)
    if "Timestamp" in names:
        stamps = _seconds(path, table, names.index("Timestamp"))
        pauses = [gap for gap in regular_timing(stamps).gaps if abs(gap.size_s) > _PAUSE_S]
        found.gaps, found.date = pauses + found.gaps, _date(stamps[0])
    if "Marker Channel" in names:
        found.events = _markers(table.iloc[:, names.index("Marker Channel")])
    exg = [column for column, channel in enumerate(channels) if channel["type"] == "EEG"]
    if not found.samples[0, exg].any() and np.abs(found.samples[1, exg]).max() > 1000:
        found.samples[0] = found.samples[1]
        found.notes.append("The board's first sample is all zeros, and was replaced by its second.")
    return _with_cut(found, cut)


def _skipped(index: np.ndarray, sfreq: float) -> list[Gap]:
    """Where the packets' counter, which wraps, takes a step that it does not usually take."""
    steps = np.diff(index)
    usual = [step for step, share in pd.Series(steps).value_counts(normalize=True).items() if share > 0.2]
    if not usual or max(usual) <= 0:
        return []
    # A counter wraps at its highest value, to one of its lowest.
    wraps = (index[:-1] >= index.max() - (max(usual) - 1)) & (index[1:] <= index.min() + 1)
    lost = np.where(steps < 0, steps + np.ptp(index) + 1, steps) / np.mean(usual) - 1
    return [Gap(int(i) + 1, float(lost[i]) / sfreq) for i in np.flatnonzero(~np.isin(steps, usual) & ~wraps)]


def _muse(path: Path, lines: list[str]) -> Description:
    table, cut = split_table(path, lines)
    names, table = ["" if pd.isna(name) else name.strip() for name in table.iloc[0]], table.iloc[1:]
    lowered = [name.lower() for name in names]
    if "timestamps" not in lowered or not _MUSE_SITES & {name.upper() for name in names}:
        raise NoSamples(
            f"{path} has the columns {listing(names)}, not a Muse's electrodes and timestamps. Give its EEG file."
        )
    stamps = _seconds(path, table, lowered.index("timestamps"))
    kept = [i for i, name in enumerate(names) if name and not re.match("timestamps|marker", name, re.IGNORECASE)]
    channels = [
        {"label": names[i], "type": "EEG" if names[i].upper() in _MUSE_SITES else "AUX", "unit": "uV"} for i in kept
    ]
    timing = regular_timing(stamps)
    if not timing.sfreq or len(np.unique(stamps)) < len(stamps) / 24:
        raise OculabError(f"The time stamps of {path} have lost their decimals. Use the file as it was recorded.")
    sfreq = _MUSE_HZ if abs(timing.sfreq / _MUSE_HZ - 1) < 0.01 else float(f"{timing.sfreq:.4g}")
    found = Description(path, "muse-lsl", StreamInfo("", "EEG", channels, sfreq), numbers(path, table.iloc[:, kept]))
    events = [
        event for i, name in enumerate(lowered) if name.startswith("marker") for event in _markers(table.iloc[:, i])
    ]
    return _with_cut(
        replace(found, gaps=timing.gaps, events=events, true_sfreq=timing.sfreq, date=_date(stamps[0])), cut
    )


def _seconds(path: Path, table: pd.DataFrame, column: int) -> np.ndarray:
    """Unix times come in seconds or in milliseconds."""
    stamps = numbers(path, table.iloc[:, [column]])[:, 0]
    if not (known := np.isfinite(stamps)).all():
        raise OculabError(f"Sample {known.argmin() + 1} of {path} has no time stamp. Delete that line.")
    return stamps / 1000 if stamps[0] > 100 * _UNIX_TIMES[0] else stamps


def _markers(column: pd.Series) -> list[Event]:
    labels = column.fillna("0").str.strip().str.replace(r"^(-?\d+)\.0*$", r"\1", regex=True).to_numpy()
    return [Event(labels[index], int(index)) for index in np.flatnonzero(labels != "0")]


def _date(stamp: float) -> datetime | None:
    return datetime.fromtimestamp(stamp, UTC) if _UNIX_TIMES[0] < stamp < _UNIX_TIMES[1] else None


def _with_cut(found: Description, cut: bool) -> Description:
    found.warnings += [f"Partial load: {found.path.name} ends in the middle of a line."] * cut
    return found
