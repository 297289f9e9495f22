"""Read JCAMP-DX: (X++(Y..Y)) tables, plain or compressed, and (XY..XY) pairs, in one block or several.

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
from ossmf.files.inference.common_axis import concatenate_parts
from ossmf.files.inference.from_labels import select_channel_by_label
from ossmf.files.inference.from_numbers import is_monotonic
from ossmf.files.read_options import ReadOptions
from ossmf.files.source_operations import source_from_array
from ossmf.files.spectra import Source
from ossmf.files.text_decoding import read_lines

# A block's size is limited, since a repeat count of a few bytes can ask for any number of values.
MAX_VALUES = 2**22

# An exponent needs its sign, since a bare E is also the compressed digit 5.
_TOKEN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[Ee][+-]\d\d?(?![\d.]))?|[@%A-Za-s]\d*\.?\d*|[^\s,;]")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
# In compressed data, a letter replaces the sign and first digit of a value, a difference or a repeat count.
_ABSOLUTE = dict(zip("@ABCDEFGHIabcdefghi", [*range(10), *range(-1, -10, -1)], strict=True))
_DIFFERENCE = dict(zip("%JKLMNOPQRjklmnopqr", _ABSOLUTE.values(), strict=True))
_REPEAT = dict(zip("STUVWXYZs", range(1, 10), strict=True))

# Each line of data is kept with its line number.
NumberedLines = list[tuple[int, str]]


def read(path: Path, options: ReadOptions) -> Source:
    notes: list[str] = []
    parts = []
    names = []
    max_values = MAX_VALUES + 64 * path.stat().st_size
    for header, lines in _blocks(read_lines(path, options.encoding, notes)):
        axis, values = _parse_with_either_decimal_mark(header, lines, max_values)
        if not len(values):
            raise InputError(f"the block at line {lines[0][0]} holds no values")
        max_values -= len(values)
        parts.append(
            source_from_array(values[None], axis=axis, axis_unit=header.get("XUNITS"), labels=[header.get("TITLE", "")])
        )
        names.append(f"the one at line {lines[0][0]}")
    if not parts:
        raise InputError("it has no ##XYDATA or ##XYPOINTS; peak tables and NTUPLES are not read")
    source = concatenate_parts(parts, names, resample=options.resample, format="JCAMP-DX", notes=notes)
    return select_channel_by_label(source, options)


def _parse_with_either_decimal_mark(
    header: dict[str, str], lines: NumberedLines, max_values: int
) -> tuple[Array, Array]:
    """Return a block's axis and values, whichever decimal mark it uses.

    Commas separate values, but some writers also put them in decimals. The count and the axis tell which.
    """
    if any("." in line for _, line in lines) or not any(_DECIMAL_COMMA.search(line) for _, line in lines):
        return _parse_block(header, lines, max_values)
    with_points = [(line_number, _DECIMAL_COMMA.sub(".", line)) for line_number, line in lines]
    for attempt in with_points, lines:
        with suppress(InputError):
            axis, values = _parse_block(header, attempt, max_values)
            if "NPOINTS" in header or is_monotonic(axis):
                return axis, values
    return _parse_block(header, lines, max_values)


def _blocks(lines: list[str]) -> Iterator[tuple[dict[str, str], NumberedLines]]:
    """Yield the header and the lines of data of each block that has data."""
    header: dict[str, str] = {}
    data: NumberedLines = []
    key = ""
    open_blocks = 0
    for line_number, line in enumerate(lines, 1):
        line = line.partition("$$")[0].strip()
        if line.startswith("##"):
            label, _, value = line[2:].partition("=")
            key = re.sub(r"[\s/_-]", "", label).upper()
            header[key] = value.strip()
            open_blocks += (key == "TITLE") - (key == "END")
            if key == "END":
                if data:
                    yield header, data
                header = {}
                data = []
        elif line and key in ("XYDATA", "XYPOINTS"):
            data.append((line_number, line))
    if data or open_blocks > 0:
        raise InputError(f"it is truncated: ##END is missing at line {len(lines)}")


def _header_number(header: dict[str, str], key: str, default: str = "") -> float:
    try:
        if math.isfinite(value := float(header.get(key, default).replace(",", "."))):
            return value
    except ValueError:
        pass
    raise InputError(f"##{key} must be a number, not {header.get(key, '')[:40]!r}")


def _parse_block(header: dict[str, str], lines: NumberedLines, max_values: int) -> tuple[Array, Array]:
    if "++" in header.get("XYDATA", ""):
        if (count := int(_header_number(header, "NPOINTS"))) > min(max_values, MAX_VALUES):
            raise InputError(f"##NPOINTS={count} is more than a file of this size can hold")
        values = np.array(_ordinates(lines, count))
        axis = np.linspace(_header_number(header, "FIRSTX"), _header_number(header, "LASTX"), len(values))
    else:
        flat = [value for line_number, line in lines for value in _parse_uncompressed(line_number, line)]
        if len(flat) % 2:
            raise InputError(f"the pairs that end at line {lines[-1][0]} lack a value")
        axis = np.array(flat[::2]) * _header_number(header, "XFACTOR", "1")
        values = np.array(flat[1::2])
    if _header_number(header, "NPOINTS", str(len(values))) != len(values):
        raise InputError(f"##NPOINTS={header['NPOINTS']}, but {len(values)} values end at line {lines[-1][0]}")
    return axis, values * _header_number(header, "YFACTOR", "1")


def _parse_uncompressed(line_number: int, line: str) -> list[float]:
    try:
        return [math.nan if item == "?" else float(item) for item in re.findall(r"[^\s,;]+", line)]
    except ValueError as error:
        raise InputError(f"line {line_number}: {error}") from None


def _ordinates(lines: NumberedLines, count: int) -> list[float]:
    """Return the values of an (X++(Y..Y)) table, without the X that begins each line."""
    if all(re.fullmatch(r"[\d\s,.?Ee+-]*", line) for _, line in lines):
        try:
            plain = [value for line_number, line in lines for value in _parse_uncompressed(line_number, line)[1:]]
            if len(plain) == count:
                return plain
        except InputError:
            # Signs or compressed digits take the place of the separators, so the lines are decompressed below.
            pass
    values: list[float] = []
    repeats_last = False
    for line_number, line in lines:
        row, ends_in_difference = _decompress_line(line_number, line, count + 1 - len(values))
        # After a difference, the next line repeats the last value as a check.
        differs = repeats_last and row and not math.isclose(row.pop(0), values[-1], abs_tol=1e-6)
        # Some writers end with a check value of zero.
        if differs and (row or len(values) != count):
            raise InputError(f"line {line_number} does not continue the line before it: its check value differs")
        values += row
        repeats_last = ends_in_difference
    return values


def _decompress_line(line_number: int, line: str, max_values: int) -> tuple[list[float], bool]:
    """Decompress one line, and return its values and whether it ends in a difference."""
    row: list[float] = []
    step = None
    for token in _TOKEN.findall(line)[1:]:
        lead, rest = token[0], token[1:]
        try:
            if lead in _REPEAT:
                if len(row) + (more := int(f"{_REPEAT[lead]}{rest}") - 1) > max_values:
                    raise InputError(f"line {line_number} holds more values than ##NPOINTS")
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
            raise InputError(f"line {line_number}: {token[:20]!r} is not a value") from None
    return row, step is not None
