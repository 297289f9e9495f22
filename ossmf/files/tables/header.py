"""Work out which lines name a table's columns, and whether those names are numbers."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.inference import channels
from ossmf.files.inference.from_names import NUMBERED_NAME, is_axis_name
from ossmf.files.inference.from_numbers import is_axis_beside, is_counter, is_monotonic
from ossmf.files.read_options import ReadOptions, spell_option

from .body import TableBody, is_comment
from .dialect import TableDialect
from .text_sorted_header import sort_by_header

# At most this many columns of coordinates are expected before the bands.
MAX_LEADING_COLUMNS = 8
_BRACKETED = re.compile(r"\[.*\]")


@dataclass
class LabelledTable:
    """A table's columns of numbers, with the header above them and the labels beside them."""

    dialect: TableDialect
    numbers: Array
    # Each row of `numbers` has its line number in the file, counted from 1.
    line_numbers: Array
    # Each row has a label, if the table has columns of text.
    labels: list[str] | None
    # Each row of the header has a cell for each column of `numbers`.
    header_rows: list[list[str]]
    # This text stands above the labels.
    corner: str = ""
    # The names of these columns are numbers that rise or fall, as the bands of an axis do.
    numbered_columns: slice | None = None
    # The names of `numbered_columns` hold these numbers.
    header_numbers: Array | None = None
    # This text, such as a unit, stands around each of those numbers.
    header_affix: str = ""
    # If those numbers are written without decimals, a header of 0, 1, 2 only counts the columns.
    has_integer_header: bool = True
    # The header's line with this line number is mostly numbers. It is 0 if no such line exists.
    numeric_header_line: int = 0

    def column_name(self, column: int) -> str:
        return " ".join(dict.fromkeys(filter(None, (row[column] for row in self.header_rows))))


class _NumberedRun(NamedTuple):
    """Adjacent columns whose names are numbers in order, all with the same text around them."""

    columns: slice
    numbers: Array
    affix: str


def find_header(body: TableBody, options: ReadOptions, notes: list[str]) -> LabelledTable:
    """Split the header from the data, and find the axis in it if it has one."""
    width = body.numbers.shape[1]
    if options.has_axis is not False and options.orientation in (None, "rows"):
        sort_by_header(body, notes)
    aligned_by_line = {
        line_number: row
        for line_number, cells in body.lines_above[-4:]
        if (row := _align_with_columns(line_number, cells, body))
    }
    rows = list(aligned_by_line.values())
    kept_columns = [
        i
        for i in range(width)
        if i not in body.text_columns and (i not in body.blank_columns or _is_missing_band(i, rows, body))
    ]
    if not kept_columns:
        raise InputError("it holds no table of numbers")
    numbers = body.numbers if len(kept_columns) == width else body.numbers[:, kept_columns]
    has_numeric_header = any(
        _numbered_run([row[i] for i in kept_columns], body.dialect, bare_only=True) for row in rows
    )
    header_row_count = 0
    if not has_numeric_header:
        header_row_count = _count_numeric_header_rows(numbers, body, options, notes, has_names=bool(rows))
    rows += [[cell.strip() for cell in cells] + [""] * width for cells in body.first_rows[:header_row_count]]
    labels = [" ".join(cells).strip() for cells in zip(*body.text_columns.values(), strict=True)][header_row_count:]
    corner = " ".join(row[i] for row in rows for i in body.text_columns)
    rows = [[row[i] for i in kept_columns] for row in rows]
    labelled = LabelledTable(
        dialect=body.dialect,
        numbers=numbers[header_row_count:],
        line_numbers=body.line_numbers[header_row_count:],
        labels=labels or None,
        header_rows=rows,
        corner=corner,
    )
    runs = [run for row in rows if (run := _numbered_run(row, body.dialect))]
    if runs:
        # A run that does not merely count is preferred, and then one of bare numbers.
        best = min(runs, key=lambda run: (is_counter(run.numbers), bool(run.affix)))
        labelled.numbered_columns = best.columns
        labelled.header_numbers = best.numbers
        labelled.header_affix = best.affix
        labelled.has_integer_header = not any(re.fullmatch(r"\d+[.,]\d\d+", row[best.columns.start]) for row in rows)
    header_lines = [line for line in body.lines_above if line[0] in aligned_by_line]
    for (line_number, cells), row in zip(header_lines, rows, strict=False):
        if not is_comment(cells[0]) and sum(map(body.dialect.is_number, row)) > max(len(row) / 2, 2):
            labelled.numeric_header_line = line_number
    if skipped := len(body.lines_above) + header_row_count - len(rows):
        notes.append(f"Skipped {skipped} line(s) above the table.")
    return labelled


