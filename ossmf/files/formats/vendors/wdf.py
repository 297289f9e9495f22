"""Renishaw WiRE's .wdf: a chain of blocks, each with a four-letter name, an id and its size.

The renishawWiRE package is not used: it loads the whole map, and never returns from a block of size zero.
"""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.formats.cubes import Raw, cube_source
from ossmf.files.inference.from_numbers import raster
from ossmf.files.read_options import ReadOptions
from ossmf.files.spectra import Source

_UNITS = {1: "1/cm", 2: "nm", 3: "nm", 4: "eV", 5: "µm", 16: "pixels"}
_ORIGINS = {3: "x", 4: "y", 5: "z", 9: "temperature", 11: "time"}
_TICKS_A_SECOND = 1e7
_MOST_BLOCKS = 10_000


def read(path: Path, choices: ReadOptions) -> Source:
    blocks = _blocks(path)
    with path.open("rb") as file:
        bands, planned, count = struct.unpack_from("<IQQ", file.read(512), 60)
    for name, needed in (b"DATA", 4 * count * bands), (b"XLST", 8 + 4 * bands):
        if blocks.get(name, (0, -1))[1] < needed:
            raise InputError(f"it is truncated or damaged: its {name.decode()} block is missing or too short")
    at = blocks[b"XLST"][0]
    notes = [f"The scan was interrupted after {count} of {planned} spectra."] if count < planned else []
    if b"ORGN" not in blocks and count > 1:
        notes.append("The file has no coordinates: it may be cut short.")
    told = _places(path, *blocks[b"ORGN"], count, planned) if b"ORGN" in blocks and count else {}
    return cube_source(
        Raw(path, blocks[b"DATA"][0], (count, bands), np.dtype("<f4")),
        (0, 1),
        format="Renishaw WDF",
        axis=_vector(path, at + 8, bands, "<f4").astype(float),
        axis_unit=_UNITS.get(int(_vector(path, at + 4, 1, "<u4")[0])),
        notes=notes,
        **told,
    )


def _blocks(path: Path) -> dict[bytes, tuple[int, int]]:
    """Where each block's content begins, and how many of its bytes are there."""
    blocks: dict[bytes, tuple[int, int]] = {}
    at, end = 0, path.stat().st_size
    with path.open("rb") as file:
        for _ in range(_MOST_BLOCKS):
            if at + 16 > end:
                break
            file.seek(at)
            name, _, size = struct.unpack("<4sIQ", file.read(16))
            if size < 16:
                break
            blocks.setdefault(name, (at + 16, min(size, end - at) - 16))
            at += size
    if b"WDF1" not in blocks:
        raise InputError("it does not begin as a WDF file does")
    return blocks


def _vector(path: Path, at: int, count: int, dtype: str) -> Array:
    return Raw(path, at, (count,), np.dtype(dtype))[(slice(None),)]


def _places(path: Path, start: int, size: int, count: int, planned: int) -> dict[str, Any]:
    """Each list of origins has room for the planned spectra, whether or not they were taken."""
    lists, stride = int(_vector(path, start, 1, "<u4")[0]), 24 + 8 * planned
    if count > planned or 4 + lists * stride > size:
        raise InputError("it is truncated or damaged: its ORGN block, of coordinates, is too short")
    found = {}
    for at in range(start + 4, start + 4 + min(lists, 64) * stride, stride):
        name = _ORIGINS.get(int(_vector(path, at, 1, "<u4")[0]) & 0x7FFFFFFF)
        if name == "time":
            ticks = _vector(path, at + 24, count, "<i8")
            found[name] = (ticks - ticks[0]) / _TICKS_A_SECOND
        elif name:
            found[name] = _vector(path, at + 24, count, "<f8")
    moving = [name for name in _ORIGINS.values() if name in found and np.ptp(found[name]) > 0]
    names = [name for name in moving if name != "time"] or moving
    if {"x", "y"} <= found.keys() and (count == 1 or {"x", "y"} & {*names}):
        names = ["x", "y", *(name for name in names if name == "z")]
    if not names:
        return {}
    coords = np.column_stack([found[name] for name in names])
    return {"coords": coords, "coord_names": tuple(names), "grid": raster(coords)}
