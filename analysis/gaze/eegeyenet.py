"""Read and write the .npz layout of EEGEyeNet's position task.

`EEG` is (windows, times, channels) in microvolts. `labels` is (windows, 3): the participant's id, and x and y in the
pixels of EEGEyeNet's screen, with the origin at the top left. oculab's own exports have a few more arrays.
"""

import math
import shutil
import struct
import zipfile
import zlib
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from analysis.gaze.samples import DiskArray, Samples, natural_order
from analysis.reading.formats.npy import read_npy_header
from protocols.errors import OculabError
from protocols.tasks.grid import FIELD_DISTANCE_CM, FIELD_MM_PER_PX, FIELD_PX

_CENTRE_PX = np.array(FIELD_PX) / 2
_MM_PER_PX = FIELD_MM_PER_PX * np.array([1, -1])  # EEGEyeNet's y points down, and ours points up.
_SMALL_ARRAYS = ("labels", "ch_names", "sfreq", "simulated", "blocks", "fixed_order")
_EEGEYENET_CHANNELS = [*(f"E{number}" for number in range(1, 129)), "Cz"]
_MAX_ANGLE_RAD = 2 * np.pi + 0.01  # If no y is larger than this, the labels are angles and not pixels.
_ASSUMED_BLOCKS = 20  # A file without block numbers is divided into this many consecutive blocks.

# In a zip file, an entry begins with a header of 30 bytes. Its last four give the lengths of two fields that follow.
_ZIP_HEADER_BYTES = 30
_COPY_BYTES = 1 << 22
_REORDER_WINDOWS = 512


def read_npz(path: Path, scratch: Path) -> Samples:
    """Open a file without loading its EEG into memory. Compressed EEG is first unpacked into the folder `scratch`."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in _SMALL_ARRAYS if name in archive}
        labels = np.asarray(arrays["labels"], float)
        eeg = _open_eeg(path, scratch)
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile, zlib.error):
        raise OculabError(
            f"{path} is damaged, or lacks the arrays EEG and labels of EEGEyeNet's layout. "
            "Give its position task's file."
        ) from None
    _require_position_task(path, eeg, labels)
    n_windows, n_times, n_channels = eeg.shape
    note = (
        f"{n_windows} ready-cut windows of {n_times} samples and {n_channels} channels, used as they are. "
        "Display delay, dropped frames, gaps and missing markers cannot be known."
    )
    blocks = arrays.get("blocks")
    if blocks is None:
        blocks = np.arange(n_windows) * _ASSUMED_BLOCKS // n_windows + 1
        note += f" Blocks are {_ASSUMED_BLOCKS} consecutive stretches."
    return Samples(
        parts=[eeg],
        table=_label_table(labels, blocks),
        ch_names=[str(name) for name in arrays.get("ch_names", _default_names(n_channels))],
        sfreq=float(arrays.get("sfreq", n_times)),  # EEGEyeNet's windows last one second.
        simulated=bool(arrays.get("simulated", False)),
        sources=[f"{path.name}/{zlib.crc32(labels.tobytes()):08x}"],
        notes=[note],
        fixed_order=bool(arrays.get("fixed_order", True)),
    )


def _require_position_task(path: Path, eeg: DiskArray, labels: np.ndarray) -> None:
    if len(eeg.shape) != 3 or not all(eeg.shape) or labels.shape != (len(eeg), 3) or not np.isfinite(labels).all():
        raise OculabError(
            f"{path} has EEG of shape {eeg.shape} and labels of shape {labels.shape}. The EEG must be (windows, "
            "times, channels), and the labels (windows, 3): an id, x and y, all of them numbers."
        )
    if np.abs(labels[:, 2]).max() <= _MAX_ANGLE_RAD:
        raise OculabError(
            f"{path} is of EEGEyeNet's direction task: its labels are a saccade's amplitude and angle, not a position. "
            "Give the position task's file, Position_task_with_dots_synchronised_min.npz."
        )


def _default_names(n_channels: int) -> list[str]:
    if n_channels == len(_EEGEYENET_CHANNELS):
        return _EEGEYENET_CHANNELS
    return [f"Ch{number}" for number in range(1, n_channels + 1)]


def _label_table(labels: np.ndarray, blocks: np.ndarray) -> pd.DataFrame:
    """Convert EEGEyeNet's labels to a `Samples.table`. The positions of the dots are not known."""
    x_mm, y_mm = ((labels[:, 1:] - _CENTRE_PX) * _MM_PER_PX).T
    participants = [f"{number:.15g}" for number in labels[:, 0]]
    table = pd.DataFrame({"participant": participants, "block": blocks, "x_mm": x_mm, "y_mm": y_mm})
    return table.assign(dot_x_mm=np.nan, dot_y_mm=np.nan, distance_cm=FIELD_DISTANCE_CM)


