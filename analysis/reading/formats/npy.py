"""Read the header of a NumPy array without loading the array."""

from typing import IO, NamedTuple

import numpy as np


class NpyHeader(NamedTuple):
    """What a .npy file says about its array."""

    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype


def read_npy_header(file: IO[bytes]) -> NpyHeader:
    """Read the header of an open .npy file, and leave the file at the array's first byte."""
    version = np.lib.format.read_magic(file)
    if version == (1, 0):
        return NpyHeader(*np.lib.format.read_array_header_1_0(file))
    return NpyHeader(*np.lib.format.read_array_header_2_0(file))
