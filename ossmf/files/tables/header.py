"""Work out which lines name a table's columns, and whether those names are numbers."""

import re
from dataclasses import dataclass

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.inference import channels
from ossmf.files.inference.from_names import NUMBERED, names_axis
from ossmf.files.inference.from_numbers import is_axis_beside, is_counter, is_monotonic
from ossmf.files.read_options import ReadOptions, option

from .body import Table, is_comment
from .dialect import Dialect
from .text_sorted_header import sort_by_header

MOST_LEADING = 8
_BRACKETED = re.compile(r"\[.*\]")


@dataclass
class Headed:
    """A table's columns of numbers, and what stands above and beside them."""

    dialect: Dialect
    numbers: Array
    lines: Array
    labels: list[str] | None  # of the rows
    rows: list[list[str]]  # of the header, each with a cell for each column
    corner: str = ""  # what stands above the labels
    span: slice | None = None  # the columns whose names are numbers in order
    scale: Array | None = None  # those numbers
    unit: str = ""  # the text around them
    is_whole: bool = True  # they are written without decimals, so that 0, 1, 2 only counts
    stray: int = 0  # the number of a line in the header that is mostly numbers

    def name(self, column: int) -> str:
        return " ".join(dict.fromkeys(filter(None, (row[column] for row in self.rows))))


def find_header(table: Table, choices: ReadOptions, notes: list[str]) -> Headed:
    width = table.numbers.shape[1]
    if choices.has_axis is not False and choices.orientation in (None, "rows"):
        sort_by_header(table, notes)
    above = {number: row for number, cells in table.head[-4:] if (row := _aligned(number, cells, table))}
    rows = list(above.values())
    kept = [i for i in range(width) if i not in table.texts and (i not in table.blank or _is_band(i, rows, table))]
    if not kept:
        raise InputError("it holds no table of numbers")
    numbers = table.numbers if len(kept) == width else table.numbers[:, kept]
    numbered = any(_scale([row[i] for i in kept], table.dialect, bare=True) for row in rows)
    taken = 0 if numbered else _header_rows(numbers, table, bool(rows), choices, notes)
    rows += [[cell.strip() for cell in cells] + [""] * width for cells in table.top[:taken]]
    labels = [" ".join(cells).strip() for cells in zip(*table.texts.values(), strict=True)][taken:]
    corner = " ".join(row[i] for row in rows for i in table.texts)
    rows = [[row[i] for i in kept] for row in rows]
    headed = Headed(table.dialect, numbers[taken:], table.lines[taken:], labels or None, rows, corner)
    scales = [found for row in rows if (found := _scale(row, table.dialect))]
    if scales:
        headed.span, headed.scale, headed.unit = min(scales, key=lambda found: (is_counter(found[1]), bool(found[2])))
        headed.is_whole = not any(re.fullmatch(r"\d+[.,]\d\d+", row[headed.span.start]) for row in rows)
    for (number, cells), row in zip([line for line in table.head if line[0] in above], rows, strict=False):
        if not is_comment(cells[0]) and sum(map(table.dialect.is_number, row)) > max(len(row) / 2, 2):
            headed.stray = number
    if skipped := len(table.head) + taken - len(rows):
        notes.append(f"Skipped {skipped} line(s) above the table.")
    return headed


def _is_band(column: int, rows: list[list[str]], table: Table) -> bool:
    """An empty column is a missing band if it has a name, or lies alone between full ones in a wide table."""
    if rows:
        return any(row[column] for row in rows)
    inner = 0 < column < table.numbers.shape[1] - 1 and len(table.blank) < table.numbers.shape[1] // 3
    return inner and not {column - 1, column + 1} & table.blank