def _is_missing_band(column: int, rows: list[list[str]], body: TableBody) -> bool:
    """Return whether an empty column is a missing band.

    It is one if it has a name, or if it lies alone between full columns in a wide table without a header.
    """
    if rows:
        return any(row[column] for row in rows)
    is_inner = 0 < column < body.numbers.shape[1] - 1 and len(body.blank_columns) < body.numbers.shape[1] // 3
    return is_inner and not {column - 1, column + 1} & body.blank_columns


def _align_with_columns(line_number: int, cells: list[str], body: TableBody) -> list[str] | None:
    """Return the line's cell above each column, or None if the line is a title or a setting."""
    width = body.numbers.shape[1]
    used_columns = [i for i in range(width) if i not in body.blank_columns]
    is_commented = cells[0].lstrip().startswith(("#", "%"))
    cells = [cell.strip().lstrip("#%").strip() if is_commented else cell.strip() for cell in cells]
    # numpy.savetxt writes its header as it is given, whatever the delimiter.
    if is_commented and len(cells) == 1:
        cells = cells[0].split() if len(cells[0].split()) == width else cells
    filled = [cell for cell in cells if cell]
    values = [
        value
        for cell in filled
        if body.dialect.is_number(cell) and (value := body.dialect.parse_number(cell)) is not None
    ]
    if len(filled) == 2 and filled[0].endswith(("=", ":")):
        return None
    has_index_column = not values and (
        0 in body.text_columns or is_counter(body.numbers[:, 0]) or _numbered_run(filled, body.dialect)
    )
    lacks_corner = 0 < len(used_columns) - len(filled) <= 3 and len(filled) > 2 and all(cells[: len(filled)])
    if len(filled) == len(used_columns) and not (len(cells) == width and body.blank_columns):
        cell_by_column = dict(zip(used_columns, filled, strict=True))
        row = [cell_by_column.get(i, "") for i in range(width)]
    elif lacks_corner and (has_index_column or (len(values) == len(filled) and is_monotonic(np.array(values)))):
        row = ([""] * (used_columns[-1] + 1 - len(filled)) + filled + [""] * width)[:width]
    elif (
        used_columns[-1] < len(cells)
        and len(filled) >= max(len(used_columns) // 2, 1 + (len(used_columns) > 2))
        and not any(cells[width:])
    ):
        row = [*cells, *[""] * width][:width] if len(filled) > 1 or not cells[0] else []
    elif _is_uneven_header(filled, body):
        row = [*cells, *[""] * width][:width]
    else:
        row = []
    looks_like_data = (
        not is_commented and len(values) > max(len(filled) / 2, 1) and len(values) >= min(len(used_columns) / 2, 8)
    )
    if looks_like_data and not row:
        raise InputError(
            f"line {line_number} has {len(filled)} cells where the table has {len(used_columns)}: the file is ragged"
        )
    has_malformed_number = row and re.search(r"(^|\s)[+-]?\.?\d", row[0]) and not body.dialect.is_number(row[0])
    if looks_like_data and 0 not in body.text_columns and has_malformed_number and not is_axis_name(row[0]):
        raise InputError(f"line {line_number} has {row[0][:40]!r} in column 1, which is not a number")
    if len(used_columns) == 2 and values and row and row[0] and not is_axis_name(row[0]):
        # The line is a setting, such as "Exposure, 10".
        return None
    return row or None


def _is_uneven_header(filled: list[str], body: TableBody) -> bool:
    """Return whether it is a header of AvaSoft, which may name a last channel that it lacks, or omit a unit."""
    width = body.numbers.shape[1]
    if body.dialect.delimiter == " " or width < 3:
        return False
    if len(filled) == width - 1:
        return all(map(_BRACKETED.fullmatch, filled))
    return len(filled) == width + 1 <= channels.MAX_CHANNEL_COLUMNS and channels.are_channels(filled[1:width])


def _count_numeric_header_rows(
    numbers: Array, body: TableBody, options: ReadOptions, notes: list[str], *, has_names: bool
) -> int:
    """Return how many of the first rows of numbers belong to the header.

    `has_names` says whether lines above the block already name the columns.
    """
    if len(numbers) < 2 or options.orientation == "long":
        return 0
    first_row = numbers[0]
    is_in_columns = options.orientation == "columns"
    leading_empty_rows = int(np.argmax(~np.isnan(numbers[: len(body.first_rows), 0])))
    if leading_empty_rows and numbers.shape[1] > 1 and is_monotonic(numbers[leading_empty_rows:, 0]) and not has_names:
        return leading_empty_rows
    # The first row's numbers begin in this column, after any empty cells in the corner.
    start = int(np.argmax(~np.isnan(first_row)))
    counts_columns = is_counter(first_row[start:]) and len(first_row) - start > 1
    if counts_columns and not has_names and not is_counter(numbers[1, start:]):
        # These are the names that pandas gives columns by default.
        return 1
    line_number = body.line_numbers[0]
    if options.has_axis is not None and not is_in_columns:
        if not options.has_axis:
            return 0
        is_in_order = is_monotonic(first_row[max(start, options.coord_columns or 0) :])
        if options.orientation == "rows" and not is_in_order:
            raise InputError(f"line {line_number} cannot be the axis: its values neither rise nor fall")
        return int(is_in_order)
    corner = " ".join(column[0] for column in body.text_columns.values())
    has_corner = start or (body.text_columns and (not corner.strip() or is_axis_name(corner)))
    if has_corner and is_monotonic(first_row[start:]):
        return int(not start or (start <= MAX_LEADING_COLUMNS and not np.isnan(numbers[1:, :start]).all(axis=1).any()))
    is_finite = np.isfinite(first_row)
    has_gaps = not is_finite[start:].all()
    if has_gaps and not is_in_columns and is_finite.sum() >= 8 and is_axis_beside(first_row[is_finite], numbers[1:]):
        raise InputError(
            f"line {line_number} looks like an axis with values missing; "
            f"if it is a spectrum, give {spell_option('has_axis', False)}"
        )
    # A matrix of numbers has no empty cell, so zeros fill its corner.
    corner_width = options.coord_columns or min(int(np.argmax(first_row != 0)), 3)
    has_zero_corner = (
        corner_width
        and len(first_row) - corner_width >= 8
        and is_axis_beside(first_row[corner_width:], numbers[1:, corner_width:])
    )
    if has_zero_corner and (
        corner_width > 1 or options.coord_columns or is_axis_beside(numbers[1:, 0], numbers[1:, corner_width:].T)
    ):
        body.first_rows[0] = [
            "" if body.dialect.parse_number(cell) == 0 and i < corner_width else cell
            for i, cell in enumerate(body.first_rows[0])
        ]
        return 1
    if is_in_columns or (len(first_row) < 8 and len(numbers) >= 8 and is_axis_beside(numbers[:, 0], numbers[:, 1:].T)):
        return 0
    is_axis = is_axis_beside(first_row, numbers[1:])
    if is_axis is None:
        raise InputError(
            f"line {line_number} is ambiguous: it could be an uneven axis or a spectrum. "
            f"Give {spell_option('has_axis', True)} or {spell_option('has_axis', False)}"
        )
    if is_axis:
        notes.append(
            f"Line {line_number} was taken as the axis; if it is a spectrum, give {spell_option('has_axis', False)}."
        )
    return int(is_axis)


def _numbered_run(row: list[str], dialect: TableDialect, *, bare_only: bool = False) -> _NumberedRun | None:
    """Find the run of names such as 400.5, X400.5, "400 nm" or V1 that covers most of the row, if it is in order.

    With `bare_only`, a name with text around its number does not count.
    """
    parsed: list[tuple[str, float] | None] = []
    for cell in row:
        if dialect.is_number(cell):
            parsed.append(("", dialect.parse_number(cell) or 0.0))
        elif not bare_only and (match := NUMBERED_NAME.fullmatch(cell)):
            parsed.append((f"{match[1]} {match[3]}".strip(), float(match[2].replace(",", "."))))
        else:
            parsed.append(None)
    if not row:
        return None
    middle = parsed[len(row) // 2] or parsed[-1]
    if middle is None:
        return None
    is_alike = [item is not None and item[0] == middle[0] for item in parsed]
    span = _run_around(len(row) // 2 if is_alike[len(row) // 2] else len(row) - 1, is_alike)
    values = np.array([item[1] for item in parsed[span] if item])
    # Beyond a long run, a name or two of the same form are further columns; more are the rest of a broken axis.
    is_unbroken = sum(is_alike) - len(values) <= (2 if middle[0] and len(values) >= 32 else 0)
    max_other_columns = 2 * MAX_LEADING_COLUMNS if len(values) < 32 else len(values)
    covers_row = len(values) >= max(len(row) - max_other_columns, len(row) / 3)
    return _NumberedRun(span, values, middle[0]) if is_unbroken and covers_row and is_monotonic(values) else None


def _run_around(index: int, mask: list[bool]) -> slice:
    """Return the run of True values that contains `index`."""
    start = next((i + 1 for i in range(index, -1, -1) if not mask[i]), 0)
    stop = next((i for i in range(index, len(mask)) if not mask[i]), len(mask))
    return slice(start, stop)
