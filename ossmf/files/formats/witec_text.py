"""WITec's export in three files: NAME_Header.txt, NAME_X-Axis.txt, and the spectra in one column of NAME_Y-Axis.txt."""

import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...errors import InputError
from ..choices import Choices
from ..decoding import read_lines
from ..sources import in_memory
from ..spectra import Source
from ..tables.body import find_table
from ..tables.dialect import detect
from .cubes import Scale, placed

_PART = re.compile(r"(.*)(Header|X-Axis|Y-Axis)(\)?\.txt)", re.DOTALL | re.IGNORECASE)


class Parts(NamedTuple):
    header: Path | None
    axis: Path
    values: Path


def parts_of(path: Path) -> Parts | None:
    if not (found := _PART.fullmatch(path.name)):
        return None
    header, axis, values = (path.with_name(found[1] + part + found[3]) for part in ("Header", "X-Axis", "Y-Axis"))
    if not (os.path.isfile(axis) and os.path.isfile(values)):
        return None
    return Parts(header if os.path.isfile(header) else None, axis, values)


def read(path: Path, choices: Choices) -> Source:
    parts = parts_of(path)
    assert parts is not None
    axis, values = (_numbers(part, choices) for part in (parts.axis, parts.values))
    lines = read_lines(parts.header, choices.encoding, []) if parts.header else []
    keys = {key.strip(): value.strip() for key, _, value in (line.partition("=") for line in lines)}
    if axis.shape[1] != 1 or len(values) % len(axis):
        raise InputError(
            f"{parts.values.name} has {len(values)} lines, which are no whole spectra of {len(axis)} bands"
        )
    spectra = values.T.reshape(-1, len(axis))
    told = {}
    if (sizes := [keys.get(f"Size{side}", "") for side in "YX"]) and all(
        re.fullmatch(r"\d{1,9}", one) for one in sizes
    ):
        rows, columns = map(int, sizes)
        if rows * columns != len(spectra):
            raise InputError(
                f"its header describes {columns} x {rows} spectra, and {parts.values.name} has {len(spectra)}"
            )
        told = placed([_scale(keys, "y", "Height", rows), _scale(keys, "x", "Width", columns)], (rows, columns))
    note = f"Read together with {', '.join(part.name for part in parts if part and part != path)}."
    return in_memory(
        spectra, format="WITec text", axis=axis[:, 0], axis_unit=keys.get("XAxisUnit"), notes=[note], **told
    )


def _numbers(path: Path, choices: Choices) -> Array:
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
