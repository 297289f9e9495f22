"""Excel workbooks. A sheet becomes lines of text, so that it is read by the same rules."""

import re
import zipfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from ossmf.errors import InputError
from ossmf.files.read_options import ReadOptions, option
from ossmf.files.spectra import Source

from .dialect import detect
from .text import from_lines

MOST_ROWS = 2**20  # Excel's own limit
MOST_INFLATED = 200  # sheets of numbers shrink by 3 to 30 times
FEWEST_NUMBERS = 0.1  # a sheet with less than this share of the fullest one's numbers holds settings or notes


def read(path: Path, choices: ReadOptions) -> Source:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > 2**24 + MOST_INFLATED * path.stat().st_size:
        raise InputError(f"it claims to unpack to {unpacked} bytes, which no workbook of its size does")
    with path.open("rb") as file, closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
        titles = [sheet.title for sheet in book.worksheets]
        if choices.sheet is not None and choices.sheet not in titles:
            raise InputError(f"{option('sheet', choices.sheet)} names no sheet; there are {', '.join(titles)}")
        sheets = {title: _lines(book[title], 2**22 + unpacked) for title in titles if choices.sheet in (None, title)}
    most = max(count for _, count in sheets.values())
    full = [title for title, (_, count) in sheets.items() if count >= FEWEST_NUMBERS * most]
    if len(full) > 1 and most:
        raise InputError(f"several sheets could hold the spectra: {', '.join(full)}. Choose one with {option('sheet')}")
    lines = sheets[full[0]][0]
    notes = [f"Read the sheet {full[0]!r}; {option('sheet')} picks another."] * (len(sheets) > 1)
    typed = any(re.search(r"(^|\t)-?\d+,\d+(\t|$)", line) for line in lines[:200])
    source = from_lines(lines, detect(lines, "\t", choices.decimal or (None if typed else ".")), choices, notes)
    return replace(source, format=f"Excel workbook, {source.format}")


def _lines(sheet: Any, most_cells: int) -> tuple[list[str], int]:
    """A line for each row, all of one width, and how many cells hold a number."""
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    rows: list[tuple[str, int]] = []
    width = count = 0
    for row in sheet.iter_rows(values_only=True):
        cells = [
            "" if cell is None else re.sub(r"\s", " ", cell) if isinstance(cell, str) else str(cell) for cell in row
        ]
        count += sum(cell.lstrip("-")[:1].isdigit() for cell in cells)
        line = "\t".join('"' + cell.replace('"', '""') + '"' if '"' in cell else cell for cell in cells)
        rows.append((line, max(len(cells), 1)))
        width = max(width, len(cells))
        if len(rows) > MOST_ROWS or len(rows) * width > most_cells:
            raise InputError(f"the sheet {sheet.title!r} claims far more cells than it holds")
    return [*(line + "\t" * (width - size) for line, size in rows), ""], count
