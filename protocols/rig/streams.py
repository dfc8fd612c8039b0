"""Descriptions of LSL streams, as they stand in LSL and XDF headers, and how one stream is picked."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from xml.etree import ElementTree as xml

from pydantic import Field

from protocols.errors import OculabError
from protocols.settings import Name, Settings

MAX_CHANNELS = 4096
DTYPES = {"float32": "<f4", "double64": "<f8", "int8": "i1", "int16": "<i2", "int32": "<i4", "int64": "<i8"}
MARKERS = "oculab-markers"
SCENE = "oculab-scene"
DECODED_PREFIX = "oculab-live-"
_TYPES = {"eeg": ("eeg", "eog", "exg"), "gaze": ("gaze", "et", "eyetracker")}
_LAYOUT_TAGS = ("label", "type", "unit", "scalingfactor", "conversion")


@dataclass(frozen=True)
class StreamInfo:
    """The header of one stream."""

    name: str
    type: str
    channels: Sequence[dict[str, str]]
    """One dictionary for each channel, with any of `label`, `unit`, `type` and `eye`."""
    sfreq: float = 0.0
    format: str = "float32"
    source_id: str = ""
    hostname: str = ""
    uid: str = ""
    notes: dict[str, str] = field(default_factory=dict)
    """The text of the other elements in `<desc>`, by their tags."""

    @property
    def labels(self) -> list[str]:
        return [channel.get("label", "") for channel in self.channels]

    @property
    def simulated(self) -> bool:
        return self.notes.get("simulated") == "true"

    @property
    def tag(self) -> str:
        """A short code for this device that stays the same when it restarts.

        The source id of a task's streams ends with the tag of its EEG.
        """
        identity = repr((self.hostname, self.name, self.source_id))
        return f"@{zlib.crc32(identity.encode()):08x}"

    def __str__(self) -> str:
        return (
            f"name '{self.name}', type '{self.type}', source_id '{self.source_id}', "
            f"hostname '{self.hostname}', {len(self.channels)} channels"
        )

    def difference(self, other: "StreamInfo", described: bool = True) -> str:
        """Say how `other` differs from this device as it was set up, or return an empty string.

        Channel metadata and serial numbers are compared only if both headers are fully `described`.
        """
        if other.hostname != self.hostname:
            return f"comes from the computer {other.hostname}, not {self.hostname}"
        if not math.isclose(other.sfreq, self.sfreq, rel_tol=1e-4):
            return f"runs at {other.sfreq:g} Hz, not {self.sfreq:g}"
        if len(other.channels) != len(self.channels):
            return f"has {len(other.channels)} channels, not {len(self.channels)}"
        if other.format != self.format or (described and other._layout() != self._layout()):
            return "names or scales its channels differently"
        serials = {info.notes.get("serial_number") for info in (self, other)}
        if other.source_id != self.source_id or (described and len(serials) > 1):
            return "is another device"
        return ""

    def _layout(self) -> list[list[str | None]]:
        return [[part.get(tag) for tag in _LAYOUT_TAGS] for part in (*self.channels, self.notes)]

    def to_xml(self) -> str:
        """Write the header as LSL and XDF store it."""
        root = xml.Element("info")
        head = {
            "name": self.name,
            "type": self.type,
            "channel_count": len(self.channels),
            "nominal_srate": self.sfreq,
            "channel_format": self.format,
            "source_id": self.source_id,
            "hostname": self.hostname,
            "uid": self.uid,
        }
        for tag, value in head.items():
            xml.SubElement(root, tag).text = str(value)
        desc = xml.SubElement(root, "desc")
        channels = xml.SubElement(desc, "channels")
        for channel in self.channels:
            element = xml.SubElement(channels, "channel")
            for tag, text in channel.items():
                xml.SubElement(element, tag).text = text
        for tag, text in self.notes.items():
            xml.SubElement(desc, tag).text = text
        return '<?xml version="1.0"?>' + xml.tostring(root, encoding="unicode")

    @classmethod
    def from_xml(cls, text: str) -> "StreamInfo":
        """Parse an LSL or XDF header. One that cannot describe any samples raises a ValueError."""
        try:
            root = xml.fromstring(text)
        except xml.ParseError as error:
            raise ValueError(f"its XML is broken ({error})") from None
        head = {child.tag: (child.text or "").strip() for child in root}
        count = int(head.get("channel_count", ""))
        sfreq = float(head.get("nominal_srate") or 0)
        if not 0 < count <= MAX_CHANNELS:
            raise ValueError(f"it has {count} channels, and the limit is {MAX_CHANNELS}")
        if head.get("channel_format") not in (*DTYPES, "string") or not 0 <= sfreq < math.inf:
            raise ValueError("its sample format or rate is unknown")
        # Some senders leave out <channels>, or call the label a name.
        elements = root.findall("desc/channels/channel") or root.findall("desc/channel")
        described = [_leaves(element) for element in elements]
        described = [{"label": channel["name"]} | channel if "name" in channel else channel for channel in described]
        notes: dict[str, str] = {}
        for part in root.iterfind("desc/*"):
            if part.tag not in ("channels", "channel"):
                notes |= _leaves(part)
        if reference := root.findtext("desc/reference/label", "").strip():
            notes["reference"] = reference
        return cls(
            name=head.get("name", ""),
            type=head.get("type", ""),
            channels=(described + [{}] * count)[:count],
            sfreq=sfreq,
            format=head["channel_format"],
            source_id=head.get("source_id", ""),
            hostname=head.get("hostname", ""),
            uid=head.get("uid", ""),
            notes=notes,
        )


def _leaves(element: xml.Element) -> dict[str, str]:
    """Collect the text of an element and of all that it contains, by tag.

    Where a tag occurs twice, a direct child wins. The `unit` of a channel's `location` is left out, because it is
    not the channel's unit.
    """
    nested = []
    for child in element:
        nested += [leaf for leaf in child.iter() if (child.tag, leaf.tag) != ("location", "unit")]
    texts = {}
    for leaf in (element, *nested, *element):
        if leaf.text and leaf.text.strip():
            texts[leaf.tag] = leaf.text.strip()
    return texts


class StreamMatch(Settings):
    """A description that picks out a stream. A key that is left out fits every stream."""

    name: Name | None = Field(None, examples=["NVX52_Data"])
    """The stream's name. * stands for any text, and letter case is ignored, here and below."""
    type: Name | None = Field(None, examples=["EEG"])
    """The stream's type."""
    source_id: Name | None = Field(None, examples=["serial-1234"])
    """The device's own identifier."""
    hostname: Name | None = Field(None, examples=["lab-pc-2"])
    """The computer that sends the stream."""
    channel_count: int | None = Field(None, examples=[32])
    """How many channels it has."""

    def __str__(self) -> str:
        return ", ".join(f"{key} '{value}'" for key, value in self if value is not None) or "anything"

    def fits(self, info: StreamInfo) -> bool:
        patterns = {"name": self.name, "type": self.type, "source_id": self.source_id, "hostname": self.hostname}
        if self.channel_count not in (None, len(info.channels)):
            return False
        return all(pattern is None or _like(getattr(info, key), pattern) for key, pattern in patterns.items())


