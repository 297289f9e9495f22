"""Find the block of numbers among a file's lines, and parse it. No line of data is skipped silently."""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.inference.from_numbers import is_jumbled_axis, is_monotonic

from .dialect import NAMES, Dialect, spread

CHUNK_VALUES = 2**16
FEWEST_AMID_TEXT = 8
COMMENTS = ("#", "%", "//", "!")

# A column of numbers in another notation must be an error, not a column of labels.
_MISSPELT = re.compile(r"\(?[+-]?\d+([.,]\d+)?([eE][+-]\d+)?[)%-]?")
_NAME = re.compile(r"\W*[^\W\d]|[\d,]+[-_ ][^\W\d]{3}")  # "protein", or "2-propanol"
_SUMMARY = re.compile(r"(total|sum|summe|mean|average|median|std|stdev|min|max):?", re.IGNORECASE)


@dataclass
class Table:
    dialect: Dialect
    head: list[tuple[int, list[str]]]  # the number and the cells of each line above the block
    numbers: Array  # (rows, width); NaN where a cell is missing or text
    texts: dict[int, list[str]]  # the columns of text
    blank: set[int]  # the columns that hold nothing at all
    lines: Array  # the line number of each row
    top: list[list[str]]  # the cells of the first rows, which may yet turn out to be a header


