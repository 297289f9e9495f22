"""Read ENVI, which is a text header beside a raw cube."""

import math
import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.formats.cubes import FileArray, cube_source
from ossmf.files.inference.from_names import axis_in_names, unit_in
from ossmf.files.read_options import ReadOptions
from ossmf.files.spectra import Source
from ossmf.files.text_decoding import read_lines
from ossmf.files.unsupported import is_binary

_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
# Each interleave says in which of the stored dimensions the line, the sample and the band are.
_INTERLEAVES = {"bip": (0, 1, 2), "bil": (0, 2, 1), "bsq": (1, 2, 0)}
_DATA_SUFFIXES = ("", ".img", ".dat", ".raw", ".bin", ".bil", ".bip", ".bsq", ".sli", ".cube", ".hyspex", ".envi")
_OTHER_AXIS_KEY = re.compile(r"wave(length|number)s? ?[(\[].*|band cent(er|re)s")
_SIZE_KEYS = ("lines", "samples", "bands")
# These keys place the image on a map.
_MAP_KEYS = (
    "map info",
    "coordinate system string",
    "projection info",
    "geo points",
    "pixel size",
    "x start",
    "y start",
)


def header_of(data: Path) -> Path | None:
    """Return a header with the same name as the data file, which may yet belong to another file."""
    stems = [data.name, data.stem] if data.suffix.lower() not in (".txt", ".csv", ".tsv") else [data.name]
    candidates = (data.with_name(stem + suffix) for stem in stems for suffix in (".hdr", ".HDR", ".Hdr"))
    return next(filter(os.path.isfile, candidates), None)


def is_data_file(data: Path, start: bytes) -> bool:
    """Return whether the file is the data of a header beside it, and has one of the usual suffixes.

    An export that lies beside the data under the same stem is not.
    """
    header = header_of(data)
    if header is None or data.suffix.lower() not in _DATA_SUFFIXES or not _is_envi_header(header):
        return False
    if not (other_data_files := [other for other in data_files(header) if not other.samefile(data)]):
        return True
    if not is_binary(start):
        return False
    size = _described_size(header)
    if data.stat().st_size != size and (
        fitting := [other for other in other_data_files if other.stat().st_size == size]
    ):
        raise InputError(f"it has no header of its own: {header.name} describes {fitting[0].name}")
    return True


def _described_size(header: Path) -> int:
    fields = _parse(read_lines(header, None, []), header)
    item_size = np.dtype(_TYPES.get(_whole_number(fields, "data type"), "u1")).itemsize
    offset = _whole_number(fields, "header offset", 0)
    return offset + item_size * math.prod(_whole_number(fields, key) for key in _SIZE_KEYS)


def is_data_file_with_unusual_suffix(data: Path, start: bytes) -> bool:
    """Return whether a file with an unusual suffix is the data of a header beside it.

    Raise InputError if the file is binary and the header belongs to another file.
    """
    if (header := header_of(data)) is None or not _is_envi_header(header):
        return False
    if not (others := [other for other in data_files(header) if other != data]):
        return is_binary(start) or header.stem == data.name
    if header.stem == data.name:
        return is_binary(start)
    if is_binary(start):
        raise InputError(f"it is of no format that is read, and {header.name} describes {others[0].name}: name that")
    return False


def _is_envi_header(header: Path) -> bool:
    with header.open("rb") as file:
        return b"ENVI" in file.read(64).replace(b"\0", b"").upper()


def axis_beside(data: Path, bands: int) -> tuple[Array | None, str | None]:
    """Return the axis and its unit from an ENVI header that lies beside a file of another format."""
    if (header := header_of(data)) and _is_envi_header(header):
        fields = _parse(read_lines(header, None, []), header)
        if fields.get("bands") == str(bands):
            return _axis(fields, bands)
    return None, None


def _axis(fields: dict[str, str], bands: int) -> tuple[Array | None, str | None]:
    unit = fields.get("wavelength units", fields.get("wavelengths units", "unknown"))
    for key in "wavelength", "wavelengths", "wavenumber", "wavenumbers":
        if (axis := _numbers(fields, key, bands)) is not None:
            return axis, None if unit.lower() == "unknown" else unit
    for key in filter(_OTHER_AXIS_KEY.fullmatch, fields):
        with suppress(InputError):
            return _numbers(fields, key, bands), unit_in(key)
    return axis_in_names(_items(fields.get("band names", "")), bands)


def data_files(header: Path) -> list[Path]:
    """Return the files beside a header that are named as its data would be."""
    for suffixes in _DATA_SUFFIXES, map(str.upper, _DATA_SUFFIXES):
        if files := list(filter(os.path.isfile, (header.with_name(header.stem + suffix) for suffix in suffixes))):
            return files
    return []


