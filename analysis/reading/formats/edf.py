"""EDF and BDF. MNE reads the samples; it knows few spellings of a unit, and takes every file for continuous."""

import math
import re
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import mne
import numpy as np

from analysis.reading.description import Description, Event, NoSamples
from analysis.reading.formats.text import decoded
from analysis.reading.formats.through_mne import breaks_among, described, reading
from protocols.errors import OculabError
from protocols.xdf.timing import Gap

_SCALED_BY_MNE = {b"uV": 1e-6, b"\xb5V": 1e-6, b"\x83\xcaV": 1e-6, b"mV": 1e-3}
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14(.*?)\x14\x00", re.DOTALL)
_TYPED = re.compile(r"(EEG|EOG|ECG|EMG|Resp|Temp|SaO2|Light|Sound|Event) ", re.IGNORECASE)
_NEW_EPOCH = 1 << 16  # of BioSemi's Status channel: the recording was paused before this sample


@dataclass(frozen=True)
class _Header:
    bdf: bool
    length: int
    records: int
    """-1 in a file that was never closed."""
    record_s: float
    labels: list[str]
    units: list[bytes]
    offsets: list[int]
    """Of each signal within a record, in bytes, and last the record's size."""


def read_edf(path: Path) -> Description:
    header = _header(path)
    name, signals = (
        "BDF" if header.bdf else "EDF",
        [i for i, label in enumerate(header.labels) if label not in _ANNOTATIONS],
    )
    if not signals:
        raise NoSamples(
            f"{path} has no signals, only annotations, as a scoring has. Give the recording that it belongs to."
        )
    present = (path.stat().st_size - header.length) // header.offsets[-1]
    if present < 1:
        raise NoSamples(f"{path} ends before its first whole record, so it holds no samples. Copy it again.")
    with reading(path, name), path.open("rb") as file:
        reader = mne.io.read_raw_bdf if header.bdf else mne.io.read_raw_edf
        source = path if path.suffix.lower() == f".{name.lower()}" else file
        raw = reader(source, encoding="latin1", preload=True).set_annotations(None)
        units = [decoded(header.units[i].replace(b"\x83\xca", b"u")) for i in signals]
        found = described(path, name, raw, units, [_SCALED_BY_MNE.get(header.units[i], 1.0) for i in signals])
    for channel in found.info.channels:
        typed = _TYPED.match(channel["label"])
        channel["type"] = typed[1] if typed else channel["type"].replace("eeg", "")
    a_record = len(found.samples) // present
    if header.records > present:
        found.partial(header.records * a_record)
    elif header.records != present:
        found.warnings.append(f"{path.name} was not closed properly. All of its {present} records were read.")
    _add_annotations(found, *_lists(path, header, present), a_record)
    if header.bdf and "A3" in raw.ch_names:  # BioSemi's sockets, which have no reference
        found.info = replace(found.info, name="BioSemi")
    if header.bdf and "Status" in raw.ch_names:
        begun = found.samples[:, raw.ch_names.index("Status")].astype(int) & _NEW_EPOCH
        found.gaps += [Gap(int(index) + 1, math.nan) for index in np.flatnonzero(np.diff(begun) > 0)]
    return found


def _header(path: Path) -> _Header:
    with path.open("rb") as file:
        head = file.read(256)
        try:
            length, count = int(head[184:192].strip(b"\0 ")), int(head[252:256].strip(b"\0 "))
            rest = file.read(256 * max(0, count))

            def fields(first: int, width: int) -> list[bytes]:
                return [rest[first * count + i * width :][:width].strip(b"\0 ") for i in range(count)]

            bdf = head[0] == 0xFF
            offsets = np.cumsum([0, *(int(text) * (2 + bdf) for text in fields(216, 8))]).tolist()
            records, record_s = int(head[236:244].strip(b"\0 ")), float(head[244:252].strip(b"\0 ").replace(b",", b"."))
            if length != 256 * (count + 1) or offsets[-1] <= 0:
                raise ValueError
        except ValueError:
            raise OculabError(
                f"{path} cannot be read as EDF or BDF: its header is damaged, or does not fit its number of signals. "
                "Copy it again, or export it anew."
            ) from None
    return _Header(bdf, length, records, record_s, [decoded(text) for text in fields(0, 16)], fields(96, 8), offsets)


def _lists(path: Path, header: _Header, present: int) -> tuple[np.ndarray, list[tuple[float, float, str]]]:
    """When each record began, and every annotation's onset, duration and text."""
    starts, marks = np.arange(present) * header.record_s, []
    spans = [span for span, label in zip(pairwise(header.offsets), header.labels, strict=True) if label in _ANNOTATIONS]
    with path.open("rb") as file:
        for record in range(present if spans else 0):
            starts[record] = starts[record - 1] + header.record_s if record else 0.0
            for signal, (first, last) in enumerate(spans):
                file.seek(header.length + record * header.offsets[-1] + first)
                for number, (onset, duration, texts) in enumerate(_LIST.findall(file.read(last - first))):
                    if signal == number == 0 and not texts.split(b"\x14")[0]:
                        starts[record] = float(onset)
                    marks += [(float(onset), float(duration or 0), decoded(t)) for t in texts.split(b"\x14") if t]
    return starts, marks


def _add_annotations(
    found: Description, starts: np.ndarray, marks: list[tuple[float, float, str]], a_record: int
) -> None:
    sfreq = found.info.sfreq
    pauses = np.diff(starts) - a_record / sfreq
    if not np.ptp(starts):  # some writers leave every record's time at zero
        starts, pauses = starts[0] + np.arange(len(starts)) * a_record / sfreq, pauses * 0
    found.gaps += [Gap(int(i + 1) * a_record, float(pauses[i])) for i in np.flatnonzero(np.abs(pauses) > 0.75 / sfreq)]

    def place(time: float) -> float:
        """What happened during a pause is put at its end."""
        record = max(0, int(np.maximum.accumulate(starts).searchsorted(time + 1e-9, "right")) - 1)
        return record * a_record + float(np.clip((time - starts[record]) * sfreq, 0, a_record))

    for onset, duration, text in marks:
        label, _, channel = text.partition("@@")  # as MNE writes an annotation of one channel
        channels = (channel,) if channel in found.info.labels else ()
        found.events.append(
            Event(label if channels else text, place(onset), place(onset + duration) - place(onset), channels)
        )
    found.gaps += breaks_among(found.events, sfreq)
    found.events = [event for event in found.events if event.label != "BAD_gap"]
