"""Read EDF and BDF files.

MNE reads the samples. The header and the annotations are also read here, because MNE knows only a few spellings of
each unit, and treats every file as continuous.
"""

import math
import re
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from analysis.reading.description import GAP_LABEL, Description, Event, NoSamples
from analysis.reading.formats.names import is_eyelink_file
from analysis.reading.formats.text import decoded
from analysis.reading.formats.through_mne import breaks_among, describe_raw, reading
from protocols.errors import OculabError
from protocols.rig.channels import canonical, is_site
from protocols.signals.trigger_lines import mostly_constant
from protocols.xdf.timing import Gap

# A header has one block about the file, and then as many bytes again for each signal.
_BLOCK_BYTES = 256
# These fields are in the first block.
_HEADER_BYTES = slice(184, 192)
_N_RECORDS = slice(236, 244)
_RECORD_DURATION = slice(244, 252)
_N_SIGNALS = slice(252, 256)
# These fields are there for each signal. Each is given as the bytes per signal before it, and its width in bytes.
_LABEL = (0, 16)
_TRANSDUCER = (16, 80)
_UNIT = (96, 8)
_SAMPLES_PER_RECORD = (216, 8)
_PADDING = b"\0 "

_SHIFT_JIS_MU = b"\x83\xca"
_SCALED_BY_MNE = {b"uV": 1e-6, b"\xb5V": 1e-6, _SHIFT_JIS_MU + b"V": 1e-6, b"mV": 1e-3}
_TYPE_PREFIX = re.compile(r"(EEG|EOG|ECG|EMG|Resp|Temp|SaO2|Light|Sound|Event) ", re.IGNORECASE)
_ANNOTATION_LABELS = ("EDF Annotations", "BDF Annotations")
# A time-stamped annotation list of EDF+ has an onset, perhaps a duration, and texts that are separated by \x14.
_ANNOTATION_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14(.*?)\x14\x00", re.DOTALL)
_MIN_PAUSE_SAMPLES = 0.75  # A record that starts further than this from the end of the last one follows a gap.
_NEW_EPOCH_BIT = 1 << 16  # In BioSemi's Status channel, this bit rises at the first sample after a pause.


@dataclass(frozen=True)
class _Header:
    """The parts of the header that are needed here. The data follow it in records of equal size."""

    is_bdf: bool
    n_bytes: int
    n_records: int
    """This is -1 in a file that was never closed."""
    record_s: float
    labels: list[str]
    transducers: list[bytes]
    units: list[bytes]
    offsets: list[int]
    """Where each signal begins within a record, in bytes, followed by the size of a record."""

    @property
    def record_bytes(self) -> int:
        return self.offsets[-1]


class _Annotation(NamedTuple):
    onset_s: float
    duration_s: float
    text: str


def read_edf(path: Path) -> Description:
    """Read an EDF or BDF file. The header decides which of the two it is, not the extension."""
    if is_eyelink_file(path):
        raise NoSamples(f"{path} is an EyeLink's file of gaze, which only shares its extension with EDF. Give the EEG.")
    header = _read_header(path)
    signals = [index for index, label in enumerate(header.labels) if label not in _ANNOTATION_LABELS]
    if not signals:
        raise NoSamples(
            f"{path} has no signals, only annotations, as a scoring has. Give the recording that it belongs to."
        )
    n_records = (path.stat().st_size - header.n_bytes) // header.record_bytes
    if n_records < 1:
        raise NoSamples(f"{path} ends before its first whole record, so it holds no samples. Copy it again.")

    description = _read_signals(path, header, signals)
    record_samples = len(description.samples) // n_records
    if header.n_records > n_records:
        description.warn_of_partial_load(header.n_records * record_samples)
    elif header.n_records != n_records:
        description.warnings.append(f"{path.name} was not closed properly. All of its {n_records} records were read.")
    record_starts_s, annotations = _read_annotations(path, header, n_records)
    _add_gaps_and_events(description, record_starts_s, annotations, record_samples)
    if header.is_bdf:
        _add_biosemi_details(description, header)
    return description


