"""Read Galactic (Thermo GRAMS) SPC, in the new format of either byte order and in the old one.

The spc-io package is not used: it reads only the new little-endian format.
"""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.inference.common_axis import concatenate_parts
from ossmf.files.read_options import ReadOptions
from ossmf.files.source_operations import source_from_array
from ossmf.files.spectra import Source

# These are the bits of the header's flags.
_16_BIT_VALUES = 0x01
_SEVERAL_SPECTRA = 0x04
_RANDOM_Z = 0x08
_ORDERED_Z = 0x10
_OWN_AXES = 0x40
_LISTED_AXIS = 0x80

# This exponent means that the values are floats, and not scaled integers.
_FLOAT_EXPONENT = -128
_UNITS = {1: "1/cm", 2: "µm", 3: "nm", 4: "s", 5: "min", 6: "Hz", 9: "m/z", 10: "ppm", 13: "1/cm", 14: "eV"}
_SUBHEADER_BYTES = 32


@dataclass(frozen=True)
class _SpcHeader:
    """The main header of an SPC file."""

    flags: int
    exponent: int
    bands: int
    first_x: float
    last_x: float
    count: int
    x_type: int
    z_type: int
    # This is the header's own size in bytes.
    size: int
    endian: str = "<"
    is_old: bool = False
    z_step: float = 0.0
    planes: int = 0


def read(path: Path, options: ReadOptions) -> Source:
    data = path.read_bytes()
    header = _parse_header(data)
    offset = header.size
    axis = None
    if header.flags & _LISTED_AXIS and not header.flags & _OWN_AXES:
        axis = _read_array(data, offset, header.bands, header.endian + "f4")
        offset += 4 * header.bands
    if not 0 < header.count * _SUBHEADER_BYTES <= len(data):
        raise InputError(f"it is truncated or damaged: the header claims {header.count} spectra in {len(data)} bytes")
    spectra = []
    times = []
    own_axes = []
    for _ in range(header.count):
        subheader = _read_array(data, offset, _SUBHEADER_BYTES, "u1").tobytes()
        exponent, time, next_time, bands = struct.unpack_from(header.endian + "xb2xff4xI", subheader)
        offset += _SUBHEADER_BYTES
        if header.flags & _OWN_AXES:
            own_axis = _read_array(data, offset, bands, header.endian + "f4")
            offset += 4 * bands
            own_axes.append(own_axis.astype(float))
        else:
            bands = header.bands
        if header.exponent == _FLOAT_EXPONENT or not header.flags & _SEVERAL_SPECTRA:
            exponent = header.exponent
        values, size = _read_spectrum(data, offset, bands, exponent, header)
        spectra.append(values)
        times.append((time, next_time))
        offset += size
    description: dict[str, Any] = {
        "format": "SPC (old)" if header.is_old else "SPC",
        "axis_unit": _UNITS.get(header.x_type),
    }
    description |= _coordinates(header, np.array(times))
    if own_axes:
        if not all(map(len, own_axes)):
            raise InputError("one of its spectra has no points")
        parts = [
            source_from_array(values[None], axis=own_axis) for values, own_axis in zip(spectra, own_axes, strict=True)
        ]
        return concatenate_parts(
            parts, [f"spectrum {i + 1}" for i in range(len(parts))], resample=options.resample, **description
        )
    return source_from_array(
        np.array(spectra),
        axis=np.linspace(header.first_x, header.last_x, header.bands) if axis is None else axis.astype(float),
        **description,
    )


def _parse_header(data: bytes) -> _SpcHeader:
    version = data[1:2]
    if len(data) < (256 if version == b"M" else 512):
        raise InputError("it is truncated within its header")
    if version != b"M":
        endian = "<" if version == b"K" else ">"
        flags, exponent, bands, first_x, last_x, count, x_type, z_type = struct.unpack_from(
            endian + "B2xbIddIBxB", data
        )
        z_step, planes = struct.unpack_from(endian + "fI", data, 312)
        count = count if flags & _SEVERAL_SPECTRA else 1
        return _SpcHeader(
            flags,
            exponent,
            bands,
            first_x,
            last_x,
            count,
            x_type,
            z_type,
            size=512,
            endian=endian,
            z_step=z_step,
            planes=planes,
        )
    flags, exponent, points, first_x, last_x, x_type, year = struct.unpack_from("<BxhfffBxH", data)
    if not 1 <= points <= len(data) or not -128 <= exponent < 128:
        raise InputError(f"it is truncated or damaged: the header claims {points:g} bands and exponent {exponent}")
    # The old header has no count, so the size of the file gives it.
    count, rest = divmod(len(data) - 224, _SUBHEADER_BYTES + int(points) * (2 if flags & _16_BIT_VALUES else 4))
    count = count + bool(rest) if flags & _SEVERAL_SPECTRA else 1
    return _SpcHeader(
        flags, exponent, int(points), first_x, last_x, count, x_type, z_type=year >> 12, size=224, is_old=True
    )


def _read_array(data: bytes, offset: int, count: int, dtype: str) -> Array:
    if (end := offset + count * np.dtype(dtype).itemsize) > len(data):
        raise InputError(f"it is truncated: its spectra need at least {end} bytes, and it has {len(data)}")
    return np.frombuffer(data, dtype, count, offset)


def _read_spectrum(data: bytes, offset: int, bands: int, exponent: int, header: _SpcHeader) -> tuple[Array, int]:
    """Return one spectrum, and the number of bytes that it takes."""
    if exponent == _FLOAT_EXPONENT:
        return _read_array(data, offset, bands, header.endian + "f4").astype(float), 4 * bands
    if header.flags & _16_BIT_VALUES:
        return _read_array(data, offset, bands, header.endian + "i2") * 2.0 ** (exponent - 16), 2 * bands
    integers = _read_array(data, offset, bands, header.endian + "i4")
    # The old format stores the more significant half first.
    if header.is_old:
        integers = integers.view("<u2").reshape(-1, 2)[:, ::-1].copy().view("<i4").ravel()
    return integers * 2.0 ** (exponent - 32), 4 * bands


def _coordinates(header: _SpcHeader, times: Array) -> dict[str, Any]:
    """Return the coordinates, which are pixels if the spectra form planes, or else the z of each subheader."""
    if header.count == 1:
        return {}
    index = np.arange(header.count)
    if 1 < header.planes < header.count and not header.count % header.planes:
        columns = header.count // header.planes
        coords = np.column_stack([index % columns, index // columns]).astype(float)
        return {"coords": coords, "coord_names": ("x", "y"), "grid": (header.planes, columns)}
    z = times[:, 0]
    # The values are evenly spaced, so only the first subheader need be filled.
    if not header.flags & (_RANDOM_Z | _ORDERED_Z):
        z = z[0] + index * (header.z_step or times[0, 1] - z[0])
    name = {4: "time (s)", 5: "time (min)"}.get(header.z_type, "z")
    return {"coords": z[:, None], "coord_names": (name,)} if np.ptp(z) > 0 else {}
