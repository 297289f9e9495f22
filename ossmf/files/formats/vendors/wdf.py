"""Read Renishaw WiRE's .wdf, which is a chain of blocks, each with a four-letter name, an id and its size.

The renishawWiRE package is not used: it loads the whole map, and never returns from a block of size zero.
"""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.formats.cubes import FileArray, cube_source
from ossmf.files.inference.from_numbers import raster_grid
from ossmf.files.read_options import ReadOptions
from ossmf.files.spectra import Source

_UNITS = {1: "1/cm", 2: "nm", 3: "nm", 4: "eV", 5: "µm", 16: "pixels"}
_ORIGINS = {3: "x", 4: "y", 5: "z", 9: "temperature", 11: "time"}
_TICKS_PER_SECOND = 1e7
_MAX_BLOCKS = 10_000


def read(path: Path, options: ReadOptions) -> Source:
    blocks = _find_blocks(path)
    with path.open("rb") as file:
        bands, planned_count, count = struct.unpack_from("<IQQ", file.read(512), 60)
    for name, needed in (b"DATA", 4 * count * bands), (b"XLST", 8 + 4 * bands):
        if blocks.get(name, (0, -1))[1] < needed:
            raise InputError(f"it is truncated or damaged: its {name.decode()} block is missing or too short")
    axis_offset = blocks[b"XLST"][0]
    notes = [f"The scan was interrupted after {count} of {planned_count} spectra."] if count < planned_count else []
    if b"ORGN" not in blocks and count > 1:
        notes.append("The file has no coordinates: it may be cut short.")
    coordinates = _coordinates(path, *blocks[b"ORGN"], count, planned_count) if b"ORGN" in blocks and count else {}
    return cube_source(
        FileArray(path, blocks[b"DATA"][0], (count, bands), np.dtype("<f4")),
        (0, 1),
        format="Renishaw WDF",
        axis=_read_vector(path, axis_offset + 8, bands, "<f4").astype(float),
        axis_unit=_UNITS.get(int(_read_vector(path, axis_offset + 4, 1, "<u4")[0])),
        notes=notes,
        **coordinates,
    )


def _find_blocks(path: Path) -> dict[bytes, tuple[int, int]]:
    """Return, by name, where each block's content begins and how many of its bytes the file holds."""
    blocks: dict[bytes, tuple[int, int]] = {}
    offset = 0
    end = path.stat().st_size
    with path.open("rb") as file:
        for _ in range(_MAX_BLOCKS):
            if offset + 16 > end:
                break
            file.seek(offset)
            name, _, size = struct.unpack("<4sIQ", file.read(16))
            if size < 16:
                break
            blocks.setdefault(name, (offset + 16, min(size, end - offset) - 16))
            offset += size
    if b"WDF1" not in blocks:
        raise InputError("it does not begin as a WDF file does")
    return blocks


def _read_vector(path: Path, offset: int, count: int, dtype: str) -> Array:
    return FileArray(path, offset, (count,), np.dtype(dtype))[(slice(None),)]


def _coordinates(path: Path, start: int, size: int, count: int, planned_count: int) -> dict[str, Any]:
    """Return the coordinates in the ORGN block.

    Each list of origins has room for the planned spectra, whether or not they were taken.
    """
    list_count = int(_read_vector(path, start, 1, "<u4")[0])
    stride = 24 + 8 * planned_count
    if count > planned_count or 4 + list_count * stride > size:
        raise InputError("it is truncated or damaged: its ORGN block, of coordinates, is too short")
    origins = {}
    for offset in range(start + 4, start + 4 + min(list_count, 64) * stride, stride):
        name = _ORIGINS.get(int(_read_vector(path, offset, 1, "<u4")[0]) & 0x7FFFFFFF)
        if name == "time":
            ticks = _read_vector(path, offset + 24, count, "<i8")
            origins[name] = (ticks - ticks[0]) / _TICKS_PER_SECOND
        elif name:
            origins[name] = _read_vector(path, offset + 24, count, "<f8")
    varying = [name for name in _ORIGINS.values() if name in origins and np.ptp(origins[name]) > 0]
    names = [name for name in varying if name != "time"] or varying
    if {"x", "y"} <= origins.keys() and (count == 1 or {"x", "y"} & {*names}):
        names = ["x", "y", *(name for name in names if name == "z")]
    if not names:
        return {}
    coords = np.column_stack([origins[name] for name in names])
    return {"coords": coords, "coord_names": tuple(names), "grid": raster_grid(coords)}
