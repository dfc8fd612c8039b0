"""Reading XDF from any recorder, to the last whole chunk, with the stamps as they were written."""

import gzip
import os
import re
import struct
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

import numpy as np

from protocols import xdf
from protocols.errors import OculabError
from protocols.rig.streams import DTYPES, StreamInfo

_MAX_HEADER_BYTES = 16_000_000
_ALWAYS_UNPACKED_BYTES, _MAX_UNPACKED_BYTES, _MAX_PACKING = 200_000_000, 16_000_000_000, 100


class NotXdf(OculabError):
    """The file is of another kind, or a power cut has left it full of zeros."""


@dataclass
class XdfStream:
    info: StreamInfo
    n_samples: int = 0
    stamps: np.ndarray = field(default_factory=lambda: np.zeros(0))
    values: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    """(samples, channels), of objects for a string stream."""
    offsets: list[tuple[float, float, int]] = field(default_factory=list)
    """Clock offsets as (time on the stream's clock, offset, samples written before it)."""
    closed: bool = False
    chunks: list[tuple[int, int, int]] = field(default_factory=list)
    """Where its samples lie, as (byte, length, count)."""


@dataclass
class XdfFile:
    path: Path
    streams: list[XdfStream]
    end: int
    """The byte after the last whole chunk."""
    problems: list[str]
    """What was lost. Empty for a file that was closed properly and read whole."""
    date: datetime | None = None


def read_xdf(path: Path, load: Callable[[StreamInfo], bool] | None = None, since: int = 0) -> XdfFile:
    """Samples are counted for every stream, and loaded for those that `load` accepts, from byte `since` on."""
    try:
        with _opened(path) as file:
            if not xdf.MAGIC.startswith(file.read(4)):
                raise NotXdf(f"{path} is not an XDF file: it does not begin with 'XDF:'. Check the path.")
            result = _index(file, path, since)
            for stream in result.streams:
                if load is None or load(stream.info):
                    _load(file, stream, result.problems)
    except OSError as error:
        raise OculabError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    return result


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    """A compressed file is unpacked to a temporary one, as far as it is whole."""
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        if not packed:
            yield file
            return
        most = min(_MAX_UNPACKED_BYTES, max(_ALWAYS_UNPACKED_BYTES, _MAX_PACKING * path.stat().st_size))
        with tempfile.TemporaryFile() as unpacked, gzip.open(file) as source:
            with suppress(EOFError, zlib.error, gzip.BadGzipFile):
                while unpacked.tell() <= most and unpacked.write(source.read1(1 << 16)):
                    pass
            if unpacked.tell() > most:
                raise OculabError(
                    f"{path} unpacks to over {most / 1e6:,.0f} MB, the limit for a file of its size. If you trust it, "
                    "unpack it yourself with gunzip or 7-Zip, and give the .xdf file."
                )
            unpacked.seek(0)
            yield unpacked


def _index(file: BinaryIO, path: Path, since: int) -> XdfFile:
    result = XdfFile(path, [], 4, [])
    streams: dict[int, XdfStream] = {}
    unreadable = 0
    for tag, start, length, head in _chunks(file, file.seek(0, os.SEEK_END), result):
        if tag == xdf.FILE_HEADER:
            file.seek(start)
            stated = re.search(rb"<datetime>(.*?)<", file.read(min(length, 10_000)))
            with suppress(ValueError):
                result.date = datetime.fromisoformat(stated[1].decode()).astimezone(UTC) if stated else None
        if tag in (xdf.FILE_HEADER, xdf.BOUNDARY):
            continue
        number = int.from_bytes(head[:4], "little")
        try:
            if tag == xdf.STREAM_HEADER:
                if number in streams or not 4 <= length <= _MAX_HEADER_BYTES:
                    raise ValueError("it is damaged")
                file.seek(start + 4)
                streams[number] = XdfStream(StreamInfo.from_xml(file.read(length - 4).decode(errors="replace")))
            elif tag == xdf.SAMPLES:
                stream, (count, used) = streams[number], _varlen(head, 4)
                if length < used + count * _smallest_sample(stream.info):
                    raise ValueError("too many samples")
                if start >= since and count:
                    stream.chunks.append((start + used, length - used, count))
                    stream.n_samples += count
            elif tag == xdf.CLOCK_OFFSET:
                time, offset = struct.unpack_from("<dd", head, 4)
                streams[number].offsets.append((time, offset, streams[number].n_samples))
            else:
                streams[number].closed = True
        except (ValueError, LookupError, struct.error) as error:
            unreadable += length
            if tag == xdf.STREAM_HEADER:
                result.problems.append(f"The header of stream {number} cannot be used: {error}.")
    result.streams = list(streams.values())
    if unreadable:
        result.problems.append(f"Partial load: {unreadable:,} bytes are in chunks that cannot be read.")
    if not result.problems and not (streams and all(stream.closed for stream in result.streams)):
        result.problems.append("The file was not closed: the recorder was stopped short. All of it was read.")
    return result


