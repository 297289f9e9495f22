"""EMSA/MAS (ISO 22029): one spectrum, under a header of #KEY : value lines."""

import math
import re
from pathlib import Path

import numpy as np

from ossmf.errors import InputError
from ossmf.files.inference.from_numbers import is_monotonic
from ossmf.files.read_options import ReadOptions
from ossmf.files.sources import in_memory
from ossmf.files.spectra import Source
from ossmf.files.text_decoding import read_lines

_CELL = re.compile(r"[^\s,;]+")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")


def read(path: Path, choices: ReadOptions) -> Source:
    notes: list[str] = []
    keys, flat = _parse(read_lines(path, choices.encoding, notes))
    stated = _number(keys, "NPOINTS", math.nan)
    is_paired = keys.get("DATATYPE", "Y").upper() == "XY"
    if not is_paired and len(flat) == 2 * stated:
        is_paired = is_monotonic(np.array(flat[::2]))
    values = np.array(flat[1::2] if is_paired else flat)
    mismatch = f"#NPOINTS is {stated:g}, but it holds {len(flat) / (1 + is_paired):g} points"
    # A file that lost values has too few. The standard's own example has one too many.
    if len(values) < stated or (is_paired and len(flat) % 2) or (len(values) > stated + 1):
        raise InputError(mismatch)
    if len(values) > stated:
        notes.append(f"{mismatch}, and all were read.")
    axis = np.array(flat[::2]) if is_paired else None
    if axis is None and "XPERCHAN" in keys:
        axis = _number(keys, "OFFSET", 0) + _number(keys, "XPERCHAN", 1) * np.arange(len(values))
    names = [name for name in "xyz" if keys.get(f"{name.upper()}POSITION")]
    return in_memory(
        values[None],
        format="EMSA",
        axis=axis,
        axis_unit=keys.get("XUNITS") or None,
        labels=[keys["TITLE"]] if keys.get("TITLE") else None,
        coords=np.array([[_number(keys, f"{name.upper()}POSITION", 0) for name in names]]) if names else None,
        coord_names=tuple(names),
        notes=notes,
    )


def _parse(lines: list[str]) -> tuple[dict[str, str], list[float]]:
    keys: dict[str, str] = {}
    data: list[tuple[int, str]] = []
    for number, line in enumerate(lines, 1):
        if line.lstrip().startswith("#"):
            label, _, value = line.partition(":")
            key = re.split(r"[^A-Z]", label.upper().replace("#", "", 1).strip())[0]  # a unit may follow
            if key == "ENDOFDATA":
                return keys, _values(data, _number(keys, "NPOINTS", -1))
            keys.setdefault("".join(re.findall(r"^[XYZ]POSITION", key)) or key, value.strip())
        elif "SPECTRUM" in keys:
            data.append((number, line))
    if "SPECTRUM" in keys and not lines[-1]:
        count = _number(keys, "NPOINTS", -1)
        if len(flat := _values(data, count)) == count * (2 if keys.get("DATATYPE", "").upper() == "XY" else 1):
            return keys, flat
    raise InputError(f"it is truncated: #ENDOFDATA is missing at line {len(lines)}")


def _values(data: list[tuple[int, str]], count: float) -> list[float]:
    """Commas separate values, unless it takes them as decimal marks to give the count."""
    text = " ".join(line for _, line in data)
    if "." not in text and _DECIMAL_COMMA.search(text):
        cells = _CELL.findall(_DECIMAL_COMMA.sub(".", text))
        is_whole_pairs = len(_CELL.findall(text)) == 2 * count and is_monotonic(np.array(_floats(data)[::2]))
        if len(cells) in (count, 2 * count) and not is_whole_pairs and all(cell.count(".") < 2 for cell in cells):
            data = [(number, _DECIMAL_COMMA.sub(".", line)) for number, line in data]
    return _floats(data)


def _floats(data: list[tuple[int, str]]) -> list[float]:
    flat: list[float] = []
    for number, line in data:
        try:
            flat += map(float, _CELL.findall(line))
        except ValueError as error:
            raise InputError(f"line {number}: {error!s:.80}") from None
    return flat


def _number(keys: dict[str, str], key: str, default: float) -> float:
    """A space may stand before the exponent, and a unit after it."""
    if not keys.get(key):
        return default
    if not (found := re.fullmatch(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?: ?[eE][-+]?\d+)?)( +[^\d]*)?", keys[key][:80])):
        raise InputError(f"#{key} must be a number, not {keys[key][:40]!r}")
    return float(found[1].replace(",", ".").replace(" ", ""))
