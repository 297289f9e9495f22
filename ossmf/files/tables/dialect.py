"""Detect a table's delimiter and decimal mark, and parse its cells with them."""

import csv
import math
import re
from dataclasses import dataclass, replace

from ossmf.errors import InputError
from ossmf.files.read_options import spell_option

DELIMITER_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#na", "#nv", "<na>", "null", "none", "missing", "-", "--", "?", "."}
_NOT_A_NUMBER = re.compile(r"#(div/0|value|num|ref|wert|zahl)!|-?1[.,]#(qnan|ind|inf)0*|-?nan\(ind\)")
# For each decimal mark, this matches a number whose thousands are separated.
_WITH_THOUSANDS = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,' \xa0\u202f\u2019]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.' \xa0\u202f\u2019]\d{3})+(,\d*)?"),
}
_SAMPLED_LINES = 40
_SAMPLED_CHARACTERS = 400


@dataclass(frozen=True)
class TableDialect:
    """The way in which a table writes its cells and its numbers."""

    # A delimiter of " " stands for any run of white space.
    delimiter: str
    decimal: str
    # If this is set, the other mark separates thousands even when it is the only mark in a number.
    groups_thousands: bool = False

    def split(self, line: str) -> list[str]:
        if '"' not in line:
            return line.split(None if self.delimiter == " " else self.delimiter)
        if self.delimiter == " ":
            line = line.replace("\t", " ").strip()
        try:
            return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]

    def parse_number(self, cell: str) -> float | None:
        """Return the cell's number, which is NaN for a missing value, or None if the cell is text."""
        other_mark = "," if self.decimal == "." else "."
        if other_mark not in cell and "_" not in cell:
            try:
                return float(cell.replace(",", "."))
            except ValueError:
                pass
        cell = cell.strip().lower()
        if cell in _MISSING or _NOT_A_NUMBER.fullmatch(cell):
            return math.nan
        if _WITH_THOUSANDS[self.decimal].fullmatch(cell) and (
            self.groups_thousands or self.decimal in cell or other_mark not in cell
        ):
            return float(re.sub(r"[^\d+.-]", "", cell.replace(other_mark, "").replace(",", ".")))
        # A number may have a typographic minus, Fortran's exponent, or a spreadsheet's marks for a number kept as text.
        plain = re.sub(r"(?<=\d)d(?=[+-]\d)", "e", cell.replace("\u2212", "-")).lstrip("'=").strip('"')
        return self.parse_number(plain) if plain != cell and len(cell) < 40 else None

    def is_number(self, cell: str) -> bool:
        return (value := self.parse_number(cell)) is not None and not math.isnan(value)


def sample_lines(lines: list[str]) -> list[str]:
    """Return some lines from all over the file, so that a long header or footer does not outweigh the table."""
    lines = list(filter(None, lines))
    filled = [line for line in lines[:: max(len(lines) // 997, 1) | 1] if line.strip(' \t,;|"')]
    longest = sorted(filled, key=len)[-3:] if len(filled) > _SAMPLED_LINES else []
    return filled[:: max(len(filled) // _SAMPLED_LINES, 1)] + longest


def detect_dialect(lines: list[str], delimiter: str | None, decimal: str | None) -> TableDialect:
    """Return the dialect in which most of the text is numbers. A `delimiter` or `decimal` that is given is kept."""
    sample = [line[:_SAMPLED_CHARACTERS] for line in sample_lines(lines) if not line.startswith("#")]
    text = "".join(sample)
    delimiters = [delimiter] if delimiter else [mark for mark in DELIMITER_NAMES if mark in text or mark == " "]
    possible_decimals = [".", ","] if "," in text else ["."]
    decimals = [decimal] if decimal else possible_decimals
    best = max(
        (TableDialect(mark, point, groups_thousands=True) for mark in delimiters for point in decimals),
        key=lambda dialect: _score(dialect, sample),
    )
    if decimal:
        return best
    # The last cell of a line that was shortened for the sample may be incomplete.
    cells = [
        cell.strip() for line in sample for cell in best.split(line)[: -1 if len(line) == _SAMPLED_CHARACTERS else None]
    ]
    numbers = [cell for cell in cells if best.is_number(cell)]
    has_both_marks = any("." in cell and "," in cell for cell in numbers)
    with_commas = [cell for cell in numbers if "," in cell]
    if with_commas and best.decimal == "." and not any("." in cell for cell in numbers):
        raise InputError(
            f"the decimal mark is ambiguous: the comma in {with_commas[0]!r} may mark decimals or thousands. "
            f"Give {spell_option('decimal', ',')} or {spell_option('decimal', '.')}"
        )
    are_whole_numbers = (
        best.delimiter == "," and not delimiter and not any("." in cell or "," in cell for cell in numbers)
    )
    if are_whole_numbers and (split_decimal := re.search(r"(?m)(?:^|,)(-?\d+,0\d+)(?:,|$)", "\n".join(sample))):
        raise InputError(
            f"commas seem to mark both cells and decimals, as in {split_decimal[1]!r}: export it with another "
            f"delimiter, or give {spell_option('delimiter', ',')} if these are whole numbers"
        )
    return replace(best, groups_thousands=has_both_marks or (best.decimal == "." and bool(with_commas)))


def _score(dialect: TableDialect, sample: list[str]) -> float:
    """Return about how many characters of the sample are numbers in this dialect."""
    score = 0.0
    for line in sample:
        cells = dialect.split(line)
        covered = sum(len(cell.strip()) + 1 for cell in cells if dialect.is_number(cell))
        score += covered if len(cells) > 1 else covered / 2
    # Spaces also split labels and dates into numbers, so they must do clearly better than a real delimiter.
    return score * (0.7 if dialect.delimiter == " " else 1)
