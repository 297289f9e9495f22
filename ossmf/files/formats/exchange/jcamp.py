"""JCAMP-DX: (X++(Y..Y)) tables, plain or compressed, and (XY..XY) pairs, in one block or several.

The jcamp package is not used: it prints a failed check and returns the wrong values all the same.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.inference.common_axis import concatenated
from ossmf.files.inference.from_labels import of_one_channel
from ossmf.files.inference.from_numbers import is_monotonic
from ossmf.files.read_options import ReadOptions
from ossmf.files.sources import in_memory
from ossmf.files.spectra import Source
from ossmf.files.text_decoding import read_lines

MOST_VALUES = 2**22  # a repeat count of a few bytes can ask for any number

# An exponent needs its sign, since a bare E is also the compressed digit 5.
_TOKEN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[Ee][+-]\d\d?(?![\d.]))?|[@%A-Za-s]\d*\.?\d*|[^\s,;]")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
_ABSOLUTE = dict(zip("@ABCDEFGHIabcdefghi", [*range(10), *range(-1, -10, -1)], strict=True))
_DIFFERENCE = dict(zip("%JKLMNOPQRjklmnopqr", _ABSOLUTE.values(), strict=True))
_REPEAT = dict(zip("STUVWXYZs", range(1, 10), strict=True))

Lines = list[tuple[int, str]]


def read(path: Path, choices: ReadOptions) -> Source:
    notes: list[str] = []
    parts, names = [], []
    room = MOST_VALUES + 64 * path.stat().st_size
    for keys, lines in _blocks(read_lines(path, choices.encoding, notes)):
        axis, values = _in_either_notation(keys, lines, room)
        if not len(values):
            raise InputError(f"the block at line {lines[0][0]} holds no values")
        room -= len(values)
        parts.append(in_memory(values[None], axis=axis, axis_unit=keys.get("XUNITS"), labels=[keys.get("TITLE", "")]))
        names.append(f"the one at line {lines[0][0]}")
    if not parts:
        raise InputError("it has no ##XYDATA or ##XYPOINTS; peak tables and NTUPLES are not read")
    source = concatenated(parts, names, resample=choices.resample, format="JCAMP-DX", notes=notes)
    return of_one_channel(source, choices)


def _in_either_notation(keys: dict[str, str], lines: Lines, room: int) -> tuple[Array, Array]:
    """Commas separate values, but some writers also put them in decimals. The count and the axis tell which."""
    if any("." in line for _, line in lines) or not any(_DECIMAL_COMMA.search(line) for _, line in lines):
        return _spectrum(keys, lines, room)
    with_points = [(number, _DECIMAL_COMMA.sub(".", line)) for number, line in lines]
    for attempt in with_points, lines:
        with suppress(InputError):
            axis, values = _spectrum(keys, attempt, room)
            if "NPOINTS" in keys or is_monotonic(axis):
                return axis, values
    return _spectrum(keys, lines, room)


def _blocks(lines: list[str]) -> Iterator[tuple[dict[str, str], Lines]]:
    keys: dict[str, str] = {}
    data: Lines = []
    key, unclosed = "", 0
    for number, line in enumerate(lines, 1):
        line = line.partition("$$")[0].strip()
        if line.startswith("##"):
            label, _, value = line[2:].partition("=")
            key = re.sub(r"[\s/_-]", "", label).upper()
            keys[key] = value.strip()
            unclosed += (key == "TITLE") - (key == "END")
            if key == "END":
                if data:
                    yield keys, data
                keys, data = {}, []
        elif line and key in ("XYDATA", "XYPOINTS"):
            data.append((number, line))
    if data or unclosed > 0:
        raise InputError(f"it is truncated: ##END is missing at line {len(lines)}")


def _number(keys: dict[str, str], key: str, default: str = "") -> float:
    try:
        if math.isfinite(value := float(keys.get(key, default).replace(",", "."))):
            return value
    except ValueError:
        pass
    raise InputError(f"##{key} must be a number, not {keys.get(key, '')[:40]!r}")


def _spectrum(keys: dict[str, str], lines: Lines, room: int) -> tuple[Array, Array]:
    if "++" in keys.get("XYDATA", ""):
        if (count := int(_number(keys, "NPOINTS"))) > min(room, MOST_VALUES):
            raise InputError(f"##NPOINTS={count} is more than a file of this size can hold")
        values = np.array(_ordinates(lines, count))
        axis = np.linspace(_number(keys, "FIRSTX"), _number(keys, "LASTX"), len(values))
    else:
        flat = [value for number, line in lines for value in _plain(number, line)]
        if len(flat) % 2:
            raise InputError(f"the pairs that end at line {lines[-1][0]} lack a value")
        axis, values = np.array(flat[::2]) * _number(keys, "XFACTOR", "1"), np.array(flat[1::2])
    if _number(keys, "NPOINTS", str(len(values))) != len(values):
        raise InputError(f"##NPOINTS={keys['NPOINTS']}, but {len(values)} values end at line {lines[-1][0]}")
    return axis, values * _number(keys, "YFACTOR", "1")


def _plain(number: int, line: str) -> list[float]:
    try:
        return [math.nan if item == "?" else float(item) for item in re.findall(r"[^\s,;]+", line)]
    except ValueError as error:
        raise InputError(f"line {number}: {error}") from None


def _ordinates(lines: Lines, count: int) -> list[float]:
    if all(re.fullmatch(r"[\d\s,.?Ee+-]*", line) for _, line in lines):
        try:
            if len(plain := [value for number, line in lines for value in _plain(number, line)[1:]]) == count:
                return plain
        except InputError:
            pass  # signs or compressed digits stand in for the separators
    values: list[float] = []
    repeats_last = False
    for number, line in lines:
        row, ends_in_difference = _expand(number, line, count + 1 - len(values))
        # After a difference, the next line repeats the last value as a check.
        differs = repeats_last and row and not math.isclose(row.pop(0), values[-1], abs_tol=1e-6)
        if differs and (row or len(values) != count):  # some writers end with a check of zero
            raise InputError(f"line {number} does not continue the line before it: its check value differs")
        values += row
        repeats_last = ends_in_difference
    return values


def _expand(number: int, line: str, room: int) -> tuple[list[float], bool]:
    row: list[float] = []
    step = None
    for token in _TOKEN.findall(line)[1:]:
        lead, rest = token[0], token[1:]
        try:
            if lead in _REPEAT:
                if len(row) + (more := int(f"{_REPEAT[lead]}{rest}") - 1) > room:
                    raise InputError(f"line {number} holds more values than ##NPOINTS")
                last = row[-1]
                row += [last + (step or 0) * (i + 1) for i in range(more)]
            elif lead in _DIFFERENCE:
                step = float(f"{_DIFFERENCE[lead]}{rest}")
                row.append(row[-1] + step)
            else:
                step = None
                row.append(math.nan if lead == "?" else float(f"{_ABSOLUTE.get(lead, lead)}{rest}"))
        except InputError:
            raise
        except (ValueError, IndexError):
            raise InputError(f"line {number}: {token[:20]!r} is not a value") from None
    return row, step is not None
