"""Find the block of numbers among a file's lines, and parse it. No line of data is skipped silently."""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.inference.from_numbers import is_monotonic, is_unsorted_axis

from .dialect import DELIMITER_NAMES, TableDialect, sample_lines

# Lines are parsed in chunks of about this many values.
CHUNK_VALUES = 2**16
# A file that is mostly text must have this many numbers to count as a table.
MIN_NUMBERS_AMID_TEXT = 8
COMMENT_PREFIXES = ("#", "%", "//", "!")

# A column of numbers in another notation must be an error, not a column of labels.
_NUMBER_IN_OTHER_NOTATION = re.compile(r"\(?[+-]?\d+([.,]\d+)?([eE][+-]\d+)?[)%-]?")
# This matches the start of a name such as "protein" or "2-propanol".
_COLUMN_NAME = re.compile(r"\W*[^\W\d]|[\d,]+[-_ ][^\W\d]{3}")
_SUMMARY_LABEL = re.compile(r"(total|sum|summe|mean|average|median|std|stdev|min|max):?", re.IGNORECASE)


@dataclass
class TableBody:
    """A table's block of numbers, before its header has been interpreted."""

    dialect: TableDialect
    # Each line above the block is given as its line number and its cells.
    lines_above: list[tuple[int, list[str]]]
    # The values have the shape (rows, width), with NaN where a cell is missing or is text.
    numbers: Array
    # The cells of each column of text are listed under the column's index.
    text_columns: dict[int, list[str]]
    # These columns hold nothing at all.
    blank_columns: set[int]
    # Each row has its line number in the file, counted from 1.
    line_numbers: Array
    # The cells of the first rows are kept, since those rows may yet turn out to be a header.
    first_rows: list[list[str]]


