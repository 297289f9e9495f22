"""Ripple, of NIST's Lispix: a .rpl file of keys and values beside a .raw cube."""

import os
import re
from pathlib import Path

import numpy as np

from ossmf.errors import InputError
from ossmf.files.formats.cubes import Raw, Scale, cube_source, placed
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


def read(path: Path, choices: ReadOptions) -> Source:
    header = header_of(path) or path
    if not (data := data_files(header)):
        raise InputError(f"its data file, {header.stem}.raw, is not beside it")
    pairs = (line.split(None, 1) for line in read_lines(header, choices.encoding, []) if not line.startswith(";"))
    keys = {pair[0].lower(): pair[1].strip() for pair in pairs if len(pair) == 2}
    width, height, depth, length = (_whole(keys, key) for key in ("width", "height", "depth", "data-length"))
    kind, endian = _KINDS.get(keys.get("data-type", "").lower()), keys.get("byte-order", "").lower()
    if kind is None or length not in ((4, 8) if kind == "f" else (1, 2, 4, 8)):
        raise InputError(f"data-type {keys.get('data-type', '')[:20]!r} of {length} bytes is not a type of numbers")
    if length > 1 and endian not in ("little-endian", "big-endian"):
        raise InputError(f"byte-order must be little-endian or big-endian, not {endian[:20]!r}")
    if (record_by := keys.get("record-by", "").lower()) not in ("vector", "image"):
        raise InputError(f"record-by is {record_by[:20]!r}, so it holds one image, and no spectra")
    shape, order = ((height, width, depth), (0, 1, 2)) if record_by == "vector" else ((depth, height, width), (1, 2, 0))
    dtype = np.dtype(f"{'>' if endian == 'big-endian' else '<'}{kind}{length}")
    raw = Raw(data[0], _whole(keys, "offset", 0), shape, dtype)
    if extra := data[0].stat().st_size - raw.offset - width * height * depth * length:
        raise InputError(f"{data[0].name} has {extra} bytes more than {header.name} describes")
    if "ev-per-chan" in keys and "depth-scale" not in keys:
        keys |= {"depth-scale": keys["ev-per-chan"], "depth-units": "eV"}
    bands, y, x = _scale(keys, "depth", depth), _scale(keys, "height", height), _scale(keys, "width", width)
    told = placed([y._replace(name="y"), x._replace(name="x")], (height, width))
    return cube_source(raw, order, format="Ripple", axis=bands.values, axis_unit=bands.unit, **told)


def _whole(keys: dict[str, str], key: str, default: int | None = None) -> int:
    value = keys.get(key, "" if default is None else str(default))
    if not re.fullmatch(r"[0-9]{1,30}", value):
        raise InputError(f"the header's {key!r} must be a whole number, not {value[:40]!r}")
    return int(value)


def _scale(keys: dict[str, str], side: str, count: int) -> Scale:
    if f"{side}-scale" not in keys:
        return Scale(side)
    try:
        values = float(keys.get(f"{side}-origin", 0)) + float(keys[f"{side}-scale"]) * np.arange(count)
    except ValueError:
        raise InputError(f"the header's {side}-origin and {side}-scale must be numbers") from None
    return Scale(side, values, keys.get(f"{side}-units"))
