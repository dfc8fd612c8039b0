"""Read BrainVision files.

The header is first checked against the size of the data file. MNE then reads the samples through a simplified copy
of the header.
"""

import re
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import mne

from analysis.reading.description import Description
from analysis.reading.formats.multiplexing import likelier_count
from analysis.reading.formats.text import decoded
from analysis.reading.formats.through_mne import describe_raw, reading
from protocols.errors import OculabError
from protocols.rig.units import volts_per

NAME = "BrainVision"
_DTYPES = {"INT_16": "<i2", "INT_32": "<i4", "IEEE_FLOAT_32": "<f4"}
_COMPANION_SUFFIXES = {"DataFile": (".eeg", ".dat", ".seg"), "MarkerFile": (".vmrk", ".amrk")}
_CHANNEL_SECTION = re.compile(r"(?<=\[Channel Infos\]).*?(?=^\[|\Z)", re.DOTALL | re.MULTILINE)
_CHANNEL_LINE = re.compile(
    r"^(?P<key>Ch\d+)=(?P<label>[^,\n]*),(?P<reference>[^,\n]*),?(?P<resolution>[^,\n]*),?(?P<unit>[^,\n]*).*$",
    re.MULTILINE,
)
_SCRAMBLED_ADVICE = (
    "Its channels would be scrambled. Use the header as it was recorded; to drop a channel, list it in "
    "eeg.ignore of a rig file, and give that with --rig."
)


class _Sections(NamedTuple):
    """The text of a header, split around the lines of its section [Channel Infos]."""

    before: str
    channels: str
    after: str


def read_brainvision(path: Path) -> Description:
    """Read the recording whose header (.vhdr or .ahdr) is `path`."""
    header = decoded(path.read_bytes())
    notes: list[str] = []
    data_file = _find_companion(path, header, "DataFile", notes)
    marker_file = _find_companion(path, header, "MarkerFile", notes)
    if not data_file:
        named = _value(header, "DataFile") or "no data file"
        raise OculabError(
            f"The samples of {path} are missing: it names {named}, and there is "
            f"no {path.stem}.eeg either. Copy the .eeg and .vmrk files beside it."
        )
    sections = _split_header(header)
    channel_lines = list(_CHANNEL_LINE.finditer(sections.channels))
    n_channels = _checked_channel_count(path, header, len(channel_lines))
    expected_samples = _checked_sample_count(path, header, data_file, n_channels)

    with tempfile.TemporaryDirectory() as scratch, reading(path, NAME) as caught:
        copy = Path(scratch, f"copy{path.suffix.lower()}")
        _write_simplified_copy(copy, sections, data_file, marker_file)
        raw = mne.io.read_raw_brainvision(copy, misc=[])
        description = describe_raw(path, NAME, raw, units=[""] * len(raw.ch_names), applied=[], caught=caught)
    _restore_channels(description, channel_lines)
    _add_filters(description, path)

    description.notes += notes
    if _value(header, "MarkerFile") and not marker_file:
        description.warnings.append(
            f"The marker file of {path.name} is missing, so its events and pauses are not known."
        )
    if expected_samples > len(description.samples):
        description.warnings.clear()
        description.warn_of_partial_load(expected_samples)
    return description


def _write_simplified_copy(copy: Path, sections: _Sections, data_file: Path, marker_file: Path | None) -> None:
    """Write a header, and a marker file beside it, that MNE is sure to accept.

    MNE knows only a few spellings of each unit, and accepts no label twice. So in the copy every unit is volts, and
    every label is the channel's key, such as Ch1.
    """
    marker_name = ""
    if marker_file:
        marker_copy = copy.with_suffix(".vmrk")
        markers = _with_common_infos(decoded(marker_file.read_bytes()), Codepage="UTF-8")
        marker_copy.write_text(markers, encoding="utf-8")
        marker_name = marker_copy.name
    before = _with_common_infos(
        sections.before, Codepage="UTF-8", DataFile=str(data_file.resolve()), MarkerFile=marker_name
    )
    channels = _CHANNEL_LINE.sub(r"\g<key>=\g<key>,\g<reference>,\g<resolution>,V", sections.channels)
    after = sections.after.partition("[Comment]")[0]
    copy.write_text(before + channels + after, encoding="utf-8")


def _restore_channels(description: Description, channel_lines: list[re.Match[str]]) -> None:
    """Give the channels their true labels and units again, and scale their samples by those units."""
    label_of = {line["key"]: line["label"].replace(r"\1", ",") for line in channel_lines}  # \1 stands for a comma.
    unit_of = {line["key"]: line["unit"].strip() or "µV" for line in channel_lines}
    description.positions = {label_of[key]: position for key, position in description.positions.items()}
    for channel in description.info.channels:
        key = channel["label"]
        channel.update(label=label_of[key], unit=unit_of[key], type="")
    description.applied = [volts_per(channel["unit"]) or 1.0 for channel in description.info.channels]
    description.samples *= description.applied