def _read_signals(path: Path, header: _Header, signals: list[int]) -> Description:
    """Read the samples through MNE, and take the units and channel types from the header."""
    name = "BDF" if header.is_bdf else "EDF"
    with reading(path, name):
        raw = _read_raw(path, header)
        units = [decoded(header.units[index].replace(_SHIFT_JIS_MU, b"u")) for index in signals]
        applied = [_SCALED_BY_MNE.get(header.units[index], 1.0) for index in signals]
        description = describe_raw(path, name, raw, units, applied)
        _hold_slower_codes(description, header, signals)
    for channel in description.info.channels:
        prefix = _TYPE_PREFIX.match(channel["label"])
        # "eeg" is only MNE's default, so it says nothing about the channel.
        channel["type"] = prefix[1] if prefix else channel["type"].replace("eeg", "")
    return description


def _read_raw(path: Path, header: _Header, only: list[str] | None = None) -> Any:
    """Read all signals, or `only` those with these labels, at the rate of the fastest among them."""
    reader = mne.io.read_raw_bdf if header.is_bdf else mne.io.read_raw_edf
    with path.open("rb") as file:
        # MNE refuses a path with the other format's extension, but accepts the open file.
        source = path if path.suffix.lower() == (".bdf" if header.is_bdf else ".edf") else file
        # In an EDF, MNE cuts the decimals off a trigger channel, so that a code of 100.999 becomes 100.
        stim_channel = "auto" if header.is_bdf else None
        raw = reader(source, encoding="latin1", stim_channel=stim_channel, include=only, preload=True)
    return raw.set_annotations(None)


