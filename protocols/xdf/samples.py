"""Decoding the samples in the chunks of an XDF stream.

A sample is one byte that says whether a stamp follows, then the stamp in eight bytes if so, and then the values.
"""

import struct
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from protocols.rig.streams import DTYPES, StreamInfo

MAX_STAMP_S = 1e15
"""A time stamp or a clock offset of this size can only come from damaged bytes."""

_STAMP_BYTES = 8
_BATCH_BYTES = 1 << 19  # Numbers are decoded in batches of this size, which fit the processor's cache.

Chunks = Iterable[tuple[bytes, int]]
"""The bytes of each chunk's samples, and how many samples it claims to hold."""


def read_varlen(content: bytes, position: int) -> tuple[int, int]:
    """Read the variable-length integer at `position`. Return it, and the position after it."""
    width = content[position]
    end = position + 1 + width
    if width not in (1, 4, 8) or end > len(content):
        raise ValueError("bad length")
    return int.from_bytes(content[position + 1 : end], "little"), end


def smallest_sample(info: StreamInfo) -> int:
    """Return the fewest bytes that one sample of this stream can take."""
    value_bytes = 2 if info.format == "string" else int(DTYPES[info.format][-1])
    return 1 + len(info.channels) * value_bytes


def decode_samples(chunks: Chunks, info: StreamInfo, n_samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the stamps and the values (samples, channels) of a stream. Damaged chunks are left out."""
    stamps = np.empty(n_samples)
    shape = (n_samples, len(info.channels))
    if info.format == "string":
        values = np.empty(shape, object)
        filled = _decode_strings(chunks, stamps, values)
    else:
        values = np.empty(shape, DTYPES[info.format], order="F")
        filled = _decode_numbers(chunks, stamps, values)
    return _fill_missing_stamps(stamps[:filled], info.sfreq), values[:filled]


def _decode_numbers(chunks: Chunks, stamps: np.ndarray, values: np.ndarray) -> int:
    """Decode numeric samples into `stamps` and `values`, and return how many were whole."""
    width = values.shape[1] * values.itemsize
    filled = 0
    for contents, starts in _batches(chunks, width):
        # The padding lets a stamp be read after every sample's first byte, whether it has one or not.
        raw = np.frombuffer(b"".join([*contents, bytes(_STAMP_BYTES)]), np.uint8)
        bounds = np.array([*starts, len(raw) - _STAMP_BYTES])
        has_stamp = np.diff(bounds) > 1 + width
        stated = sliding_window_view(raw, _STAMP_BYTES)[bounds[:-1] + 1].view("<f8")[:, 0]
        rows = sliding_window_view(raw, width)[bounds[1:] - width]
        stamps[filled : filled + len(starts)] = np.where(has_stamp, stated, np.nan)
        values[filled : filled + len(starts)] = rows.view(values.dtype)
        filled += len(starts)
    return filled


def _batches(chunks: Chunks, width: int) -> Iterator[tuple[list[bytes], list[int]]]:
    """Yield a few whole chunks at a time, with the position of each sample if they are put end to end."""
    contents: list[bytes] = []
    starts: list[int] = []
    size = 0
    for content, count in chunks:
        found = _sample_starts(content, count, width, size)
        if found:
            contents.append(content)
            starts.extend(found)
            size += len(content)
        if size >= _BATCH_BYTES:
            yield contents, starts
            contents = []
            starts = []
            size = 0
    if contents:
        yield contents, starts


def _sample_starts(content: bytes, count: int, width: int, offset: int) -> Sequence[int]:
    """Return `offset` plus the position of each numeric sample in a chunk, or nothing if the chunk is damaged."""
    plain = 1 + width
    stamped = plain + _STAMP_BYTES
    if len(content) == count * stamped:
        return range(offset, offset + len(content), stamped)
    starts = []
    position = 0
    while position < len(content):
        starts.append(offset + position)
        position += stamped if content[position] else plain
    is_whole = position == len(content) and len(starts) == count
    return starts if is_whole else ()


def _decode_strings(chunks: Chunks, stamps: np.ndarray, values: np.ndarray) -> int:
    """Decode string samples into `stamps` and `values`, and return how many were whole."""
    filled = 0
    for content, count in chunks:
        position = 0
        try:
            for index in range(filled, filled + count):
                stamps[index], position = _stamp(content, position)
                for channel in range(values.shape[1]):
                    length, position = read_varlen(content, position)
                    values[index, channel] = content[position : position + length].decode(errors="replace")
                    position += length
        except (ValueError, IndexError, struct.error):
            continue
        if position == len(content):
            filled += count
    return filled


def _stamp(content: bytes, position: int) -> tuple[float, int]:
    """Read a sample's stamp, which is NaN if it was left out. Return it, and the position after it."""
    if content[position]:
        return struct.unpack_from("<d", content, position + 1)[0], position + 1 + _STAMP_BYTES
    return np.nan, position + 1


def _fill_missing_stamps(stamps: np.ndarray, sfreq: float) -> np.ndarray:
    """Fill in each stamp that was left out at the nominal rate, from the previous stamp or else from the first."""
    missing = ~(np.abs(stamps) < MAX_STAMP_S)
    if not missing.any():
        return stamps
    index = np.arange(len(stamps))
    period = 1 / sfreq if sfreq else 0.0
    if missing.all():
        return (index + 1) * period
    known = np.maximum.accumulate(np.where(missing, missing.argmin(), index))
    return stamps[known] + (index - known) * period
