"""Reading XDF from any recorder, up to the last whole chunk, with the time stamps as they were written."""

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
from protocols.rig.streams import StreamInfo
from protocols.xdf.samples import decode_samples, read_varlen, smallest_sample

_MAX_HEADER_BYTES = 16_000_000
_DATE_SEARCH_BYTES = 10_000  # The date is looked for in this much of the file's header.
_BOUNDARY_SEARCH_BYTES = 1 << 20  # After damage, the next boundary is looked for in blocks of this size.
_CHUNK_HEAD_BYTES = 32  # This is enough for a chunk's length and tag, and for a whole clock offset.

_GZIP_MAGIC = b"\x1f\x8b"
_UNPACK_BLOCK_BYTES = 1 << 16
# A compressed file may unpack to _MAX_PACKING times its size. That limit is kept between the two sizes here.
_MAX_PACKING = 100
_ALWAYS_UNPACKED_BYTES = 200_000_000
_MAX_UNPACKED_BYTES = 16_000_000_000


class NotXdf(OculabError):
    """The file is of another kind, or a power cut has left it full of zeros."""


@dataclass
class XdfStream:
    """One stream of a file. `stamps` and `values` stay empty unless its samples were loaded."""

    info: StreamInfo
    n_samples: int = 0
    stamps: np.ndarray = field(default_factory=lambda: np.zeros(0))
    values: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    """The samples (samples, channels). Those of a string stream are Python objects.

    Numbers lie in memory channel by channel, as the analyses need them.
    """
    offsets: list[tuple[float, float, int]] = field(default_factory=list)
    """Clock offsets as (time on the stream's clock, offset, samples written before it)."""
    closed: bool = False
    chunks: list[tuple[int, int, int]] = field(default_factory=list)
    """Where its samples are in the file, as (first byte, length in bytes, number of samples)."""


@dataclass
class XdfFile:
    """What could be read from one file."""

    path: Path
    streams: list[XdfStream]
    end: int
    """The position of the first byte after the last whole chunk."""
    problems: list[str]
    """What was lost, in sentences. It is empty if the file was closed properly and read whole."""
    date: datetime | None = None


def read_xdf(path: Path, load: Callable[[StreamInfo], bool] | None = None, since: int = 0) -> XdfFile:
    """Read an XDF file, which may be compressed with gzip or damaged.

    Samples are counted for every stream, but loaded only for those that `load` accepts. Samples before byte `since` are
    skipped.
    """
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
    """Open a file for reading. A compressed one is first unpacked to a temporary file, as far as it is whole."""
    with path.open("rb") as file:
        packed = file.read(2) == _GZIP_MAGIC
        file.seek(0)
        if not packed:
            yield file
            return
        most = min(_MAX_UNPACKED_BYTES, max(_ALWAYS_UNPACKED_BYTES, _MAX_PACKING * path.stat().st_size))
        with tempfile.TemporaryFile() as unpacked, gzip.open(file) as source:
            with suppress(EOFError, zlib.error, gzip.BadGzipFile):
                while unpacked.tell() <= most:
                    block = source.read1(_UNPACK_BLOCK_BYTES)
                    if not block:
                        break
                    unpacked.write(block)
            if unpacked.tell() > most:
                raise OculabError(
                    f"{path} unpacks to over {most / 1e6:,.0f} MB, the limit for a file of its size. If you trust it, "
                    "unpack it yourself with gunzip or 7-Zip, and give the .xdf file."
                )
            unpacked.seek(0)
            yield unpacked


