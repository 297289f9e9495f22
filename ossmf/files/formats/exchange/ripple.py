"""Read Ripple, the format of NIST's Lispix, which is a .rpl file of keys and values beside a .raw cube."""

import os
import re
from pathlib import Path

import numpy as np

from ossmf.errors import InputError
from ossmf.files.formats.cubes import FileArray, cube_source
from ossmf.files.formats.dimension_scales import DimensionScale, coordinates_from_scales
from ossmf.files.read_options import ReadOptions
from ossmf.files.spectra import Source
from ossmf.files.text_decoding import read_lines

_KINDS = {"signed": "i", "unsigned": "u", "float": "f"}


def header_of(path: Path) -> Path | None:
    if path.suffix.lower() not in (".rpl", ".raw"):
        return None
    return next(filter(os.path.isfile, map(path.with_suffix, (".rpl", ".RPL"))), None)


def data_files(header: Path) -> list[Path]:
    return list(filter(os.path.isfile, map(header.with_suffix, (".raw", ".RAW"))))[:1]


def read(path: Path, options: ReadOptions) -> Source:
    header = header_of(path) or path
    if not (data := data_files(header)):
        raise InputError(f"its data file, {header.stem}.raw, is not beside it")
    pairs = (line.split(None, 1) for line in read_lines(header, options.encoding, []) if not line.startswith(";"))
    fields = {pair[0].lower(): pair[1].strip() for pair in pairs if len(pair) == 2}
    width, height, depth, item_size = (
        _whole_number(fields, key) for key in ("width", "height", "depth", "data-length")
    )
    kind = _KINDS.get(fields.get("data-type", "").lower())
    endian = fields.get("byte-order", "").lower()
    if kind is None or item_size not in ((4, 8) if kind == "f" else (1, 2, 4, 8)):
        raise InputError(
            f"data-type {fields.get('data-type', '')[:20]!r} of {item_size} bytes is not a type of numbers"
        )
    if item_size > 1 and endian not in ("little-endian", "big-endian"):
        raise InputError(f"byte-order must be little-endian or big-endian, not {endian[:20]!r}")
    if (record_by := fields.get("record-by", "").lower()) not in ("vector", "image"):
        raise InputError(f"record-by is {record_by[:20]!r}, so it holds one image, and no spectra")
    if record_by == "vector":
        shape, order = (height, width, depth), (0, 1, 2)
    else:
        shape, order = (depth, height, width), (1, 2, 0)
    dtype = np.dtype(f"{'>' if endian == 'big-endian' else '<'}{kind}{item_size}")
    array = FileArray(data[0], _whole_number(fields, "offset", 0), shape, dtype)
    if extra_bytes := data[0].stat().st_size - array.offset - width * height * depth * item_size:
        raise InputError(f"{data[0].name} has {extra_bytes} bytes more than {header.name} describes")
    if "ev-per-chan" in fields and "depth-scale" not in fields:
        fields |= {"depth-scale": fields["ev-per-chan"], "depth-units": "eV"}
    bands = _scale(fields, "depth", depth)
    y = _scale(fields, "height", height)
    x = _scale(fields, "width", width)
    coordinates = coordinates_from_scales([y._replace(name="y"), x._replace(name="x")], (height, width))
    return cube_source(array, order, format="Ripple", axis=bands.values, axis_unit=bands.unit, **coordinates)


def _whole_number(fields: dict[str, str], key: str, default: int | None = None) -> int:
    value = fields.get(key, "" if default is None else str(default))
    if not re.fullmatch(r"[0-9]{1,30}", value):
        raise InputError(f"the header's {key!r} must be a whole number, not {value[:40]!r}")
    return int(value)


def _scale(fields: dict[str, str], dimension: str, count: int) -> DimensionScale:
    if f"{dimension}-scale" not in fields:
        return DimensionScale(dimension)
    try:
        values = float(fields.get(f"{dimension}-origin", 0)) + float(fields[f"{dimension}-scale"]) * np.arange(count)
    except ValueError:
        raise InputError(f"the header's {dimension}-origin and {dimension}-scale must be numbers") from None
    return DimensionScale(dimension, values, fields.get(f"{dimension}-units"))
