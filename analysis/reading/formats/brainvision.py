"""BrainVision. MNE is shown a tidy copy of the header, once that has been held against the data."""

import re
import tempfile
from pathlib import Path

import mne

from analysis.reading.description import Description
from analysis.reading.formats.multiplexing import likelier_count
from analysis.reading.formats.text import decoded
from analysis.reading.formats.through_mne import described, reading
from protocols.errors import OculabError
from protocols.units import volts_per

NAME = "BrainVision"
_DTYPES = {"INT_16": "<i2", "INT_32": "<i4", "IEEE_FLOAT_32": "<f4"}
_COMPANIONS = {"DataFile": (".eeg", ".dat", ".seg"), "MarkerFile": (".vmrk", ".amrk")}
_CHANNEL = re.compile(r"^(Ch\d+=)([^,\n]*),([^,\n]*),?([^,\n]*),?([^,\n]*).*$", re.MULTILINE)


def read_brainvision(path: Path) -> Description:
    header, notes = decoded(path.read_bytes()), list[str]()
    data, marks = (_companion(path, header, key, notes) for key in _COMPANIONS)
    if not data:
        raise OculabError(
            f"The samples of {path} are missing: it names {_value(header, 'DataFile') or 'no data file'}, and there is "
            f"no {path.stem}.eeg either. Copy the .eeg and .vmrk files beside it."
        )
    before, channels, after = _around_channels(header)
    rows = _CHANNEL.findall(channels)
    expected = _check_size(path, header, data, len(rows))
    # MNE knows a few spellings of a unit, and no name twice. So every unit is volts to it, and names are numbers.
    plain = _CHANNEL.sub(lambda row: f"{row[1]}{row[1][:-1]},{row[3]},{row[4]},V", channels)
    with tempfile.TemporaryDirectory() as scratch, reading(path, NAME) as caught:
        copy = Path(scratch, f"copy{path.suffix.lower()}")
        if marks:
            copy.with_suffix(".vmrk").write_text(_set(decoded(marks.read_bytes()), Codepage="UTF-8"), encoding="utf-8")
        files = {"DataFile": str(data.resolve()), "MarkerFile": "copy.vmrk" if marks else ""}
        copy.write_text(_set(before, Codepage="UTF-8", **files) + plain + after.partition("[Comment]")[0], "utf-8")
        raw = mne.io.read_raw_brainvision(copy, misc=[])
        found = described(path, NAME, raw, [""] * len(raw.ch_names), [], caught)
    _name_channels(found, {row[0][:-1]: (row[1].replace(r"\1", ","), row[4].strip() or "µV") for row in rows})
    found.notes += notes
    if _value(header, "MarkerFile") and not marks:
        found.warnings.append(f"The marker file of {path.name} is missing, so its events and pauses are not known.")
    if expected and expected > len(found.samples):
        found.warnings.clear()
        found.partial(expected)
    return found


def _name_channels(found: Description, rows: dict[str, tuple[str, str]]) -> None:
    found.positions = {rows[number][0]: place for number, place in found.positions.items()}
    for channel in found.info.channels:
        channel["label"], channel["unit"] = rows[channel["label"]]
        channel["type"] = ""
    found.applied = [volts_per(channel["unit"]) or 1.0 for channel in found.info.channels]
    found.samples *= found.applied


def _value(header: str, key: str) -> str:
    found = re.search(rf"^{key}\s*=(.*)$", header, re.MULTILINE | re.IGNORECASE)
    return found[1].strip() if found else ""


def _set(text: str, **values: str) -> str:
    text = re.sub(rf"^({'|'.join(values)})\s*=.*\n?", "", text, flags=re.MULTILINE | re.IGNORECASE)
    lines = "".join(f"\n{key}={value}" for key, value in values.items())
    return re.sub(r"\[Common Infos\]", lambda _: f"[Common Infos]{lines}", text, count=1, flags=re.IGNORECASE)


def _around_channels(header: str) -> tuple[str, str, str]:
    found = re.search(r"(?<=\[Channel Infos\]).*?(?=^\[|\Z)", header, re.DOTALL | re.MULTILINE)
    return (header[: found.start()], found[0], header[found.end() :]) if found else (header, "", "")


def _companion(path: Path, header: str, key: str, notes: list[str]) -> Path | None:
    """The file that the header names, or else the one of the header's own name, as after a renaming."""
    named = _value(header, key).replace("$b", path.stem).replace("\\", "/")
    beside = {other.name.lower(): other for other in path.parent.iterdir()}
    if named and (exact := path.parent / named).is_file():
        return exact
    if found := beside.get(named.rpartition("/")[2].lower()):
        return found
    found = next(filter(None, (beside.get(path.stem.lower() + suffix) for suffix in _COMPANIONS[key])), None)
    if found and named:
        notes.append(f"{path.name} names {named}, which is not there. {found.name}, which lies beside it, was used.")
    return found


def _check_size(path: Path, header: str, data: Path, listed: int) -> int:
    """Returns how many samples there should be, or 0 where nothing says."""
    count, points = (
        int(text) if (text := _value(header, key)).isdecimal() else 0 for key in ("NumberOfChannels", "DataPoints")
    )
    fix = (
        "Its channels would be scrambled. Use the header as it was recorded; to drop a channel, list it in "
        "eeg.ignore of a rig file, and give that with --rig."
    )
    if not listed:
        raise OculabError(f"{path} lists no channels, so it is no whole BrainVision header. Copy it again.")
    if listed != count:
        raise OculabError(f"{path} says that it has {count} channels, and lists {listed}. {fix}")
    if not (dtype := _DTYPES.get(_value(header, "BinaryFormat").upper())) or _value(header, "DataFormat") != "BINARY":
        return points
    count += path.suffix.lower() == ".ahdr"  # which hides one
    size, width = data.stat().st_size, int(dtype[-1])
    frames, rest = divmod(size, count * width)
    stated = f" of {points} samples (DataPoints)" * bool(points)
    mismatch = f"{path} describes {count} channels{stated}, which does not fit the {size:,} bytes of {data.name}."
    if _value(header, "DataOrientation").upper() == "VECTORIZED":
        if rest or frames != (points or frames):
            raise OculabError(
                f"{mismatch} It stores one channel after another, so they would be scrambled. Copy it again."
            )
    elif points and frames > points and size % (points * width) == 0:
        raise OculabError(f"{mismatch} That is {size // (points * width)} channels. {fix}")
    elif (rest or frames != points) and (other := likelier_count(data, dtype, count)):
        raise OculabError(
            f"{path} describes {count} channels, but the samples in {data.name} come in frames of {other}. {fix}"
        )
    return max(points, frames + bool(rest))