def _index(file: BinaryIO, path: Path, since: int) -> XdfFile:
    """Go through all chunks, and note the streams, their clock offsets and where their samples are."""
    result = XdfFile(path, streams=[], end=len(xdf.MAGIC), problems=[])
    streams: dict[int, XdfStream] = {}
    unreadable = 0
    size = file.seek(0, os.SEEK_END)
    for tag, start, length, head in _chunks(file, size, result):
        if tag == xdf.FILE_HEADER:
            file.seek(start)
            stated = re.search(rb"<datetime>(.*?)<", file.read(min(length, _DATE_SEARCH_BYTES)))
            with suppress(ValueError):
                result.date = datetime.fromisoformat(stated[1].decode()).astimezone(UTC) if stated else None
        if tag in (xdf.FILE_HEADER, xdf.BOUNDARY):
            continue
        # Every other chunk begins with the number of its stream, in four bytes.
        number = int.from_bytes(head[:4], "little")
        try:
            if tag == xdf.STREAM_HEADER:
                if number in streams or not 4 <= length <= _MAX_HEADER_BYTES:
                    raise ValueError("it is damaged")
                file.seek(start + 4)
                header = file.read(length - 4).decode(errors="replace")
                streams[number] = XdfStream(StreamInfo.from_xml(header))
            elif tag == xdf.SAMPLES:
                stream = streams[number]
                count, used = read_varlen(head, 4)
                if length < used + count * smallest_sample(stream.info):
                    raise ValueError("too many samples")
                if start >= since and count:
                    stream.chunks.append((start + used, length - used, count))
                    stream.n_samples += count
            elif tag == xdf.CLOCK_OFFSET:
                time, offset = struct.unpack_from("<dd", head, 4)
                streams[number].offsets.append((time, offset, streams[number].n_samples))
            else:  # It is the stream's footer.
                streams[number].closed = True
        except (ValueError, LookupError, struct.error) as error:
            unreadable += length
            if tag == xdf.STREAM_HEADER:
                result.problems.append(f"The header of stream {number} cannot be used: {error}.")
    result.streams = list(streams.values())
    if unreadable:
        result.problems.append(f"Partial load: {unreadable:,} bytes are in chunks that cannot be read.")
    closed = bool(streams) and all(stream.closed for stream in result.streams)
    if not result.problems and not closed:
        result.problems.append("The file was not closed: the recorder was stopped short. All of it was read.")
    return result


def _chunks(file: BinaryIO, size: int, result: XdfFile) -> Iterator[tuple[int, int, int, bytes]]:
    """Yield each whole chunk's tag, the position and length of its content, and the first bytes of that content.

    A damaged part is skipped up to the next boundary, and noted in `result.problems`. `result.end` is kept up to date.
    """
    position = len(xdf.MAGIC)
    while position < size:
        file.seek(position)
        head = file.read(_CHUNK_HEAD_BYTES)
        try:
            length, used = read_varlen(head, 0)
            (tag,) = struct.unpack_from("<H", head, used)
            # The length includes the two bytes of the tag.
            whole = xdf.FILE_HEADER <= tag <= xdf.STREAM_FOOTER and 2 <= length <= size - position - used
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
    """Return the position after the next boundary signature, or None if there is none."""
    while True:
        file.seek(position)
        block = file.read(_BOUNDARY_SEARCH_BYTES)
        found = block.find(xdf.BOUNDARY_SIGNATURE)
        if found >= 0:
            return position + found + len(xdf.BOUNDARY_SIGNATURE)
        if len(block) < _BOUNDARY_SEARCH_BYTES:
            return None
        # The blocks overlap, since a signature may lie across the end of one.
        position += len(block) - len(xdf.BOUNDARY_SIGNATURE)


def _load(file: BinaryIO, stream: XdfStream, problems: list[str]) -> None:
    """Fill in a stream's stamps and values. Damaged chunks are left out, and noted in `problems`."""

    def contents() -> Iterator[tuple[bytes, int]]:
        for start, length, count in stream.chunks:
            file.seek(start)
            yield file.read(length), count

    stream.stamps, stream.values = decode_samples(contents(), stream.info, stream.n_samples)
    n_damaged = stream.n_samples - len(stream.stamps)
    if n_damaged:
        problems.append(f"Partial load: {n_damaged:,} samples of '{stream.info.name}' are damaged.")
    stream.n_samples = len(stream.stamps)
