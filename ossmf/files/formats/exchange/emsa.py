"""Read EMSA/MAS (ISO 22029), which holds one spectrum under a header of "#KEY : value" lines."""

import math
import re
from pathlib import Path

import numpy as np

from ossmf.errors import InputError
from ossmf.files.inference.from_numbers import is_monotonic
from ossmf.files.read_options import ReadOptions
from ossmf.files.source_operations import source_from_array
from ossmf.files.spectra import Source
from ossmf.files.text_decoding import read_lines

_CELL = re.compile(r"[^\s,;]+")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")


def read(path: Path, options: ReadOptions) -> Source:
    notes: list[str] = []
    header, numbers = _parse(read_lines(path, options.encoding, notes))
    stated_count = _header_number(header, "NPOINTS", math.nan)
    is_paired = header.get("DATATYPE", "Y").upper() == "XY"
    if not is_paired and len(numbers) == 2 * stated_count:
        is_paired = is_monotonic(np.array(numbers[::2]))
    values = np.array(numbers[1::2] if is_paired else numbers)
    mismatch = f"#NPOINTS is {stated_count:g}, but it holds {len(numbers) / (1 + is_paired):g} points"
    # A file that lost values has too few. The standard's own example has one too many.
    if len(values) < stated_count or (is_paired and len(numbers) % 2) or (len(values) > stated_count + 1):
        raise InputError(mismatch)
    if len(values) > stated_count:
        notes.append(f"{mismatch}, and all were read.")
    axis = np.array(numbers[::2]) if is_paired else None
    if axis is None and "XPERCHAN" in header:
        axis = _header_number(header, "OFFSET", 0) + _header_number(header, "XPERCHAN", 1) * np.arange(len(values))
    names = [name for name in "xyz" if header.get(f"{name.upper()}POSITION")]
    return source_from_array(
        values[None],
        format="EMSA",
        axis=axis,
        axis_unit=header.get("XUNITS") or None,
        labels=[header["TITLE"]] if header.get("TITLE") else None,
        coords=np.array([[_header_number(header, f"{name.upper()}POSITION", 0) for name in names]]) if names else None,
        coord_names=tuple(names),
        notes=notes,
    )


def _parse(lines: list[str]) -> tuple[dict[str, str], list[float]]:
    """Return the header's values by key, and all the numbers of the data in one list."""
    header: dict[str, str] = {}
    data: list[tuple[int, str]] = []
    for number, line in enumerate(lines, 1):
        if line.lstrip().startswith("#"):
            label, _, value = line.partition(":")
            # A unit may follow the key.
            key = re.split(r"[^A-Z]", label.upper().replace("#", "", 1).strip())[0]
            if key == "ENDOFDATA":
                return header, _parse_data(data, _header_number(header, "NPOINTS", -1))
            header.setdefault("".join(re.findall(r"^[XYZ]POSITION", key)) or key, value.strip())
        elif "SPECTRUM" in header:
            data.append((number, line))
    if "SPECTRUM" in header and not lines[-1]:
        count = _header_number(header, "NPOINTS", -1)
        if len(numbers := _parse_data(data, count)) == count * (2 if header.get("DATATYPE", "").upper() == "XY" else 1):
            return header, numbers
    raise InputError(f"it is truncated: #ENDOFDATA is missing at line {len(lines)}")


def _parse_data(data: list[tuple[int, str]], count: float) -> list[float]:
    """Return the numbers. Commas separate them, unless only reading them as decimal marks gives the stated count."""
    text = " ".join(line for _, line in data)
    if "." not in text and _DECIMAL_COMMA.search(text):
        cells = _CELL.findall(_DECIMAL_COMMA.sub(".", text))
        is_whole_pairs = len(_CELL.findall(text)) == 2 * count and is_monotonic(np.array(_floats(data)[::2]))
        if len(cells) in (count, 2 * count) and not is_whole_pairs and all(cell.count(".") < 2 for cell in cells):
            data = [(number, _DECIMAL_COMMA.sub(".", line)) for number, line in data]
    return _floats(data)


def _floats(data: list[tuple[int, str]]) -> list[float]:
    numbers: list[float] = []
    for number, line in data:
        try:
            numbers += map(float, _CELL.findall(line))
        except ValueError as error:
            raise InputError(f"line {number}: {error!s:.80}") from None
    return numbers


def _header_number(header: dict[str, str], key: str, default: float) -> float:
    """Return a number of the header. A space may stand before its exponent, and a unit after it."""
    if not header.get(key):
        return default
    if not (match := re.fullmatch(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?: ?[eE][-+]?\d+)?)( +[^\d]*)?", header[key][:80])):
        raise InputError(f"#{key} must be a number, not {header[key][:40]!r}")
    return float(match[1].replace(",", ".").replace(" ", ""))