def _hold_slower_codes(description: Description, header: _Header, signals: list[int]) -> None:
    """Let a slower channel of codes keep each value until the next. MNE resamples it as a wave, which then rings."""
    sizes = np.diff(header.offsets)[signals]
    labels = description.info.labels
    n_samples = len(description.samples)
    for size in np.unique(sizes)[:-1]:
        slower = [label for label, own in zip(labels, sizes, strict=True) if own == size and label in header.labels]
        candidates = [label for label in slower if not is_site(canonical(label))]
        if not candidates:
            continue
        raw = _read_raw(description.path, header, candidates)
        for label, values in zip(raw.ch_names, raw.get_data(), strict=True):
            if mostly_constant(values):
                description.samples[:, labels.index(label)] = values[np.arange(n_samples) * len(values) // n_samples]


def _add_biosemi_details(description: Description, header: _Header) -> None:
    """Recognise a BioSemi amplifier, and add the pauses that a Status channel shows."""
    labels = description.info.labels
    if "A3" in labels:  # This is the name of one of BioSemi's sockets, which are recorded without a reference.
        description.info = replace(description.info, name="BioSemi")
    description.may_lack_reference = header.transducers[0].startswith(b"Active Electrode")
    if "Status" in labels:
        new_epoch = description.samples[:, labels.index("Status")].astype(int) & _NEW_EPOCH_BIT
        rises = np.flatnonzero(np.diff(new_epoch) > 0) + 1
        description.gaps += [Gap(int(sample), math.nan) for sample in rises]


def _read_header(path: Path) -> _Header:
    try:
        return _parse_header(path)
    except ValueError:
        raise OculabError(
            f"{path} cannot be read as EDF or BDF: its header is damaged, or does not fit its number of signals. "
            "Copy it again, or export it anew."
        ) from None


def _parse_header(path: Path) -> _Header:
    """Parse the header, and raise a ValueError if it makes no sense."""
    with path.open("rb") as file:
        first_block = file.read(_BLOCK_BYTES)
        n_bytes = int(first_block[_HEADER_BYTES].strip(_PADDING))
        n_signals = int(first_block[_N_SIGNALS].strip(_PADDING))
        signal_blocks = file.read(_BLOCK_BYTES * max(0, n_signals))

    def per_signal(bytes_before: int, width: int) -> list[bytes]:
        starts = (bytes_before * n_signals + index * width for index in range(n_signals))
        return [signal_blocks[start : start + width].strip(_PADDING) for start in starts]

    is_bdf = first_block[0] == 0xFF
    sample_bytes = 3 if is_bdf else 2
    signal_bytes = [int(text) * sample_bytes for text in per_signal(*_SAMPLES_PER_RECORD)]
    header = _Header(
        is_bdf=is_bdf,
        n_bytes=n_bytes,
        n_records=int(first_block[_N_RECORDS].strip(_PADDING)),
        record_s=float(first_block[_RECORD_DURATION].strip(_PADDING).replace(b",", b".")),
        labels=[decoded(text) for text in per_signal(*_LABEL)],
        transducers=per_signal(*_TRANSDUCER),
        units=per_signal(*_UNIT),
        offsets=np.cumsum([0, *signal_bytes]).tolist(),
    )
    if n_bytes != _BLOCK_BYTES * (n_signals + 1) or header.record_bytes <= 0:
        raise ValueError("The sizes in the header do not agree.")
    return header


def _read_annotations(path: Path, header: _Header, n_records: int) -> tuple[np.ndarray, list[_Annotation]]:
    """Return the time in seconds at which each record began, and all annotations."""
    starts_s = np.arange(n_records) * header.record_s
    signal_spans = zip(pairwise(header.offsets), header.labels, strict=True)
    annotation_spans = [span for span, label in signal_spans if label in _ANNOTATION_LABELS]
    annotations: list[_Annotation] = []
    if not annotation_spans:
        return starts_s, annotations
    with path.open("rb") as file:
        for record in range(n_records):
            starts_s[record] = starts_s[record - 1] + header.record_s if record else 0.0
            for signal_index, (first, last) in enumerate(annotation_spans):
                file.seek(header.n_bytes + record * header.record_bytes + first)
                lists = _ANNOTATION_LIST.findall(file.read(last - first))
                for list_index, (onset, duration, joined_texts) in enumerate(lists):
                    texts = joined_texts.split(b"\x14")
                    # In EDF+, a record's very first annotation has no text, and gives the time of the record.
                    if signal_index == 0 and list_index == 0 and not texts[0]:
                        starts_s[record] = float(onset)
                    for text in filter(None, texts):
                        annotations.append(_Annotation(float(onset), float(duration or 0), decoded(text)))
    return starts_s, annotations


def _add_gaps_and_events(
    description: Description, starts_s: np.ndarray, annotations: list[_Annotation], record_samples: int
) -> None:
    """Add a gap for each pause between two records, and an event for each annotation."""
    sfreq = description.info.sfreq
    if np.ptp(starts_s):
        pauses_s = np.diff(starts_s) - record_samples / sfreq
        for record in np.flatnonzero(np.abs(pauses_s) > _MIN_PAUSE_SAMPLES / sfreq):
            description.gaps.append(Gap(int(record + 1) * record_samples, float(pauses_s[record])))
    else:
        # Some programs leave the time of every record at zero.
        starts_s = starts_s[0] + np.arange(len(starts_s)) * record_samples / sfreq
    ascending_starts_s = np.maximum.accumulate(starts_s)

    def sample_at(time_s: float) -> float:
        """Convert a time to a sample. A time within a pause is moved to the end of the pause."""
        record = max(0, int(ascending_starts_s.searchsorted(time_s + 1e-9, "right")) - 1)
        within_record = np.clip((time_s - starts_s[record]) * sfreq, 0, record_samples)
        return record * record_samples + float(within_record)

    for onset_s, duration_s, text in annotations:
        onset = sample_at(onset_s)
        length = sample_at(onset_s + duration_s) - onset
        label, _, channel = text.partition("@@")  # MNE writes an annotation of one channel as label@@channel.
        if channel in description.info.labels:
            description.events.append(Event(label, onset, length, (channel,)))
        else:
            description.events.append(Event(text, onset, length))
    description.gaps += breaks_among(description.events, sfreq)
    description.events = [event for event in description.events if event.label != GAP_LABEL]
