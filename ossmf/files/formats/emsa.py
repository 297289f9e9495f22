"""EMSA/MAS (ISO 22029): one spectrum, under a header of #KEY : value lines."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..choices import Choices
from ..decoding import read_lines
from ..sources import in_memory
from ..spectra import Source


def read(path: Path, choices: Choices) -> Source:
    notes: list[str] = []
    keys, flat = _parse(read_lines(path, choices.encoding, notes))
    is_paired = keys.get("DATATYPE", "Y").upper() == "XY"
    values = np.array(flat[1::2] if is_paired else flat)
    if (count := _number(keys, "NPOINTS", len(values))) != len(values) or (is_paired and len(flat) % 2):
        raise InputError(f"#NPOINTS is {count:g}, but it holds {len(flat) / (1 + is_paired):g} points")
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
    flat: list[float] = []
    for number, line in enumerate(lines, 1):
        if line.lstrip().startswith("#"):
            label, _, value = line.partition(":")
            key = re.split(r"[^A-Z]", label.upper().replace("#", "", 1).strip())[0]  # a unit may follow
            if key == "ENDOFDATA":
                return keys, flat
            keys.setdefault("".join(re.findall(r"^[XYZ]POSITION", key)) or key, value.strip())
        elif "SPECTRUM" in keys:
            try:
                flat += map(float, re.findall(r"[^\s,;]+", line))
            except ValueError as error:
                raise InputError(f"line {number}: {error!s:.80}") from None
    if "SPECTRUM" in keys and len(flat) in (_number(keys, "NPOINTS", -1) * width for width in (1, 2)) and not lines[-1]:
        return keys, flat
    raise InputError(f"it is truncated: #ENDOFDATA is missing at line {len(lines)}")


def _number(keys: dict[str, str], key: str, default: float) -> float:
    try:
        return float(keys[key].replace(",", ".")) if keys.get(key) else default
    except ValueError:
        raise InputError(f"#{key} must be a number, not {keys[key][:40]!r}") from None
