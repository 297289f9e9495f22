"""NumPy's .npy and .npz. Arrays of Python objects are never loaded, since that means unpickling."""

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
from ossmf.files.formats.cubes import MOST_INFLATED, TILE_BYTES, Raw, Stored
from ossmf.files.read_options import ReadOptions
from ossmf.files.spectra import Source

from .assemble import from_variables
from .variable import Variable


def read_npy(path: Path, choices: ReadOptions) -> Source:
    with path.open("rb") as file:
        shape, flipped, dtype = _header(file)
        if dtype.kind not in "fiu":
            raise InputError(f"spectra must be real numbers, not {dtype}")
        variable = Variable(Raw(path, file.tell(), shape, dtype), flipped)
    return from_variables({"": variable}, choices, "NumPy .npy")


def read_npz(path: Path, choices: ReadOptions) -> Source:
    variables = {}
    with path.open("rb") as whole, zipfile.ZipFile(whole) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            with archive.open(member) as file:
                shape, flipped, dtype = _header(file)
                skip = file.tell()
            if dtype.kind not in "fiuSU":
                continue
            size = math.prod(shape) * dtype.itemsize
            if not 0 <= size <= min(member.file_size - skip, MOST_INFLATED * path.stat().st_size):
                raise InputError(f"{member.filename} claims shape {shape}, which is more than the file holds")
            stored: Stored = _Member(path, member.filename, skip, shape, dtype)
            if member.compress_type == zipfile.ZIP_STORED and size > TILE_BYTES:
                whole.seek(member.header_offset + 26)  # where the lengths of the name and the extra field are
                stored = Raw(path, sum(struct.unpack("<HH", whole.read(4))) + whole.tell() + skip, shape, dtype)
            variables[member.filename.removesuffix(".npy")] = Variable(stored, flipped)
    return from_variables(variables, choices, "NumPy .npz")


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape as stored, whether that is the array's own reversed, and the type."""
    start = io.BytesIO(file.read(2**16))  # NumPy would allocate whatever length the header claims
    old = np.lib.format.read_magic(start) == (1, 0)
    shape, flipped, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(start)
    file.seek(start.tell())
    return shape[:: -1 if flipped else 1], flipped, dtype


@dataclass
class _Member:
    """An array in an archive, unpacked when it is first needed."""

    path: Path
    name: str
    skip: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @functools.cached_property
    def _array(self) -> Array:
        with zipfile.ZipFile(self.path) as archive:
            data = archive.read(self.name)
        return np.frombuffer(data, self.dtype, math.prod(self.shape), self.skip).reshape(self.shape)

    def __getitem__(self, where: tuple[slice, ...]) -> Array:
        return np.asarray(self._array[where])