def _add_filters(description: Description, path: Path) -> None:
    """Take the filters from the header's comment. MNE reads that only in the header as it is, and may refuse it."""
    with suppress(OculabError), reading(path, NAME):
        stated = mne.io.read_raw_brainvision(path).info
        with description.mne_info._unlock():
            description.mne_info.update(highpass=stated["highpass"], lowpass=stated["lowpass"])
        description.highpass_hz = float(stated["highpass"])


def _value(header: str, key: str) -> str:
    """Return the value of the line `key=value`, or an empty text if there is none."""
    match = re.search(rf"^{key}\s*=(.*)$", header, re.MULTILINE | re.IGNORECASE)
    return match[1].strip() if match else ""


def _whole_number(header: str, key: str) -> int:
    """Return the value of a key as a number, or 0 if it is missing or is not a whole number."""
    text = _value(header, key)
    return int(text) if text.isdecimal() else 0


def _with_common_infos(text: str, **values: str) -> str:
    """Set keys in the section [Common Infos] of a header or marker file."""
    keys = "|".join(values)
    text = re.sub(rf"^({keys})\s*=.*\n?", "", text, flags=re.MULTILINE | re.IGNORECASE)
    lines = "".join(f"\n{key}={value}" for key, value in values.items())
    # The replacement is a function so that backslashes in a path are not read as escapes.
    return re.sub(r"\[Common Infos\]", lambda _: f"[Common Infos]{lines}", text, count=1, flags=re.IGNORECASE)


def _split_header(header: str) -> _Sections:
    match = _CHANNEL_SECTION.search(header)
    if not match:
        return _Sections(header, "", "")
    return _Sections(header[: match.start()], match[0], header[match.end() :])


def _find_companion(path: Path, header: str, key: str, notes: list[str]) -> Path | None:
    """Find the data file or marker file that the header names under `key`.

    After the files were renamed, that one is not there, or is another header's. The one with the header's own name is
    then taken.
    """
    named = _value(header, key).replace("$b", path.stem).replace("\\", "/")
    neighbours = {other.name.lower(): other for other in path.parent.iterdir()}
    found: Path | None = path.parent / named
    if not named or not (path.parent / named).is_file():
        found = neighbours.get(named.rpartition("/")[2].lower())
    if found:
        namesake = neighbours.get((path.stem + found.suffix).lower())
        owner = neighbours.get((found.stem + path.suffix).lower())
        if not namesake or not owner or owner.name.lower() == path.name.lower():
            return found
        notes.append(f"{path.name} names {named}, which belongs to {owner.name}. {namesake.name} was used instead.")
        return namesake
    for suffix in _COMPANION_SUFFIXES[key]:
        namesake = neighbours.get(path.stem.lower() + suffix)
        if namesake:
            if named:
                notes.append(
                    f"{path.name} names {named}, which is not there. {namesake.name}, which lies beside it, was used."
                )
            return namesake
    return None


def _checked_channel_count(path: Path, header: str, n_listed: int) -> int:
    """Return the number of channels in the data file, if the header lists as many as it states."""
    n_stated = _whole_number(header, "NumberOfChannels")
    if not n_listed:
        raise OculabError(f"{path} lists no channels, so it is not a complete BrainVision header. Copy it again.")
    if n_listed != n_stated:
        raise OculabError(f"{path} says that it has {n_stated} channels, and lists {n_listed}. {_SCRAMBLED_ADVICE}")
    if path.suffix.lower() == ".ahdr":
        return n_stated + 1  # Its data file has one channel that the header does not list.
    return n_stated


def _checked_sample_count(path: Path, header: str, data_file: Path, n_channels: int) -> int:
    """Return how many samples there should be, or 0 if that is not known.

    Raise an error if the data file does not fit the header in a way that would mix up the channels.
    """
    n_stated = _whole_number(header, "DataPoints")
    dtype = _DTYPES.get(_value(header, "BinaryFormat").upper())
    if not dtype or _value(header, "DataFormat") != "BINARY":
        return n_stated
    file_bytes = data_file.stat().st_size
    value_bytes = int(dtype[-1])
    n_found, spare_bytes = divmod(file_bytes, n_channels * value_bytes)
    stated_length = f" of {n_stated} samples (DataPoints)" if n_stated else ""
    mismatch = (
        f"{path} describes {n_channels} channels{stated_length}, "
        f"which does not fit the {file_bytes:,} bytes of {data_file.name}."
    )
    channel_bytes = n_stated * value_bytes
    if _value(header, "DataOrientation").upper() == "VECTORIZED":
        if spare_bytes or (n_stated and n_found != n_stated):
            raise OculabError(
                f"{mismatch} It stores one channel after another, so they would be scrambled. Copy it again."
            )
    elif n_stated and n_found > n_stated and file_bytes % channel_bytes == 0:
        raise OculabError(f"{mismatch} That is {file_bytes // channel_bytes} channels. {_SCRAMBLED_ADVICE}")
    elif spare_bytes or n_found != n_stated:
        n_likelier = likelier_count(data_file, dtype, n_channels)
        if n_likelier:
            raise OculabError(
                f"{path} describes {n_channels} channels, but the samples in {data_file.name} come in frames of "
                f"{n_likelier}. {_SCRAMBLED_ADVICE}"
            )
    n_begun = n_found + 1 if spare_bytes else n_found
    return max(n_stated, n_begun)