def _chunks(file: BinaryIO, size: int, result: XdfFile) -> Iterator[tuple[int, int, int, bytes]]:
    """Each whole chunk's tag, first content byte, content length and first few content bytes."""
    position = 4
    while position < size:
        file.seek(position)
        head = file.read(32)
        try:
            length, used = _varlen(head, 0)
            (tag,) = struct.unpack_from("<H", head, used)
            whole = 1 <= tag <= 6 and 2 <= length <= size - position - used
        except (ValueError, IndexError, struct.error):
            whole = False
        if whole:
            result.end = position + used + length
            yield tag, position + used + 2, length - 2, head[used + 2 : used + length]
            position = result.end
            continue
        resume = _next_boundary(file, position + 1) or size
        what = "damaged" if resume < size else "cut off"
        result.problems.append(
            f"Partial load: the file is {what} at byte {position:,}; {resume - position:,} bytes "
            f"({(resume - position) / size:.1%}) cannot be read."
        )
        position = resume


def _next_boundary(file: BinaryIO, position: int) -> int | None:
    while True:
        file.seek(position)
        block = file.read(1 << 20)
        if (found := block.find(xdf.BOUNDARY_SIGNATURE)) >= 0:
            return position + found + 16
        if len(block) < 1 << 20:
            return None
        position += len(block) - 16


def _varlen(content: bytes, position: int) -> tuple[int, int]:
    """A variable-length integer, and the position after it."""
    width = content[position]
    end = position + 1 + width
    if width not in (1, 4, 8) or end > len(content):
        raise ValueError("bad length")
    return int.from_bytes(content[position + 1 : end], "little"), end


def _smallest_sample(info: StreamInfo) -> int:
    return 1 + len(info.channels) * (2 if info.format == "string" else int(DTYPES[info.format][-1]))


def _load(file: BinaryIO, stream: XdfStream, problems: list[str]) -> None:
    info, text = stream.info, stream.info.format == "string"
    stamps = np.empty(stream.n_samples)
    values = np.empty((stream.n_samples, len(info.channels)), object if text else DTYPES[info.format])
    filled = 0
    for start, length, count in stream.chunks:
        file.seek(start)
        try:
            decode = _decode_strings if text else _decode_numbers
            decode(file.read(length), stamps[filled : filled + count], values[filled : filled + count])
            filled += count
        except (ValueError, IndexError, struct.error):
            continue
    if filled < stream.n_samples:
        problems.append(f"Partial load: {stream.n_samples - filled:,} samples of '{info.name}' are damaged.")
    stream.n_samples, stream.values = filled, values[:filled]
    stream.stamps = _deduce(stamps[:filled], info.sfreq)


def _decode_numbers(content: bytes, stamps: np.ndarray, values: np.ndarray) -> None:
    width, raw = values[0].nbytes, np.frombuffer(content, np.uint8)
    if len(content) == len(stamps) * (9 + width):  # every sample has its stamp
        rows = raw.reshape(len(stamps), -1)
        stamps.view(np.uint8).reshape(-1, 8)[:] = rows[:, 1:9]
        values.view(np.uint8)[:] = rows[:, 9:]
        return
    position, target = 0, values.view(np.uint8)
    for index in range(len(stamps)):
        stamps[index], position = _stamp(content, position)
        target[index] = raw[position : position + width]
        position += width
    if position != len(content):
        raise ValueError("samples do not fill the chunk")


def _decode_strings(content: bytes, stamps: np.ndarray, values: np.ndarray) -> None:
    position = 0
    for index in range(len(stamps)):
        stamps[index], position = _stamp(content, position)
        for channel in range(values.shape[1]):
            length, position = _varlen(content, position)
            values[index, channel] = content[position : position + length].decode(errors="replace")
            position += length
    if position != len(content):
        raise ValueError("samples do not fill the chunk")


def _stamp(content: bytes, position: int) -> tuple[float, int]:
    if content[position]:
        return struct.unpack_from("<d", content, position + 1)[0], position + 9
    return np.nan, position + 1


def _deduce(stamps: np.ndarray, sfreq: float) -> np.ndarray:
    """A stamp that was left out follows the one before at the nominal rate."""
    missing = ~(np.abs(stamps) < 1e15)
    if not missing.any():
        return stamps
    index = np.arange(len(stamps))
    source = np.maximum.accumulate(np.where(missing, -1, index))
    return np.where(source < 0, 0.0, stamps[source]) + (index - source) * (1 / sfreq if sfreq else 0.0)