class _Columns:
    """What a row of the block looks like, going by lines from all over the file."""

    def __init__(self, lines: list[str], dialect: Dialect) -> None:
        self.dialect = dialect
        weights: Counter[int] = Counter()
        rows = []
        for line in spread(lines):
            cells = dialect.split(line)
            probe = cells[:: max(len(cells) // 16, 1)]
            if not is_comment(line) and (found := sum(map(dialect.is_number, probe))):
                weights[len(cells)] += found * found * len(cells) // len(probe) ** 2 * 4 + 1
                rows.append((cells, found / len(probe)))
        if not rows:
            raise InputError("it holds no table of numbers")
        self.width = max(weights, key=lambda width: (weights[width], width))
        fullest = max(share for cells, share in rows if len(cells) == self.width)
        sample = [cells for cells, share in rows if len(cells) == self.width and share > 0.6 * fullest]
        sample = sample[1:] or sample  # the first may be the axis
        self.text, self.blank = [], set()
        for index, column in enumerate(zip(*sample, strict=True)):
            if dialect.is_number(column[-1]) and dialect.is_number(column[len(column) // 2]):
                continue
            words = sum(dialect.number(cell) is None and not _MISSPELT.fullmatch(cell.strip()) for cell in column)
            if words > sum(map(dialect.is_number, column)):
                self.text.append(index)
            elif not "".join(column).strip():
                self.blank.add(index)
        self.least = max(set(range(self.width)) - self.blank, default=0) + 1

    def parse(self, cells: list[str]) -> list[float] | str:
        """The numbers of a row, or why it is none."""
        if len(cells) < self.least or "".join(cells[self.width :]).strip():
            split_at = NAMES.get(self.dialect.delimiter, repr(self.dialect.delimiter))
            return f"has {len(cells)} cells where the table has {self.least} (split at {split_at}): the file is ragged"
        cells = cells[: self.width] + [""] * (self.width - len(cells))
        for index in self.text:
            cells[index] = ""
        values = list(map(self.dialect.number, cells))
        if None in values:
            index = values.index(None)
            found = f"has {cells[index][:40]!r} in column {index + 1}"
            if self._has_other_mark(cells[index]):
                return f"{found}, though the table's decimal mark is {self.dialect.decimal!r}: export it with one mark"
            return f"{found}, which is not a number"
        return values  # type: ignore[return-value]

    def _has_other_mark(self, cell: str) -> bool:
        return Dialect(self.dialect.delimiter, "," if self.dialect.decimal == "." else ".").is_number(cell)

    def is_data(self, line: str) -> bool:
        """Whether the line is a row of the block, sound or not, as against a title, a header or a footer."""
        cells = self.dialect.split(line)
        if is_comment(line) or not any(cell.strip() for cell in cells):
            return False
        own = [cell for index, cell in enumerate(cells) if index not in self.text and cell.strip()]
        if not own or not (self.dialect.number(own[0]) is not None or self._has_other_mark(own[0])):
            return False
        found = sum(self.dialect.number(cell) is not None for cell in own)
        wanted = self.least - len(self.text)
        if self.text[:1] == [0]:  # so the line could as well be "Exposure, 10"
            return found >= min(2, wanted) and 2 * found >= len(own)
        return 2 * found > len(own) or (len(cells) == self.width and 2 * found >= wanted)


def is_comment(line: str) -> bool:
    line = line.lstrip(' "')
    return line.startswith(COMMENTS) and not line[1:2].isdigit() and not line.startswith(("#N/A", "#DIV", "#NV"))


def find_table(lines: list[str], dialect: Dialect, notes: list[str], before: int = 0) -> Table:
    """`before` is how many of the file's lines precede these."""
    columns = _Columns(lines, dialect)
    if columns.width > columns.least + 64 and columns.width * len(lines) > 2**22 + 8 * sum(map(len, lines)):
        raise InputError(f"it is ragged: some lines have {columns.width} cells, nearly all of them empty")
    start = next((at for at, line in enumerate(lines) if _begins(line, columns)), None)
    if start is None:
        raise InputError("it holds no table of numbers")
    if _is_header(lines[start], columns) and any(map(columns.is_data, lines[start + 1 : start + 9])):
        start = next(at for at in range(start + 1, len(lines)) if columns.is_data(lines[at]))
    stop = next(at for at in range(len(lines), start, -1) if columns.is_data(lines[at - 1]))
    while stop > start + 1 and _SUMMARY.fullmatch("".join(dialect.split(lines[stop - 1])[:1]).strip()):
        stop -= 1
    while start and _is_empty_row(lines[start - 1], lines[start], columns):
        start -= 1
    while stop < len(lines) and _is_empty_row(lines[stop], lines[stop - 1], columns):
        stop += 1
    if footer := [line for line in lines[stop:] if line.strip(' \t,;|"')]:
        notes.append(f"Skipped {len(footer)} line(s) below the table, from {footer[0].strip()[:40]!r}.")
    elif stop == len(lines):
        notes.append("The last line has no line end: if the file was cut short, its last value is wrong.")
    head = [(before + at + 1, dialect.split(line)) for at, line in enumerate(lines[:start]) if line.strip(' \t,;|"')]
    texts: dict[int, list[str]] = {index: [] for index in columns.text}
    parts, numbered = [], []
    step = max(CHUNK_VALUES // columns.width, 1)
    for at in range(start, stop, step):
        chunk = lines[at : min(at + step, stop)]
        if (values := _quickly(chunk, columns, texts)) is None:
            values, kept = _carefully(chunk, before + at, columns, texts, last=before + stop if not footer else 0)
        else:
            kept = before + np.arange(at + 1, at + 1 + len(chunk))
        parts.append(values)
        numbered.append(kept)
    numbers, at_lines = np.concatenate(parts), np.concatenate(numbered)
    is_amid_text = len(head) + len(footer) > 2 * len(numbers)
    if np.isfinite(numbers[:64]).sum() < (FEWEST_AMID_TEXT if is_amid_text else 2) and len(numbers) <= 64:
        raise InputError("it is text with a few numbers in it, and no table")
    if skipped := stop - start - len(numbers):
        notes.append(f"Skipped {skipped} empty or comment line(s) within the table.")
    blank = {index for index in columns.blank if np.isnan(numbers[:, index]).all()}
    top = [dialect.split(lines[at - 1 - before]) for at in at_lines[:4]]
    return Table(dialect, head, numbers, texts, blank, at_lines, top)


def _begins(line: str, columns: _Columns) -> bool:
    """A line that is too short is left to the header, where it may be an axis without its corner, or a count."""
    cells = columns.dialect.split(line)
    no_units = "-" in cells and not any(map(columns.dialect.is_number, cells))
    return len(cells) >= columns.least and not no_units and columns.is_data(line)


def _is_header(line: str, columns: _Columns) -> bool:
    """An axis, and then the names of further columns."""
    cells = [
        cell for index, cell in enumerate(columns.dialect.split(line)) if index not in columns.text and cell.strip()
    ]
    values = [columns.dialect.number(cell) for cell in cells]
    count = values.index(None) if None in values else 0
    if count < 3 or any(value is not None for value in values[count:]) or not _NAME.match(cells[count]):
        return False
    axis = np.array(values[:count], float)
    return is_monotonic(axis) or is_jumbled_axis(axis, cells[:count])


def _is_empty_row(line: str, neighbour: str, columns: _Columns) -> bool:
    """A label with next to no values is a row, not a title or a footer, if it is labelled like its neighbour."""
    cells, others = columns.dialect.split(line), columns.dialect.split(neighbour)
    if columns.text[:1] != [0] or isinstance(columns.parse(cells), str):
        return False
    return bool(cells[0].strip()) and re.sub(r"\d", "", cells[0]) == re.sub(r"\d", "", others[0])


def _quickly(chunk: list[str], columns: _Columns, texts: dict[int, list[str]]) -> Array | None:
    """NumPy's parser, for lines that hold no surprise."""
    dialect = columns.dialect
    if dialect.decimal == ",":
        if texts or dialect.delimiter == "," or any("." in line for line in chunk):
            return None
        chunk = [line.replace(",", ".") for line in chunk]
    if 0 in texts and any(map(is_comment, chunk)):
        return None
    found: dict[int, list[str]] = {index: [] for index in texts}

    def keeper(column: list[str]) -> Callable[[str], float]:
        def keep(cell: str) -> float:
            column.append(cell.strip())
            return math.nan

        return keep

    converters: dict[int | str, Callable[[str], float]] = {index: keeper(found[index]) for index in found}
    converters |= dict.fromkeys(columns.blank, lambda cell: float(cell.strip() or "nan"))
    delimiter = None if dialect.delimiter == " " else dialect.delimiter
    try:
        values = np.loadtxt(chunk, float, None, delimiter, converters or None, ndmin=2, quotechar='"')
    except ValueError:
        return None
    if values.shape != (len(chunk), columns.width):
        return None
    for index in texts:
        texts[index] += found[index]
    return values


def _carefully(
    chunk: list[str], at: int, columns: _Columns, texts: dict[int, list[str]], *, last: int
) -> tuple[Array, Array]:
    rows, kept = [], []
    for number, line in enumerate(chunk, at + 1):
        cells = columns.dialect.split(line)
        if is_comment(line) or not any(cell.strip() for cell in cells):
            continue
        if isinstance(row := columns.parse(cells), str):
            is_cut = number == last and len(cells) < columns.least
            raise InputError(f"line {number} {row}{' or truncated' * is_cut}")
        rows.append(row)
        kept.append(number)
        for index in texts:
            texts[index].append(cells[index].strip())
    return np.array(rows, float).reshape(-1, columns.width), np.array(kept, int)
