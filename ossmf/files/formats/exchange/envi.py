"""ENVI: a text header beside a raw cube."""

import math
import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.formats.cubes import Raw, cube_source
from ossmf.files.inference.from_names import axis_in_names, unit_in
from ossmf.files.read_options import ReadOptions
from ossmf.files.spectra import Source
from ossmf.files.text_decoding import read_lines
from ossmf.files.unsupported import is_binary

_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_ORDERS = {"bip": (0, 1, 2), "bil": (0, 2, 1), "bsq": (1, 2, 0)}  # where line, sample and band are stored
_SUFFIXES = ("", ".img", ".dat", ".raw", ".bin", ".bil", ".bip", ".bsq", ".sli", ".cube", ".hyspex", ".envi")
_OTHER_AXIS = re.compile(r"wave(length|number)s? ?[(\[].*|band cent(er|re)s")
_SIDES = ("lines", "samples", "bands")
_PLACING = ("map info", "coordinate system string", "projection info", "geo points", "pixel size", "x start", "y start")


def header_of(data: Path) -> Path | None:
    """A header of the same name, which may yet be another file's."""
    stems = [data.name, data.stem] if data.suffix.lower() not in (".txt", ".csv", ".tsv") else [data.name]
    candidates = (data.with_name(stem + suffix) for stem in stems for suffix in (".hdr", ".HDR", ".Hdr"))
    return next(filter(os.path.isfile, candidates), None)


def is_described(data: Path, start: bytes) -> bool:
    """Whether it is named as the data of a header beside it would be, and is not an export that lies there too."""
    header = header_of(data)
    if header is None or data.suffix.lower() not in _SUFFIXES or not _begins_right(header):
        return False
    if not (rivals := [other for other in data_files(header) if not other.samefile(data)]):
        return True
    if not is_binary(start):
        return False
    size = _described_size(header)
    if data.stat().st_size != size and (fitting := [other for other in rivals if other.stat().st_size == size]):
        raise InputError(f"it has no header of its own: {header.name} describes {fitting[0].name}")
    return True


def _described_size(header: Path) -> int:
    keys = _parse(read_lines(header, None, []), header)
    width = np.dtype(_TYPES.get(_whole(keys, "data type"), "u1")).itemsize
    return _whole(keys, "header offset", 0) + width * math.prod(_whole(keys, key) for key in _SIDES)


def claims(data: Path, start: bytes) -> bool:
    """Whether a file of an unusual name is the data of a header beside it. Raises if the header is another's."""
    if (header := header_of(data)) is None or not _begins_right(header):
        return False
    if not (others := [other for other in data_files(header) if other != data]):
        return is_binary(start) or header.stem == data.name
    if header.stem == data.name:
        return is_binary(start)
    if is_binary(start):
        raise InputError(f"it is of no format that is read, and {header.name} describes {others[0].name}: name that")
    return False


def _begins_right(header: Path) -> bool:
    with header.open("rb") as file:
        return b"ENVI" in file.read(64).replace(b"\0", b"").upper()


def axis_beside(data: Path, bands: int) -> tuple[Array | None, str | None]:
    """The axis and its unit in a header that lies beside a file of another format."""
    if (header := header_of(data)) and _begins_right(header):
        keys = _parse(read_lines(header, None, []), header)
        if keys.get("bands") == str(bands):
            return _axis(keys, bands)
    return None, None


def _axis(keys: dict[str, str], bands: int) -> tuple[Array | None, str | None]:
    unit = keys.get("wavelength units", keys.get("wavelengths units", "unknown"))
    for key in "wavelength", "wavelengths", "wavenumber", "wavenumbers":
        if (axis := _numbers(keys, key, bands)) is not None:
            return axis, None if unit.lower() == "unknown" else unit
    for key in filter(_OTHER_AXIS.fullmatch, keys):
        with suppress(InputError):
            return _numbers(keys, key, bands), unit_in(key)
    return axis_in_names(_items(keys.get("band names", "")), bands)


def data_files(header: Path) -> list[Path]:
    for suffixes in _SUFFIXES, map(str.upper, _SUFFIXES):
        if found := list(filter(os.path.isfile, (header.with_name(header.stem + suffix) for suffix in suffixes))):
            return found
    return []


