"""Writing XDF so that the file stays readable if the program is killed at any moment."""

import os
import shutil
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from protocols import xdf
from protocols.rig.streams import DTYPES, StreamInfo

_STAMP_BYTES = 8
_LENGTH_BYTES = 4  # XDF's integers of variable length are always written with this width.


@dataclass
class _Written:
    """One stream's binary layout of a sample (None for strings), and the totals for its footer."""

    row: np.dtype | None
    count: int = 0
    first: float = 0.0
    last: float = 0.0


class XdfWriter:
    """Writes a new XDF file, and never overwrites one.

    There is no buffer: each chunk has reached the operating system when its call returns.
    """

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb+", buffering=0)
        self._failure: OSError | None = None
        self._finished = False
        self._streams: list[_Written] = []
        self._write(xdf.MAGIC)
        self._chunk(xdf.FILE_HEADER, b'<?xml version="1.0"?><info><version>1.0</version></info>')

    def add_stream(self, info: StreamInfo, header_xml: str | None = None) -> int:
        """Write a stream's header, and return the stream's number in this file."""
        row = None
        if info.format != "string":
            values = ("values", DTYPES[info.format], (len(info.channels),))
            row = np.dtype([("stamp_bytes", "u1"), ("stamp", "<f8"), values])
        self._streams.append(_Written(row))
        number = len(self._streams)
        self._chunk(xdf.STREAM_HEADER, struct.pack("<I", number) + (header_xml or info.to_xml()).encode())
        return number

    def samples(self, number: int, stamps: np.ndarray, values: np.ndarray | Sequence[Sequence[str]]) -> None:
        """Write samples (samples, channels). Each keeps its own stamp, so that gaps can be found later."""
        if not len(stamps):
            return
        stream = self._streams[number - 1]
        body: bytes | memoryview
        if stream.row is None:
            body = b"".join(
                struct.pack("<Bd", _STAMP_BYTES, stamp) + b"".join(map(_string, sample))
                for stamp, sample in zip(stamps.tolist(), values, strict=True)
            )
        else:
            rows = np.empty(len(stamps), stream.row)
            rows["stamp_bytes"] = _STAMP_BYTES
            rows["stamp"] = stamps
            rows["values"] = values
            body = rows.view(np.uint8).data
        self._chunk(xdf.SAMPLES, struct.pack("<IBI", number, _LENGTH_BYTES, len(stamps)), body)
        if not stream.count:
            stream.first = float(stamps[0])
        stream.count += len(stamps)
        stream.last = float(stamps[-1])

    def clock_offset(self, number: int, stream_time: float, offset: float) -> None:
        """Write the offset in seconds from a stream's clock to the recorder's, as measured at `stream_time`."""
        self._chunk(xdf.CLOCK_OFFSET, struct.pack("<Idd", number, stream_time, offset))

    def boundary(self) -> None:
        """Write a signature from which a reader can continue after damage."""
        self._chunk(xdf.BOUNDARY, xdf.BOUNDARY_SIGNATURE)

    def sync(self) -> None:
        """Force the data to disk, in case of a power cut. This can block, so the recorder calls it in a thread."""
        os.fsync(self._file.fileno())

    def stat(self) -> os.stat_result:
        """The status of the open file, wherever it has been moved."""
        return os.fstat(self._file.fileno())

    def copy_to(self, path: Path) -> None:
        """Copy all that was written to a new file."""
        self._file.seek(0)
        with path.open("xb") as copy:
            shutil.copyfileobj(self._file, copy)

    def finish(self) -> None:
        """Write each stream's footer. After a failed write there are none, since nothing may follow half a chunk."""
        if self._finished or self._failure:
            return
        self._finished = True
        for number, stream in enumerate(self._streams, 1):
            footer = (
                f'<?xml version="1.0"?><info><first_timestamp>{stream.first!r}</first_timestamp>'
                f"<last_timestamp>{stream.last!r}</last_timestamp>"
                f"<sample_count>{stream.count}</sample_count></info>"
            )
            self._chunk(xdf.STREAM_FOOTER, struct.pack("<I", number) + footer.encode())

    def close(self) -> None:
        with self._file:
            self.finish()

    def _chunk(self, tag: int, content: bytes, more: bytes | memoryview = b"") -> None:
        length = len(content) + len(more) + 2  # It includes the two bytes of the tag.
        head = struct.pack("<BIH", _LENGTH_BYTES, length, tag)
        self._write(b"".join((head, content, more)))

    def _write(self, content: bytes) -> None:
        """Write all of `content`. Once a write has failed, every later one raises the same error."""
        if self._failure:
            raise self._failure
        rest = memoryview(content)
        try:
            while rest:
                n_written = self._file.write(rest)
                rest = rest[n_written:]
        except OSError as error:
            self._failure = error
            raise


def _string(value: str | bytes) -> bytes:
    content = value if isinstance(value, bytes) else value.encode()
    return struct.pack("<BI", _LENGTH_BYTES, len(content)) + content
