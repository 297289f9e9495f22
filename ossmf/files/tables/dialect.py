"""How a table writes its cells and its numbers."""

import csv
import math
import re
from dataclasses import dataclass, replace

from ossmf.errors import InputError
from ossmf.files.read_options import option

NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#na", "#nv", "<na>", "null", "none", "missing", "-", "--", "?", "."}
_NOT_A_NUMBER = re.compile(r"#(div/0|value|num|ref|wert|zahl)!|-?1[.,]#(qnan|ind|inf)0*|-?nan\(ind\)")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,' \xa0\u202f\u2019]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.' \xa0\u202f\u2019]\d{3})+(,\d*)?"),
}
_SAMPLED_LINES, _SAMPLED_CHARACTERS = 40, 400


@dataclass(frozen=True)
class Dialect:
    delimiter: str  # " " is any run of white space
    decimal: str
    grouped: bool = False  # whether the other mark, alone in a number, is known to separate thousands

    def split(self, line: str) -> list[str]:
        if '"' not in line:
            return line.split(None if self.delimiter == " " else self.delimiter)
        if self.delimiter == " ":
            line = line.replace("\t", " ").strip()
        try:
            return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]

    def number(self, cell: str) -> float | None:
        """NaN for a missing value, and None for text."""
        other = "," if self.decimal == "." else "."
        if other not in cell and "_" not in cell:
            try:
                return float(cell.replace(",", "."))
            except ValueError:
                pass
        cell = cell.strip().lower()
        if cell in _MISSING or _NOT_A_NUMBER.fullmatch(cell):
            return math.nan
        if _GROUPED[self.decimal].fullmatch(cell) and (self.grouped or self.decimal in cell or other not in cell):
            return float(re.sub(r"[^\d+.-]", "", cell.replace(other, "").replace(",", ".")))
        # A typographic minus, Fortran's exponent, and a spreadsheet's marks for a number kept as text.
        plain = re.sub(r"(?<=\d)d(?=[+-]\d)", "e", cell.replace("\u2212", "-")).lstrip("'=").strip('"')
        return self.number(plain) if plain != cell and len(cell) < 40 else None

    def is_number(self, cell: str) -> bool:
        return (value := self.number(cell)) is not None and not math.isnan(value)


def spread(lines: list[str]) -> list[str]:
    """Some lines from all over the file, so that a long header or footer does not speak for the table."""
    lines = list(filter(None, lines))
    filled = [line for line in lines[:: max(len(lines) // 997, 1) | 1] if line.strip(' \t,;|"')]
    longest = sorted(filled, key=len)[-3:] if len(filled) > _SAMPLED_LINES else []
    return filled[:: max(len(filled) // _SAMPLED_LINES, 1)] + longest


def detect(lines: list[str], delimiter: str | None, decimal: str | None) -> Dialect:
    """The dialect in which most of the text is numbers."""
    sample = [line[:_SAMPLED_CHARACTERS] for line in spread(lines) if not line.startswith("#")]
    text = "".join(sample)
    delimiters = [delimiter] if delimiter else [mark for mark in NAMES if mark in text or mark == " "]
    decimals = [decimal] if decimal else [".", ","] if "," in text else ["."]
    best = max(
        (Dialect(mark, point, True) for mark in delimiters for point in decimals), key=lambda d: _score(d, sample)
    )
    if decimal:
        return best
    cells = [
        cell.strip() for line in sample for cell in best.split(line)[: -1 if len(line) == _SAMPLED_CHARACTERS else None]
    ]
    numbers = [cell for cell in cells if best.is_number(cell)]
    grouped = any("." in cell and "," in cell for cell in numbers)
    commas = [cell for cell in numbers if "," in cell]
    if commas and best.decimal == "." and not any("." in cell for cell in numbers):
        raise InputError(
            f"the decimal mark is ambiguous: the comma in {commas[0]!r} may mark decimals or thousands. "
            f"Give {option('decimal', ',')} or {option('decimal', '.')}"
        )
    whole = best.delimiter == "," and not delimiter and not any("." in cell or "," in cell for cell in numbers)
    if whole and (split := re.search(r"(?m)(?:^|,)(-?\d+,0\d+)(?:,|$)", "\n".join(sample))):
        raise InputError(
            f"commas seem to mark both cells and decimals, as in {split[1]!r}: export it with another "
            f"delimiter, or give {option('delimiter', ',')} if these are whole numbers"
        )
    return replace(best, grouped=grouped or (best.decimal == "." and bool(commas)))


def _score(dialect: Dialect, sample: list[str]) -> float:
    score = 0.0
    for line in sample:
        cells = dialect.split(line)
        covered = sum(len(cell.strip()) + 1 for cell in cells if dialect.is_number(cell))
        score += covered if len(cells) > 1 else covered / 2
    # Spaces also split labels and dates into numbers, so they must do clearly better than a real delimiter.
    return score * (0.7 if dialect.delimiter == " " else 1)