def _like(text: str, pattern: str) -> bool:
    """Match with wildcards, in any letter case. A square bracket is an ordinary character here."""
    return fnmatchcase(text.lower(), pattern.lower().replace("[", "[[]"))


def is_of_type(info: StreamInfo, role: str) -> bool:
    return info.type.lower() in _TYPES[role]


def is_marker_stream(info: StreamInfo) -> bool:
    kinds = ("marker", "annotation", "event", "trigger", "stim")
    return info.format == "string" or any(kind in info.type.lower() for kind in kinds)


def candidates(role: str, match: StreamMatch, streams: Sequence[StreamInfo]) -> list[StreamInfo]:
    """List the streams that could have the `role` "eeg" or "gaze". A decoder's output counts only if it is named."""
    named = match != StreamMatch()
    found = [info for info in streams if info.format != "string" and match.fits(info)]
    if not named:
        found = [info for info in found if not info.name.startswith(DECODED_PREFIX)]
    typical = [info for info in found if is_of_type(info, role)]
    # A device may send several streams under one name or source id; its type then tells them apart.
    if typical:
        return typical
    if named:
        return found
    return [info for info in found if role == "eeg" and _untyped_eeg(info)]


def _untyped_eeg(info: StreamInfo) -> bool:
    """Whether a stream without a type may be EEG. mne-lsl gives no type to a stream with mixed channel types."""
    types = {channel["type"].lower() for channel in info.channels if "type" in channel}
    return not info.type and info.sfreq > 0 and (not types or bool(types & set(_TYPES["eeg"])))


def pick(role: str, match: StreamMatch, streams: Sequence[StreamInfo], fix: str = "") -> StreamInfo:
    """Return the one stream that fits a role. If none or several do, raise an error that ends with `fix`."""
    found = candidates(role, match, streams)
    if len(found) == 1:
        return found[0]
    fix = fix or f"Name the right one under [{role}.stream] in the rig."
    shown = "".join(f"\n  {info}" for info in found or streams)
    if found:
        raise OculabError(f"{len(found)} streams could be the {role} stream:{shown}\n{fix}")
    seen = f" These are there:{shown}\n{fix}" if streams else ""
    raise OculabError(f"No {role} stream was found.{seen}")
