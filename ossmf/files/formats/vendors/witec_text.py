"""WITec's export in three files: NAME_Header.txt, NAME_X-Axis.txt, and the spectra in one column of NAME_Y-Axis.txt."""

import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.formats.cubes import Scale, placed
from ossmf.files.read_options import ReadOptions
from ossmf.files.sources import in_memory
from ossmf.files.spectra import Source
from ossmf.files.tables.body import find_table
from ossmf.files.tables.dialect import detect
from ossmf.files.tables.preamble import with_settings
from ossmf.files.text_decoding import read_lines

_PART = re.compile(r"(.*)(Header|X-Axis|Y-Axis)(\)?\.txt)", re.DOTALL | re.IGNORECASE)


class Parts(NamedTuple):
    header: Path | None
    axis: Path | None
    values: Path


def parts_of(path: Path) -> Parts | None:
    if not (found := _PART.fullmatch(path.name)):
        return None

    def part(name: str) -> Path | None:
        spellings = (path.with_name(found[1] + one + found[3]) for one in (name, name.lower(), name.upper()))
        return path if name.lower() == found[2].lower() else next(filter(os.path.isfile, spellings), None)

    header, axis, values = map(part, ("Header", "X-Axis", "Y-Axis"))
    return Parts(header, axis, values) if values and (header or axis) else None


def read(path: Path, choices: ReadOptions) -> Source:
    parts = parts_of(path)
    assert parts is not None
    lines = read_lines(parts.header, choices.encoding, []) if parts.header else []
    keys = {key.strip(): value.strip() for key, _, value in (line.partition("=") for line in lines)}
    axis = None if parts.axis is None else _numbers(parts.axis, choices).ravel()
    bands = _size(keys, "SizeGraph") if axis is None else len(axis)
    if not bands:
        raise InputError(f"neither a file of the X-Axis nor a header's SizeGraph lies beside {parts.values.name}")
    values = _numbers(parts.values, choices)
    if len(values) % bands:
        raise InputError(f"{parts.values.name} has {len(values)} lines, which are no whole spectra of {bands} bands")
    spectra = values.T.reshape(-1, bands)
    rows, columns = _size(keys, "SizeY"), _size(keys, "SizeX")
    if rows * columns not in (0, len(spectra)):
        raise InputError(f"its header describes {columns} x {rows} spectra, and {parts.values.name} has {len(spectra)}")
    told = {}
    if rows * columns > 1:
        told = placed([_scale(keys, "y", "Height", rows), _scale(keys, "x", "Width", columns)], (rows, columns))
    note = f"Read together with {', '.join(part.name for part in parts if part and part != path)}."
    return with_settings(in_memory(spectra, format="WITec text", axis=axis, notes=[note], **told), lines)


def _size(keys: dict[str, str], key: str) -> int:
    """0 if the header does not give it."""
    return int(keys[key]) if re.fullmatch(r"[0-9]{1,9}", keys.get(key, "")) else 0


def _numbers(path: Path, choices: ReadOptions) -> Array:
    lines = read_lines(path, choices.encoding, [])
    try:
        return find_table(lines, detect(lines, choices.delimiter, choices.decimal), []).numbers
    except InputError as error:
        raise InputError(f"in {path.name}, {error}") from None


def _scale(keys: dict[str, str], name: str, extent: str, count: int) -> Scale:
    try:
        step = float(keys[f"Scan{extent}"].replace(",", ".")) / count
        origin = float(keys.get(f"ScanOrigin{name.upper()}", "0").replace(",", "."))
    except (KeyError, ValueError):
        return Scale(name)
    return Scale(name, origin + step * np.arange(count))
