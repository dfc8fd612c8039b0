"""EEGEyeNet's .npz: `EEG` (windows, times, channels) in microvolts, and `labels` (id, x, y) in its field's pixels."""

import math
import shutil
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.gaze.samples import DiskArray, Samples, natural_order
from protocols.errors import OculabError
from protocols.grid import FIELD_DISTANCE_CM, FIELD_MM_PER_PX, FIELD_PX

_CENTRE, _TO_MM = np.array(FIELD_PX) / 2, FIELD_MM_PER_PX * np.array([1, -1])
_EXTRAS = ("ch_names", "sfreq", "simulated", "blocks", "fixed_order")
_STRETCHES = 20


def read_npz(path: Path, scratch: Path) -> Samples:
    """The EEG is never loaded whole. A compressed one is first unpacked into `scratch`."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            small = {name: archive[name] for name in ("labels", *_EXTRAS) if name in archive}
        labels, eeg = np.asarray(small["labels"], float), _locate(path, scratch)
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile, zlib.error):
        raise OculabError(
            f"{path} is damaged, or lacks the arrays EEG and labels of EEGEyeNet's layout. "
            "Give its position task's file."
        ) from None
    if len(eeg.shape) != 3 or not all(eeg.shape) or labels.shape != (len(eeg), 3) or not np.isfinite(labels).all():
        raise OculabError(
            f"{path} has EEG of shape {eeg.shape} and labels of shape {labels.shape}. Needed are (windows, "
            "times, channels) "
            "and (windows, 3): an id, x and y, all of them numbers."
        )
    if np.abs(labels[:, 2]).max() <= 2 * np.pi + 0.01:
        raise OculabError(
            f"{path} is of EEGEyeNet's direction task: its labels are a saccade's amplitude and angle, not a position. "
            "Give the position task's file, Position_task_with_dots_synchronised_min.npz."
        )
    channels = eeg.shape[2]
    usual = [*(f"E{n}" for n in range(1, 129)), "Cz"] if channels == 129 else [f"Ch{n}" for n in range(1, channels + 1)]
    x, y = ((labels[:, 1:] - _CENTRE) * _TO_MM).T
    blocks = small.get("blocks", np.arange(len(x)) * _STRETCHES // len(x) + 1)
    columns = {"participant": [f"{id_:.15g}" for id_ in labels[:, 0]], "block": blocks, "x_mm": x, "y_mm": y}
    table = pd.DataFrame(columns).assign(dot_x_mm=np.nan, dot_y_mm=np.nan, distance_cm=FIELD_DISTANCE_CM)
    note = (
        f"{len(x)} ready-cut windows of {eeg.shape[1]} samples and {channels} channels, used as they are. "
        "Display delay, dropped "
        "frames, gaps and missing markers cannot be "
        f"known.{f' Blocks are {_STRETCHES} consecutive stretches.' * ('blocks' not in small)}"
    )
    names, sfreq = [str(name) for name in small.get("ch_names", usual)], float(small.get("sfreq", eeg.shape[1]))
    source = f"{path.name}/{zlib.crc32(labels.tobytes()):08x}"
    return Samples(
        [eeg],
        table,
        names,
        sfreq,
        bool(small.get("simulated", False)),
        [source],
        None,
        [note],
        bool(small.get("fixed_order", True)),
    )


def _locate(path: Path, scratch: Path) -> DiskArray:
    with zipfile.ZipFile(path) as archive, archive.open("EEG.npy") as member:
        version, entry = np.lib.format.read_magic(member), archive.getinfo("EEG.npy")
        shape, fortran, dtype = (
            np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        )(member)
        start, size = member.tell(), math.prod(shape) * dtype.itemsize
        if dtype.kind not in "fiu" or start + size != entry.file_size:
            raise ValueError("EEG is not a whole array of numbers")
        if entry.compress_type == zipfile.ZIP_STORED:
            with path.open("rb") as file:
                file.seek(entry.header_offset + 26)  # the lengths of the entry's name and extra field
                array = DiskArray(
                    path, entry.header_offset + 30 + int(np.frombuffer(file.read(4), "<u2").sum()) + start, dtype, shape
                )
        else:
            if size > shutil.disk_usage(scratch).free:
                raise OculabError(
                    f"Unpacking {path} needs {size / 1e9:.1f} GB in {scratch}. Free some space, or choose "
                    "another --out."
                )
            with (scratch / "unpacked").open("wb") as target:
                shutil.copyfileobj(member, target, 1 << 22)
            array = DiskArray(scratch / "unpacked", 0, dtype, shape)
    if not fortran or len(shape) != 3:
        return array
    source = np.memmap(array.path, dtype, "r", array.offset, shape, "F")
    with (scratch / "reordered").open("wb") as target:
        for first in range(0, len(source), 512):
            target.write(source[first : first + 512].tobytes(order="C"))
    return DiskArray(scratch / "reordered", 0, dtype, shape)


def write_npz(samples: Samples, path: Path) -> None:
    """Participants are numbered from 1 in their sorted order. A few further arrays keep what the layout cannot say."""
    table = samples.table
    ids = table["participant"].map(
        {name: n for n, name in enumerate(sorted(set(table["participant"]), key=natural_order), 1)}
    )
    small = {"labels": np.c_[ids, samples.positions / _TO_MM + _CENTRE], "blocks": table["block"].to_numpy()}
    small |= {name: np.array(getattr(samples, name)) for name in ("ch_names", "sfreq", "simulated", "fixed_order")}
    try:
        with zipfile.ZipFile(path, "x") as archive:
            for name, values in small.items():
                with archive.open(f"{name}.npy", "w") as member:
                    np.lib.format.write_array(member, values)
            with archive.open("EEG.npy", "w", force_zip64=True) as member:
                shape = (len(table), samples.n_times, len(samples.ch_names))
                np.lib.format.write_array_header_1_0(member, {"descr": "<f4", "fortran_order": False, "shape": shape})
                for batch in samples.batches(np.arange(len(table))):
                    member.write(batch.tobytes())
    except OSError as error:
        raise OculabError(f"Cannot write {path}: {error.strerror}. Give a new file in a folder that exists.") from None