def read(path: Path, options: ReadOptions) -> Source:
    if path.suffix.lower() == ".hdr":
        header, data = path, _only_data_file(path)
    else:
        header, data = header_of(path) or path, path
    notes: list[str] = []
    fields = _parse(read_lines(header, options.encoding, []), header)
    sizes = [_whole_number(fields, key) for key in _SIZE_KEYS]
    if (type_code := _whole_number(fields, "data type")) not in _TYPES:
        raise InputError(f"data type = {type_code} is not a type of real numbers")
    if (endian := _whole_number(fields, "byte order", 0)) > 1:
        raise InputError(f"byte order = {endian} is neither 0 nor 1")
    if "byte order" not in fields and type_code != 1:
        notes.append("The header gives no byte order; little-endian was assumed.")
    interleave = fields.get("interleave", "bsq" if sizes[2] == 1 else "").lower()
    if interleave not in _INTERLEAVES:
        raise InputError(f"the header's interleave must be bil, bip or bsq, not {interleave!r}")
    if fields.get("file compression", "0") != "0":
        raise InputError("the data file is compressed: unpack it, and remove `file compression` from the header")
    order: tuple[int, ...] = _INTERLEAVES[interleave]
    shape = tuple(sizes[order.index(dimension)] for dimension in range(3))
    labels = None
    if "spectral library" in fields.get("file type", "").lower() and sizes[2] == 1:
        order, shape = (0, 1), (sizes[0], sizes[1])
        names = _items(fields.get("spectra names", ""))
        labels = names if len(names) == sizes[0] else None
    array = FileArray(
        data, _whole_number(fields, "header offset", 0), shape, np.dtype("<>"[endian] + _TYPES[type_code])
    )
    if extra_bytes := data.stat().st_size - array.offset - sizes[0] * sizes[1] * sizes[2] * array.dtype.itemsize:
        if extra_bytes >= math.prod(sizes) * array.dtype.itemsize and data.suffix.lower() not in _DATA_SUFFIXES:
            raise InputError(f"it is far larger than {header.name} describes, so that is the header of another file")
        notes.append(f"{data.name} has {extra_bytes} bytes more than its header describes: check the header's sizes.")
    bands = shape[order[-1]]
    axis, unit = _axis(fields, bands)
    # The "bad band list" has 0 for a bad band, and 1 for a good one.
    band_flags = _numbers(fields, "bbl", bands)
    if band_flags is not None and not band_flags.all():
        notes.append(
            f"The header marks {int((band_flags == 0).sum())} of {bands} bands as bad; they are read as missing."
        )
    if (no_data := _numbers(fields, "data ignore value", 1)) is not None:
        notes.append(f"The no-data value {no_data[0]:g} is read as missing.")
    scalings = [key for key in ("reflectance scale factor", "data gain values", "data offset values") if key in fields]
    if scalings:
        notes.append(f"Values are as stored: the header's {' and '.join(scalings)} was not applied.")
    return cube_source(
        array,
        order,
        no_data=() if no_data is None else list(no_data),
        bad_bands=None if band_flags is None else band_flags == 0,
        format=f"ENVI ({interleave.upper()})",
        axis=axis,
        axis_unit=unit,
        labels=labels,
        envi={key: fields[key] for key in _MAP_KEYS if key in fields},
        notes=notes,
    )


def _only_data_file(header: Path) -> Path:
    candidates = data_files(header)
    if not candidates and (tiffs := [tiff for tiff in map(header.with_suffix, (".tif", ".tiff")) if tiff.exists()]):
        raise InputError(f"it describes a TIFF file: name {tiffs[0].name} instead")
    if not candidates:
        raise InputError(f"its data file, such as {header.stem}.img, is not beside it; or name the data file instead")
    if len(candidates) > 1:
        raise InputError(
            f"it could describe {' or '.join(path.name for path in candidates)}: name the data file instead"
        )
    return candidates[0]


def _parse(lines: list[str], header: Path) -> dict[str, str]:
    """Return the header's values as written, braces included, under their keys in lower case."""
    if not lines[0].strip().upper().startswith("ENVI"):
        raise InputError(f"{header.name} does not begin with ENVI")
    fields = {}
    rest = iter(lines[1:])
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
        fields[" ".join(key.lower().split())] = "\n".join(parts).strip()
    return fields


def _whole_number(fields: dict[str, str], key: str, default: int | None = None) -> int:
    value = fields.get(key, "" if default is None else str(default))
    if not re.fullmatch(r"[0-9]{1,30}", value):
        raise InputError(f"the header's {key!r} must be a whole number, not {value[:40]!r}")
    return int(value)


def _items(value: str) -> list[str]:
    return [item.strip() for item in value.strip("{}").split(",") if item.strip()]


def _numbers(fields: dict[str, str], key: str, count: int) -> Array | None:
    if not (items := " ".join(_items(fields.get(key, ""))).split()):
        return None
    if len(items) != count:
        raise InputError(f"the header's {key!r} lists {len(items)} values, not {count}")
    try:
        return np.array(items, float)
    except ValueError as error:
        raise InputError(f"the header's {key!r} must be numbers: {error}") from None
