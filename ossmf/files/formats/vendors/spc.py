"""Galactic (Thermo GRAMS) SPC, in the new format of either byte order and in the old one.

The spc-io package is not used: it reads only the new little-endian format.
"""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.inference.common_axis import concatenated
from ossmf.files.read_options import ReadOptions
from ossmf.files.sources import in_memory
from ossmf.files.spectra import Source

_SHORT, _MULTI, _RANDOM_Z, _ORDERED_Z, _OWN_AXES, _LISTED_AXIS = 0x01, 0x04, 0x08, 0x10, 0x40, 0x80
_FLOATS = -128  # in place of an exponent
_UNITS = {1: "1/cm", 2: "µm", 3: "nm", 4: "s", 5: "min", 6: "Hz", 9: "m/z", 10: "ppm", 13: "1/cm", 14: "eV"}
_SUBHEADER = 32


@dataclass(frozen=True)
class _Header:
    flags: int
    exponent: int
    bands: int
    first: float
    last: float
    count: int
    x_type: int
    z_type: int
    size: int
    endian: str = "<"
    old: bool = False
    z_step: float = 0.0
    planes: int = 0


def read(path: Path, choices: ReadOptions) -> Source:
    data = path.read_bytes()
    header = _header(data)
    at, axis = header.size, None
    if header.flags & _LISTED_AXIS and not header.flags & _OWN_AXES:
        axis, at = _take(data, at, header.bands, header.endian + "f4"), at + 4 * header.bands
    if not 0 < header.count * _SUBHEADER <= len(data):
        raise InputError(f"it is truncated or damaged: the header claims {header.count} spectra in {len(data)} bytes")
    spectra, times, own_axes = [], [], []
    for _ in range(header.count):
        subheader = _take(data, at, _SUBHEADER, "u1").tobytes()
        exponent, time, next_time, bands = struct.unpack_from(header.endian + "xb2xff4xI", subheader)
        at += _SUBHEADER
        if header.flags & _OWN_AXES:
            own, at = _take(data, at, bands, header.endian + "f4"), at + 4 * bands
            own_axes.append(own.astype(float))
        else:
            bands = header.bands
        if header.exponent == _FLOATS or not header.flags & _MULTI:
            exponent = header.exponent
        values, size = _values(data, at, bands, exponent, header)
        spectra.append(values)
        times.append((time, next_time))
        at += size
    told: dict[str, Any] = {"format": "SPC (old)" if header.old else "SPC", "axis_unit": _UNITS.get(header.x_type)}
    told |= _places(header, np.array(times))
    if own_axes:
        if not all(map(len, own_axes)):
            raise InputError("one of its spectra has no points")
        parts = [in_memory(values[None], axis=own) for values, own in zip(spectra, own_axes, strict=True)]
        return concatenated(parts, [f"spectrum {i + 1}" for i in range(len(parts))], resample=choices.resample, **told)
    return in_memory(
        np.array(spectra),
        axis=np.linspace(header.first, header.last, header.bands) if axis is None else axis.astype(float),
        **told,
    )


def _header(data: bytes) -> _Header:
    version = data[1:2]
    if len(data) < (256 if version == b"M" else 512):
        raise InputError("it is truncated within its header")
    if version != b"M":
        endian = "<" if version == b"K" else ">"
        flags, exponent, bands, first, last, count, x_type, z_type = struct.unpack_from(endian + "B2xbIddIBxB", data)
        z_step, planes = struct.unpack_from(endian + "fI", data, 312)
        count = count if flags & _MULTI else 1
        return _Header(flags, exponent, bands, first, last, count, x_type, z_type, 512, endian, False, z_step, planes)
    flags, exponent, points, first, last, x_type, year = struct.unpack_from("<BxhfffBxH", data)
    if not 1 <= points <= len(data) or not -128 <= exponent < 128:
        raise InputError(f"it is truncated or damaged: the header claims {points:g} bands and exponent {exponent}")
    # The old header has no count, so the size of the file gives it.
    count, rest = divmod(len(data) - 224, _SUBHEADER + int(points) * (2 if flags & _SHORT else 4))
    count = count + bool(rest) if flags & _MULTI else 1
    return _Header(flags, exponent, int(points), first, last, count, x_type, year >> 12, 224, old=True)


def _take(data: bytes, at: int, count: int, dtype: str) -> Array:
    if (end := at + count * np.dtype(dtype).itemsize) > len(data):
        raise InputError(f"it is truncated: its spectra need at least {end} bytes, and it has {len(data)}")
    return np.frombuffer(data, dtype, count, at)


def _values(data: bytes, at: int, bands: int, exponent: int, header: _Header) -> tuple[Array, int]:
    """One spectrum, and the bytes that it takes."""
    if exponent == _FLOATS:
        return _take(data, at, bands, header.endian + "f4").astype(float), 4 * bands
    if header.flags & _SHORT:
        return _take(data, at, bands, header.endian + "i2") * 2.0 ** (exponent - 16), 2 * bands
    whole = _take(data, at, bands, header.endian + "i4")
    if header.old:  # the more significant half comes first
        whole = whole.view("<u2").reshape(-1, 2)[:, ::-1].copy().view("<i4").ravel()
    return whole * 2.0 ** (exponent - 32), 4 * bands


def _places(header: _Header, times: Array) -> dict[str, Any]:
    if header.count == 1:
        return {}
    index = np.arange(header.count)
    if 1 < header.planes < header.count and not header.count % header.planes:
        columns = header.count // header.planes
        coords = np.column_stack([index % columns, index // columns]).astype(float)
        return {"coords": coords, "coord_names": ("x", "y"), "grid": (header.planes, columns)}
    z = times[:, 0]
    if not header.flags & (_RANDOM_Z | _ORDERED_Z):  # evenly spaced, so only the first subheader need be filled
        z = z[0] + index * (header.z_step or times[0, 1] - z[0])
    name = {4: "time (s)", 5: "time (min)"}.get(header.z_type, "z")
    return {"coords": z[:, None], "coord_names": (name,)} if np.ptp(z) > 0 else {}