def read(path: Path, choices: ReadOptions) -> Source:
    header, data = (path, _data_for(path)) if path.suffix.lower() == ".hdr" else (header_of(path) or path, path)
    notes: list[str] = []
    keys = _parse(read_lines(header, choices.encoding, []), header)
    sizes = [_whole(keys, key) for key in _SIDES]
    if (code := _whole(keys, "data type")) not in _TYPES:
        raise InputError(f"data type = {code} is not a type of real numbers")
    if (endian := _whole(keys, "byte order", 0)) > 1:
        raise InputError(f"byte order = {endian} is neither 0 nor 1")
    if "byte order" not in keys and code != 1:
        notes.append("The header gives no byte order; little-endian was assumed.")
    if (interleave := keys.get("interleave", "bsq" if sizes[2] == 1 else "").lower()) not in _ORDERS:
        raise InputError(f"the header's interleave must be bil, bip or bsq, not {interleave!r}")
    if keys.get("file compression", "0") != "0":
        raise InputError("the data file is compressed: unpack it, and remove `file compression` from the header")
    order: tuple[int, ...] = _ORDERS[interleave]
    shape = tuple(sizes[order.index(dimension)] for dimension in range(3))
    labels = None
    if "spectral library" in keys.get("file type", "").lower() and sizes[2] == 1:
        order, shape = (0, 1), (sizes[0], sizes[1])
        labels = names if len(names := _items(keys.get("spectra names", ""))) == sizes[0] else None
    raw = Raw(data, _whole(keys, "header offset", 0), shape, np.dtype("<>"[endian] + _TYPES[code]))
    if extra := data.stat().st_size - raw.offset - sizes[0] * sizes[1] * sizes[2] * raw.dtype.itemsize:
        if extra >= math.prod(sizes) * raw.dtype.itemsize and data.suffix.lower() not in _SUFFIXES:
            raise InputError(f"it is far larger than {header.name} describes, so that is the header of another file")
        notes.append(f"{data.name} has {extra} bytes more than its header describes: check the header's sizes.")
    bands = shape[order[-1]]
    (axis, unit), good = _axis(keys, bands), _numbers(keys, "bbl", bands)
    if good is not None and not good.all():
        notes.append(f"The header marks {int((good == 0).sum())} of {bands} bands as bad; they are read as missing.")
    if (no_data := _numbers(keys, "data ignore value", 1)) is not None:
        notes.append(f"The no-data value {no_data[0]:g} is read as missing.")
    if scales := [key for key in ("reflectance scale factor", "data gain values", "data offset values") if key in keys]:
        notes.append(f"Values are as stored: the header's {' and '.join(scales)} was not applied.")
    return cube_source(
        raw,
        order,
        () if no_data is None else list(no_data),
        None if good is None else good == 0,
        format=f"ENVI ({interleave.upper()})",
        axis=axis,
        axis_unit=unit,
        labels=labels,
        envi={key: keys[key] for key in _PLACING if key in keys},
        notes=notes,
    )


def _data_for(header: Path) -> Path:
    found = data_files(header)
    if not found and (tiffs := [one for one in map(header.with_suffix, (".tif", ".tiff")) if one.exists()]):
        raise InputError(f"it describes a TIFF file: name {tiffs[0].name} instead")
    if not found:
        raise InputError(f"its data file, such as {header.stem}.img, is not beside it; or name the data file instead")
    if len(found) > 1:
        raise InputError(f"it could describe {' or '.join(path.name for path in found)}: name the data file instead")
    return found[0]


def _parse(lines: list[str], header: Path) -> dict[str, str]:
    """Keys in lower case, and values as written, braces included."""
    if not lines[0].strip().upper().startswith("ENVI"):
        raise InputError(f"{header.name} does not begin with ENVI")
    keys, rest = {}, iter(lines[1:])
    for line in rest:
        key, equals, value = line.partition("=")
        if not equals or key.lstrip().startswith(";"):
            continue
        parts = [value.strip()]
        while parts[0].startswith("{") and "}" not in parts[-1]:
            if (more := next(rest, None)) is None:
                raise InputError(f"{header.name} is truncated: the braces of {key.strip()!r} never close")
            if not more.lstrip().startswith(";"):
                parts.append(more)
        keys[" ".join(key.lower().split())] = "\n".join(parts).strip()
    return keys


def _whole(keys: dict[str, str], key: str, default: int | None = None) -> int:
    value = keys.get(key, "" if default is None else str(default))
    if not re.fullmatch(r"[0-9]{1,30}", value):
        raise InputError(f"the header's {key!r} must be a whole number, not {value[:40]!r}")
    return int(value)


def _items(value: str) -> list[str]:
    return [item.strip() for item in value.strip("{}").split(",") if item.strip()]


def _numbers(keys: dict[str, str], key: str, count: int) -> Array | None:
    if not (items := " ".join(_items(keys.get(key, ""))).split()):
        return None
    if len(items) != count:
        raise InputError(f"the header's {key!r} lists {len(items)} values, not {count}")
    try:
        return np.array(items, float)
    except ValueError as error:
        raise InputError(f"the header's {key!r} must be numbers: {error}") from None
