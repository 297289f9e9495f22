"""Read NumPy's .npy and .npz. Arrays of Python objects are never loaded, since that means unpickling."""

import functools
import io
import math
import struct
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.formats.cubes import MAX_DEFLATE_RATIO, TILE_BYTES, FileArray, SliceableArray
from ossmf.files.read_options import ReadOptions
from ossmf.files.spectra import Source

from .assemble import from_variables
from .variable import Variable


def read_npy(path: Path, options: ReadOptions) -> Source:
    with path.open("rb") as file:
        shape, is_fortran_order, dtype = _read_header(file)
        if dtype.kind not in "fiu":
            raise InputError(f"spectra must be real numbers, not {dtype}")
        variable = Variable(FileArray(path, file.tell(), shape, dtype), is_fortran_order)
    return from_variables({"": variable}, options, "NumPy .npy")


def read_npz(path: Path, options: ReadOptions) -> Source:
    variables = {}
    with path.open("rb") as zip_file, zipfile.ZipFile(zip_file) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            with archive.open(member) as file:
                shape, is_fortran_order, dtype = _read_header(file)
                header_size = file.tell()
            if dtype.kind not in "fiuSU":
                continue
            size = math.prod(shape) * dtype.itemsize
            if not 0 <= size <= min(member.file_size - header_size, MAX_DEFLATE_RATIO * path.stat().st_size):
                raise InputError(f"{member.filename} claims shape {shape}, which is more than the file holds")
            stored: SliceableArray = _NpzMember(path, member.filename, header_size, shape, dtype)
            if member.compress_type == zipfile.ZIP_STORED and size > TILE_BYTES:
                # The lengths of the name and of the extra field stand here, and the member's data follows those two.
                zip_file.seek(member.header_offset + 26)
                stored = FileArray(
                    path, sum(struct.unpack("<HH", zip_file.read(4))) + zip_file.tell() + header_size, shape, dtype
                )
            variables[member.filename.removesuffix(".npy")] = Variable(stored, is_fortran_order)
    return from_variables(variables, options, "NumPy .npz")


def _read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Read the header, and return the shape as stored, whether the array is in Fortran order, and its type."""
    # Only the start is passed on, since NumPy would allocate whatever length the header claims.
    start = io.BytesIO(file.read(2**16))
    is_version_1 = np.lib.format.read_magic(start) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if is_version_1 else np.lib.format.read_array_header_2_0
    shape, is_fortran_order, dtype = read_header(start)
    file.seek(start.tell())
    return shape[:: -1 if is_fortran_order else 1], is_fortran_order, dtype


@dataclass
class _NpzMember:
    """An array in an archive, unpacked when it is first needed."""

    path: Path
    name: str
    header_size: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @functools.cached_property
    def _array(self) -> Array:
        with zipfile.ZipFile(self.path) as archive:
            data = archive.read(self.name)
        return np.frombuffer(data, self.dtype, math.prod(self.shape), self.header_size).reshape(self.shape)

    def __getitem__(self, where: tuple[slice, ...]) -> Array:
        return np.asarray(self._array[where])