def _aligned(number: int, cells: list[str], table: Table) -> list[str] | None:
    """The line's cell above each column, or None if it is a title or a setting."""
    width = table.numbers.shape[1]
    used = [i for i in range(width) if i not in table.blank]
    commented = cells[0].lstrip().startswith(("#", "%"))
    cells = [cell.strip().lstrip("#%").strip() if commented else cell.strip() for cell in cells]
    if commented and len(cells) == 1:  # numpy.savetxt takes its header as it is, whatever the delimiter
        cells = cells[0].split() if len(cells[0].split()) == width else cells
    filled = [cell for cell in cells if cell]
    found = [
        value for cell in filled if table.dialect.is_number(cell) and (value := table.dialect.number(cell)) is not None
    ]
    if len(filled) == 2 and filled[0].endswith(("=", ":")):
        return None
    indexed = not found and (0 in table.texts or is_counter(table.numbers[:, 0]) or _scale(filled, table.dialect))
    cornerless = 0 < len(used) - len(filled) <= 3 and len(filled) > 2 and all(cells[: len(filled)])
    if len(filled) == len(used) and not (len(cells) == width and table.blank):
        spots = dict(zip(used, filled, strict=True))
        row = [spots.get(i, "") for i in range(width)]
    elif cornerless and (indexed or (len(found) == len(filled) and is_monotonic(np.array(found)))):
        row = ([""] * (used[-1] + 1 - len(filled)) + filled + [""] * width)[:width]
    elif used[-1] < len(cells) and len(filled) >= max(len(used) // 2, 1 + (len(used) > 2)) and not any(cells[width:]):
        row = [*cells, *[""] * width][:width] if len(filled) > 1 or not cells[0] else []
    elif _is_uneven_header(filled, table):
        row = [*cells, *[""] * width][:width]
    else:
        row = []
    looks_like_data = not commented and len(found) > max(len(filled) / 2, 1) and len(found) >= min(len(used) / 2, 8)
    if looks_like_data and not row:
        raise InputError(f"line {number} has {len(filled)} cells where the table has {len(used)}: the file is ragged")
    is_spoilt = row and re.search(r"(^|\s)[+-]?\.?\d", row[0]) and not table.dialect.is_number(row[0])
    if looks_like_data and 0 not in table.texts and is_spoilt and not names_axis(row[0]):
        raise InputError(f"line {number} has {row[0][:40]!r} in column 1, which is not a number")
    if len(used) == 2 and found and row and row[0] and not names_axis(row[0]):
        return None  # "Exposure, 10"
    return row or None


def _is_uneven_header(filled: list[str], table: Table) -> bool:
    """AvaSoft may name a last channel that it does not write, or give none of its units."""
    width = table.numbers.shape[1]
    if table.dialect.delimiter == " " or width < 3:
        return False
    if len(filled) == width - 1:
        return all(map(_BRACKETED.fullmatch, filled))
    return len(filled) == width + 1 <= channels.MOST and channels.are_channels(filled[1:width])


def _header_rows(numbers: Array, table: Table, named: bool, choices: ReadOptions, notes: list[str]) -> int:
    """How many of the first rows of numbers are not data."""
    if len(numbers) < 2 or choices.orientation == "long":
        return 0
    first, by_columns = numbers[0], choices.orientation == "columns"
    gaps = int(np.argmax(~np.isnan(numbers[: len(table.top), 0])))
    if gaps and numbers.shape[1] > 1 and is_monotonic(numbers[gaps:, 0]) and not named:
        return gaps
    lead = int(np.argmax(~np.isnan(first)))
    if is_counter(first[lead:]) and len(first) - lead > 1 and not named and not is_counter(numbers[1, lead:]):
        return 1  # as pandas names columns
    corner = " ".join(column[0] for column in table.texts.values())
    if choices.has_axis is not None and not by_columns:
        if (
            choices.has_axis
            and choices.orientation == "rows"
            and not is_monotonic(first[max(lead, choices.coord_columns or 0) :])
        ):
            raise InputError(f"line {table.lines[0]} cannot be the axis: its values neither rise nor fall")
        return int(choices.has_axis and is_monotonic(first[max(lead, choices.coord_columns or 0) :]))
    if (lead or (table.texts and (not corner.strip() or names_axis(corner)))) and is_monotonic(first[lead:]):
        return int(not lead or (lead <= MOST_LEADING and not np.isnan(numbers[1:, :lead]).all(axis=1).any()))
    known = np.isfinite(first)
    if not (known[lead:].all() or by_columns) and known.sum() >= 8 and is_axis_beside(first[known], numbers[1:]):
        raise InputError(
            f"line {table.lines[0]} looks like an axis with values missing; "
            f"if it is a spectrum, give {option('has_axis', False)}"
        )
    # A matrix of numbers has no empty cell, so zeros fill its corner.
    zeros = choices.coord_columns or min(int(np.argmax(first != 0)), 3)
    cornered = zeros and len(first) - zeros >= 8 and is_axis_beside(first[zeros:], numbers[1:, zeros:])
    if cornered and (zeros > 1 or choices.coord_columns or is_axis_beside(numbers[1:, 0], numbers[1:, zeros:].T)):
        table.top[0] = [
            "" if table.dialect.number(cell) == 0 and i < zeros else cell for i, cell in enumerate(table.top[0])
        ]
        return 1
    if by_columns or (len(first) < 8 and len(numbers) >= 8 and is_axis_beside(numbers[:, 0], numbers[:, 1:].T)):
        return 0
    verdict = is_axis_beside(first, numbers[1:])
    if verdict is None:
        raise InputError(
            f"line {table.lines[0]} is ambiguous: it could be an uneven axis or a spectrum. "
            f"Give {option('has_axis', True)} or {option('has_axis', False)}"
        )
    if verdict:
        notes.append(
            f"Line {table.lines[0]} was taken as the axis; if it is a spectrum, give {option('has_axis', False)}."
        )
    return int(verdict)


def _scale(row: list[str], dialect: Dialect, bare: bool = False) -> tuple[slice, Array, str] | None:
    """The run of names such as 400.5, X400.5, "400 nm" or V1 that covers most of the row, if it is in order."""
    parsed: list[tuple[str, float] | None] = []
    for cell in row:
        if dialect.is_number(cell):
            parsed.append(("", dialect.number(cell) or 0.0))
        elif not bare and (found := NUMBERED.fullmatch(cell)):
            parsed.append((f"{found[1]} {found[3]}".strip(), float(found[2].replace(",", "."))))
        else:
            parsed.append(None)
    if not row or (middle := parsed[len(row) // 2] or parsed[-1]) is None:
        return None
    is_alike = [item is not None and item[0] == middle[0] for item in parsed]
    span = _run_around(len(row) // 2 if is_alike[len(row) // 2] else len(row) - 1, is_alike)
    values = np.array([item[1] for item in parsed[span] if item])
    # Beyond a long run, a name or two of the same form are further columns; more are the rest of a broken axis.
    is_whole = sum(is_alike) - len(values) <= (2 if middle[0] and len(values) >= 32 else 0)
    most_beside = 2 * MOST_LEADING if len(values) < 32 else len(values)
    covers = len(values) >= max(len(row) - most_beside, len(row) / 3)
    return (span, values, middle[0]) if is_whole and covers and is_monotonic(values) else None


def _run_around(at: int, marks: list[bool]) -> slice:
    start = next((i + 1 for i in range(at, -1, -1) if not marks[i]), 0)
    stop = next((i for i in range(at, len(marks)) if not marks[i]), len(marks))
    return slice(start, stop)