class _RowPattern:
    """The width of a row of the block and the kinds of its columns, judged by lines from all over the file."""

    def __init__(self, lines: list[str], dialect: TableDialect) -> None:
        self.dialect = dialect
        # The width is that of the lines with the most numbers, and a line counts more the fuller of numbers it is.
        width_scores: Counter[int] = Counter()
        rows = []
        for line in sample_lines(lines):
            cells = dialect.split(line)
            probe = cells[:: max(len(cells) // 16, 1)]
            if not is_comment(line) and (number_count := sum(map(dialect.is_number, probe))):
                width_scores[len(cells)] += number_count * number_count * len(cells) // len(probe) ** 2 * 4 + 1
                rows.append((cells, number_count / len(probe)))
        if not rows:
            raise InputError("it holds no table of numbers")
        self.width = max(width_scores, key=lambda width: (width_scores[width], width))
        fullest = max(share for cells, share in rows if len(cells) == self.width)
        sample = [cells for cells, share in rows if len(cells) == self.width and share > 0.6 * fullest]
        # The first row may be the axis, so it is left out.
        sample = sample[1:] or sample
        self.text_indices = []
        self.blank_indices = set()
        for index, column in enumerate(zip(*sample, strict=True)):
            if dialect.is_number(column[-1]) and dialect.is_number(column[len(column) // 2]):
                continue
            words = sum(
                dialect.parse_number(cell) is None and not _NUMBER_IN_OTHER_NOTATION.fullmatch(cell.strip())
                for cell in column
            )
            if words > sum(map(dialect.is_number, column)):
                self.text_indices.append(index)
            elif not "".join(column).strip():
                self.blank_indices.add(index)
        # A row may omit the blank columns at its end.
        self.min_width = max(set(range(self.width)) - self.blank_indices, default=0) + 1

    def parse(self, cells: list[str]) -> list[float] | str:
        """Return the numbers of a row, or the reason why the cells are not a row."""
        if len(cells) < self.min_width or "".join(cells[self.width :]).strip():
            delimiter_name = DELIMITER_NAMES.get(self.dialect.delimiter, repr(self.dialect.delimiter))
            return (
                f"has {len(cells)} cells where the table has {self.min_width} (split at {delimiter_name}): "
                "the file is ragged"
            )
        cells = cells[: self.width] + [""] * (self.width - len(cells))
        for index in self.text_indices:
            cells[index] = ""
        values = list(map(self.dialect.parse_number, cells))
        if None in values:
            index = values.index(None)
            problem = f"has {cells[index][:40]!r} in column {index + 1}"
            if self._has_other_decimal_mark(cells[index]):
                return (
                    f"{problem}, though the table's decimal mark is {self.dialect.decimal!r}: export it with one mark"
                )
            return f"{problem}, which is not a number"
        return values  # type: ignore[return-value]

    def _has_other_decimal_mark(self, cell: str) -> bool:
        return TableDialect(self.dialect.delimiter, "," if self.dialect.decimal == "." else ".").is_number(cell)

    def is_data(self, line: str) -> bool:
        """Return whether the line is a row of the block, even a faulty one, and not a title, header or footer."""
        cells = self.dialect.split(line)
        if is_comment(line) or not any(cell.strip() for cell in cells):
            return False
        value_cells = [cell for index, cell in enumerate(cells) if index not in self.text_indices and cell.strip()]
        if not value_cells:
            return False
        if self.dialect.parse_number(value_cells[0]) is None and not self._has_other_decimal_mark(value_cells[0]):
            return False
        number_count = sum(self.dialect.parse_number(cell) is not None for cell in value_cells)
        expected_count = self.min_width - len(self.text_indices)
        # With labels in the first column, the line could as well be a setting such as "Exposure, 10".
        if self.text_indices[:1] == [0]:
            return number_count >= min(2, expected_count) and 2 * number_count >= len(value_cells)
        return 2 * number_count > len(value_cells) or (len(cells) == self.width and 2 * number_count >= expected_count)


def is_comment(line: str) -> bool:
    line = line.lstrip(' "')
    return (
        line.startswith(COMMENT_PREFIXES) and not line[1:2].isdigit() and not line.startswith(("#N/A", "#DIV", "#NV"))
    )


def find_body(lines: list[str], dialect: TableDialect, notes: list[str], line_offset: int = 0) -> TableBody:
    """Find and parse the block of numbers. `line_offset` is how many of the file's lines precede these."""
    pattern = _RowPattern(lines, dialect)
    if pattern.width > pattern.min_width + 64 and pattern.width * len(lines) > 2**22 + 8 * sum(map(len, lines)):
        raise InputError(f"it is ragged: some lines have {pattern.width} cells, nearly all of them empty")
    start, stop = _find_extent(lines, pattern)
    if footer := [line for line in lines[stop:] if line.strip(' \t,;|"')]:
        notes.append(f"Skipped {len(footer)} line(s) below the table, from {footer[0].strip()[:40]!r}.")
    elif stop == len(lines):
        notes.append("The last line has no line end: if the file was cut short, its last value is wrong.")
    lines_above = [
        (line_offset + i + 1, dialect.split(line)) for i, line in enumerate(lines[:start]) if line.strip(' \t,;|"')
    ]
    text_columns: dict[int, list[str]] = {index: [] for index in pattern.text_indices}
    final_line = 0 if footer else line_offset + stop
    value_parts = []
    line_number_parts = []
    lines_per_chunk = max(CHUNK_VALUES // pattern.width, 1)
    for first in range(start, stop, lines_per_chunk):
        chunk = lines[first : min(first + lines_per_chunk, stop)]
        values = _parse_with_numpy(chunk, pattern, text_columns)
        if values is None:
            values, chunk_line_numbers = _parse_line_by_line(
                chunk, line_offset + first, pattern, text_columns, final_line=final_line
            )
        else:
            chunk_line_numbers = line_offset + np.arange(first + 1, first + 1 + len(chunk))
        value_parts.append(values)
        line_number_parts.append(chunk_line_numbers)
    numbers = np.concatenate(value_parts)
    line_numbers = np.concatenate(line_number_parts)
    is_amid_text = len(lines_above) + len(footer) > 2 * len(numbers)
    if np.isfinite(numbers[:64]).sum() < (MIN_NUMBERS_AMID_TEXT if is_amid_text else 2) and len(numbers) <= 64:
        raise InputError("it is text with a few numbers in it, and no table")
    if skipped := stop - start - len(numbers):
        notes.append(f"Skipped {skipped} empty or comment line(s) within the table.")
    return TableBody(
        dialect=dialect,
        lines_above=lines_above,
        numbers=numbers,
        text_columns=text_columns,
        blank_columns={index for index in pattern.blank_indices if np.isnan(numbers[:, index]).all()},
        line_numbers=line_numbers,
        first_rows=[dialect.split(lines[line_number - 1 - line_offset]) for line_number in line_numbers[:4]],
    )


def _find_extent(lines: list[str], pattern: _RowPattern) -> tuple[int, int]:
    """Return the start and the stop of the block among the lines. Rows of totals or means at its end are left out."""
    start = next((i for i, line in enumerate(lines) if _begins_block(line, pattern)), None)
    if start is None:
        raise InputError("it holds no table of numbers")
    if _is_header(lines[start], pattern) and any(map(pattern.is_data, lines[start + 1 : start + 9])):
        start = next(i for i in range(start + 1, len(lines)) if pattern.is_data(lines[i]))
    stop = next(i for i in range(len(lines), start, -1) if pattern.is_data(lines[i - 1]))
    while stop > start + 1 and _SUMMARY_LABEL.fullmatch("".join(pattern.dialect.split(lines[stop - 1])[:1]).strip()):
        stop -= 1
    while start and _is_empty_row(lines[start - 1], lines[start], pattern):
        start -= 1
    while stop < len(lines) and _is_empty_row(lines[stop], lines[stop - 1], pattern):
        stop += 1
    return start, stop


def _begins_block(line: str, pattern: _RowPattern) -> bool:
    """Return whether the block can begin with this line.

    A line that is too short is left to the header, where it may be an axis without its corner cell, or a count.
    """
    cells = pattern.dialect.split(line)
    is_empty_units_row = "-" in cells and not any(map(pattern.dialect.is_number, cells))
    return len(cells) >= pattern.min_width and not is_empty_units_row and pattern.is_data(line)


def _is_header(line: str, pattern: _RowPattern) -> bool:
    """Return whether the line is an axis, followed by the names of further columns."""
    cells = [
        cell
        for index, cell in enumerate(pattern.dialect.split(line))
        if index not in pattern.text_indices and cell.strip()
    ]
    values = [pattern.dialect.parse_number(cell) for cell in cells]
    count = values.index(None) if None in values else 0
    if count < 3 or any(value is not None for value in values[count:]) or not _COLUMN_NAME.match(cells[count]):
        return False
    axis = np.array(values[:count], float)
    return is_monotonic(axis) or is_unsorted_axis(axis, cells[:count])


def _is_empty_row(line: str, neighbour: str, pattern: _RowPattern) -> bool:
    """Return whether the line is a row with next to no values, rather than a title or a footer.

    It is a row if it is labelled like its neighbour.
    """
    cells = pattern.dialect.split(line)
    others = pattern.dialect.split(neighbour)
    if pattern.text_indices[:1] != [0] or isinstance(pattern.parse(cells), str):
        return False
    return bool(cells[0].strip()) and re.sub(r"\d", "", cells[0]) == re.sub(r"\d", "", others[0])


def _parse_with_numpy(chunk: list[str], pattern: _RowPattern, text_columns: dict[int, list[str]]) -> Array | None:
    """Parse regular lines with NumPy and add their text cells to `text_columns`, or return None if any is irregular."""
    dialect = pattern.dialect
    if dialect.decimal == ",":
        if text_columns or dialect.delimiter == "," or any("." in line for line in chunk):
            return None
        chunk = [line.replace(",", ".") for line in chunk]
    if 0 in text_columns and any(map(is_comment, chunk)):
        return None
    chunk_texts: dict[int, list[str]] = {index: [] for index in text_columns}

    def collector_for(column: list[str]) -> Callable[[str], float]:
        def collect(cell: str) -> float:
            column.append(cell.strip())
            return math.nan

        return collect

    converters: dict[int | str, Callable[[str], float]] = {
        index: collector_for(chunk_texts[index]) for index in chunk_texts
    }
    converters |= dict.fromkeys(pattern.blank_indices, lambda cell: float(cell.strip() or "nan"))
    delimiter = None if dialect.delimiter == " " else dialect.delimiter
    try:
        values = np.loadtxt(
            chunk,
            dtype=float,
            comments=None,
            delimiter=delimiter,
            converters=converters or None,
            ndmin=2,
            quotechar='"',
        )
    except ValueError:
        return None
    if values.shape != (len(chunk), pattern.width):
        return None
    for index in text_columns:
        text_columns[index] += chunk_texts[index]
    return values


def _parse_line_by_line(
    chunk: list[str], line_offset: int, pattern: _RowPattern, text_columns: dict[int, list[str]], *, final_line: int
) -> tuple[Array, Array]:
    """Parse the lines one by one, and return their values and line numbers. A faulty line raises InputError.

    Text cells are added to `text_columns`. `final_line` is the number of the block's last line if no footer
    follows it, or else 0. If that line is too short, the file may have been truncated.
    """
    rows = []
    line_numbers = []
    for line_number, line in enumerate(chunk, line_offset + 1):
        cells = pattern.dialect.split(line)
        if is_comment(line) or not any(cell.strip() for cell in cells):
            continue
        if isinstance(row := pattern.parse(cells), str):
            is_truncated = line_number == final_line and len(cells) < pattern.min_width
            raise InputError(f"line {line_number} {row}{' or truncated' * is_truncated}")
        rows.append(row)
        line_numbers.append(line_number)
        for index in text_columns:
            text_columns[index].append(cells[index].strip())
    return np.array(rows, float).reshape(-1, pattern.width), np.array(line_numbers, int)