def _open_eeg(path: Path, scratch: Path) -> DiskArray:
    """Return the EEG as an array on disk: within the archive if possible, and otherwise as a copy in `scratch`."""
    with zipfile.ZipFile(path) as archive, archive.open("EEG.npy") as member:
        entry = archive.getinfo("EEG.npy")
        shape, fortran_order, dtype = read_npy_header(member)
        header_bytes = member.tell()
        data_bytes = math.prod(shape) * dtype.itemsize
        if dtype.kind not in "fiu" or header_bytes + data_bytes != entry.file_size:
            raise ValueError("EEG is not a whole array of numbers")
        if entry.compress_type == zipfile.ZIP_STORED:
            eeg = DiskArray(path, _content_offset(path, entry) + header_bytes, dtype, shape)
        else:
            eeg = DiskArray(_unpack(path, member, data_bytes, scratch), 0, dtype, shape)
    if fortran_order and len(shape) == 3:
        return _in_c_order(eeg, scratch / "reordered")
    return eeg


def _content_offset(path: Path, entry: zipfile.ZipInfo) -> int:
    """Return the byte of a zip file at which an entry's content begins."""
    with path.open("rb") as file:
        file.seek(entry.header_offset)
        header = file.read(_ZIP_HEADER_BYTES)
    name_bytes, extra_bytes = struct.unpack("<2H", header[-4:])
    return entry.header_offset + _ZIP_HEADER_BYTES + name_bytes + extra_bytes


def _unpack(path: Path, member: IO[bytes], n_bytes: int, scratch: Path) -> Path:
    """Copy the rest of an open member of the archive `path` into a file in `scratch`."""
    if n_bytes > shutil.disk_usage(scratch).free:
        raise OculabError(
            f"Unpacking {path} needs {n_bytes / 1e9:.1f} GB in {scratch}. Free some space, or choose another --out."
        )
    unpacked = scratch / "unpacked"
    with unpacked.open("wb") as file:
        shutil.copyfileobj(member, file, _COPY_BYTES)
    return unpacked


def _in_c_order(eeg: DiskArray, copy: Path) -> DiskArray:
    """Copy an array that is stored in Fortran order, so that each window can be read in one piece."""
    source = np.memmap(eeg.path, eeg.dtype, "r", eeg.offset, eeg.shape, "F")
    with copy.open("wb") as file:
        for first in range(0, len(source), _REORDER_WINDOWS):
            file.write(source[first : first + _REORDER_WINDOWS].tobytes(order="C"))
    return DiskArray(copy, 0, eeg.dtype, eeg.shape)


def write_npz(samples: Samples, path: Path) -> None:
    """Write samples to a new file, a batch at a time. Participants are numbered from 1, in their sorted order."""
    table = samples.table
    participants = sorted(set(table["participant"]), key=natural_order)
    ids = table["participant"].map({name: number for number, name in enumerate(participants, 1)})
    positions_px = samples.positions / _MM_PER_PX + _CENTRE_PX
    arrays = {
        "labels": np.c_[ids, positions_px],
        # The rest is not part of EEGEyeNet's layout, and keeps what that layout cannot say.
        "blocks": table["block"].to_numpy(),
        "ch_names": np.array(samples.ch_names),
        "sfreq": np.array(samples.sfreq),
        "simulated": np.array(samples.simulated),
        "fixed_order": np.array(samples.fixed_order),
    }
    shape = (len(table), samples.n_times, len(samples.ch_names))
    try:
        with zipfile.ZipFile(path, "x") as archive:
            for name, values in arrays.items():
                with archive.open(f"{name}.npy", "w") as member:
                    np.lib.format.write_array(member, values)
            with archive.open("EEG.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(member, {"descr": "<f4", "fortran_order": False, "shape": shape})
                for batch in samples.batches(samples.all_rows):
                    member.write(batch.tobytes())
    except OSError as error:
        raise OculabError(f"Cannot write {path}: {error.strerror}. Give a new file in a folder that exists.") from None
