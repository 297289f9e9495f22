"""Read WITec's text export in three files.

They are NAME_Header.txt, NAME_X-Axis.txt, and NAME_Y-Axis.txt, which holds all the spectra in one column.
"""

import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.formats.dimension_scales import DimensionScale, coordinates_from_scales
from ossmf.files.read_options import ReadOptions
from ossmf.files.source_operations import source_from_array
from ossmf.files.spectra import Source
from ossmf.files.tables.body import find_body
from ossmf.files.tables.dialect import detect_dialect
from ossmf.files.tables.preamble import apply_preamble
from ossmf.files.text_decoding import read_lines

_FILE_NAME = re.compile(r"(.*)(Header|X-Axis|Y-Axis)(\)?\.txt)", re.DOTALL | re.IGNORECASE)


class WitecExportFiles(NamedTuple):
    """The files of one export. Either the header or the axis may be absent."""

    header: Path | None
    axis: Path | None
    values: Path


def export_files_of(path: Path) -> WitecExportFiles | None:
    """Return the files of the export that this file belongs to, or None if it belongs to none."""
    if not (match := _FILE_NAME.fullmatch(path.name)):
        return None

    def find_part(name: str) -> Path | None:
        spellings = (path.with_name(match[1] + spelling + match[3]) for spelling in (name, name.lower(), name.upper()))
        return path if name.lower() == match[2].lower() else next(filter(os.path.isfile, spellings), None)

    header, axis, values = map(find_part, ("Header", "X-Axis", "Y-Axis"))
    return WitecExportFiles(header, axis, values) if values and (header or axis) else None


def read(path: Path, options: ReadOptions) -> Source:
    files = export_files_of(path)
    assert files is not None
    lines = read_lines(files.header, options.encoding, []) if files.header else []
    header = {key.strip(): value.strip() for key, _, value in (line.partition("=") for line in lines)}
    axis = None if files.axis is None else _read_numbers(files.axis, options).ravel()
    bands = _size(header, "SizeGraph") if axis is None else len(axis)
    if not bands:
        raise InputError(f"neither a file of the X-Axis nor a header's SizeGraph lies beside {files.values.name}")
    values = _read_numbers(files.values, options)
    if len(values) % bands:
        raise InputError(
            f"{files.values.name} has {len(values)} lines, which do not make whole spectra of {bands} bands"
        )
    spectra = values.T.reshape(-1, bands)
    rows, columns = _size(header, "SizeY"), _size(header, "SizeX")
    if rows * columns not in (0, len(spectra)):
        raise InputError(f"its header describes {columns} x {rows} spectra, and {files.values.name} has {len(spectra)}")
    coordinates = {}
    if rows * columns > 1:
        coordinates = coordinates_from_scales(
            [_scale(header, "y", "Height", rows), _scale(header, "x", "Width", columns)], (rows, columns)
        )
    note = f"Read together with {', '.join(file.name for file in files if file and file != path)}."
    return apply_preamble(
        source_from_array(spectra, format="WITec text", axis=axis, notes=[note], **coordinates), lines
    )


def _size(header: dict[str, str], key: str) -> int:
    """Return a size from the header, or 0 if the header does not give it."""
    return int(header[key]) if re.fullmatch(r"[0-9]{1,9}", header.get(key, "")) else 0


def _read_numbers(path: Path, options: ReadOptions) -> Array:
    lines = read_lines(path, options.encoding, [])
    try:
        return find_body(lines, detect_dialect(lines, options.delimiter, options.decimal), []).numbers
    except InputError as error:
        raise InputError(f"in {path.name}, {error}") from None


def _scale(header: dict[str, str], name: str, extent: str, count: int) -> DimensionScale:
    try:
        step = float(header[f"Scan{extent}"].replace(",", ".")) / count
        origin = float(header.get(f"ScanOrigin{name.upper()}", "0").replace(",", "."))
    except (KeyError, ValueError):
        return DimensionScale(name)
    return DimensionScale(name, origin + step * np.arange(count))
