"""Writing XDF so that a kill at any moment leaves a readable file."""

import os
import shutil
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from protocols import xdf
from protocols.rig.streams import DTYPES, StreamInfo


@dataclass
class _Written:
    row: np.dtype | None
    count: int = 0
    first: float = 0.0
    last: float = 0.0


class XdfWriter:
    """Unbuffered: each chunk is with the operating system when its call returns. Never overwrites."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb+", buffering=0)
        self._failure: OSError | None = None
        self._finished = False
        self._streams: list[_Written] = []
        self._write(xdf.MAGIC)
        self._chunk(xdf.FILE_HEADER, b'<?xml version="1.0"?><info><version>1.0</version></info>')

    def add_stream(self, info: StreamInfo, header_xml: str | None = None) -> int:
        """Returns the stream's number in this file."""
        row = None
        if info.format != "string":
            values = ("values", DTYPES[info.format], (len(info.channels),))
            row = np.dtype([("stamp_bytes", "u1"), ("stamp", "<f8"), values])
        self._streams.append(_Written(row))
        number = len(self._streams)
        self._chunk(xdf.STREAM_HEADER, struct.pack("<I", number) + (header_xml or info.to_xml()).encode())
        return number

    def samples(self, number: int, stamps: np.ndarray, values: np.ndarray | Sequence[Sequence[str]]) -> None:
        """Every sample keeps its own stamp, so that a gap can be found later."""
        if not len(stamps):
            return
        stream = self._streams[number - 1]
        body: bytes | memoryview
        if stream.row is None:
            body = b"".join(
                struct.pack("<Bd", 8, stamp) + b"".join(map(_string, sample))
                for stamp, sample in zip(stamps.tolist(), values, strict=True)
            )
        else:
            rows = np.empty(len(stamps), stream.row)
            rows["stamp_bytes"], rows["stamp"], rows["values"] = 8, stamps, values
            body = rows.view(np.uint8).data
        self._chunk(xdf.SAMPLES, struct.pack("<IBI", number, 4, len(stamps)), body)
        if not stream.count:
            stream.first = float(stamps[0])
        stream.count += len(stamps)
        stream.last = float(stamps[-1])

    def clock_offset(self, number: int, stream_time: float, offset: float) -> None:
        self._chunk(xdf.CLOCK_OFFSET, struct.pack("<Idd", number, stream_time, offset))

    def boundary(self) -> None:
        """A signature from which a reader can go on after damage."""
        self._chunk(xdf.BOUNDARY, xdf.BOUNDARY_SIGNATURE)

    def sync(self) -> None:
        """Against a power cut. It can block, so the recorder calls it from another thread."""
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
        """Write each stream's footer. Nothing may follow half a chunk, so after a failure there are none."""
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
        self._write(b"".join((struct.pack("<BIH", 4, len(content) + len(more) + 2, tag), content, more)))

    def _write(self, content: bytes) -> None:
        if self._failure:
            raise self._failure
        rest = memoryview(content)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self._failure = error
            raise


def _string(value: str | bytes) -> bytes:
    content = value if isinstance(value, bytes) else value.encode()
    return struct.pack("<BI", 4, len(content)) + content
