"""Read Excel workbooks. A sheet becomes lines of text, so that it is read by the same rules as text is."""

import re
import zipfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from ossmf.errors import InputError
from ossmf.files.read_options import ReadOptions, spell_option
from ossmf.files.spectra import Source

from .delimited_text import from_lines
from .dialect import detect_dialect

# This is Excel's own limit.
MAX_ROWS = 2**20
# Sheets of numbers shrink by 3 to 30 times.
MAX_COMPRESSION_RATIO = 200
# A sheet with less than this share of the fullest sheet's numbers holds settings or notes.
MIN_SHARE_OF_NUMBERS = 0.1


def read(path: Path, options: ReadOptions) -> Source:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        unpacked_bytes = sum(member.file_size for member in archive.infolist())
    if unpacked_bytes > 2**24 + MAX_COMPRESSION_RATIO * path.stat().st_size:
        raise InputError(f"it claims to unpack to {unpacked_bytes} bytes, which no workbook of its size does")
    with path.open("rb") as file, closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
        titles = [sheet.title for sheet in book.worksheets]
        if options.sheet is not None and options.sheet not in titles:
            raise InputError(f"{spell_option('sheet', options.sheet)} names no sheet; there are {', '.join(titles)}")
        sheets = {
            title: _sheet_as_lines(book[title], 2**22 + unpacked_bytes)
            for title in titles
            if options.sheet in (None, title)
        }
    largest_count = max(count for _, count in sheets.values())
    candidates = [title for title, (_, count) in sheets.items() if count >= MIN_SHARE_OF_NUMBERS * largest_count]
    if len(candidates) > 1 and largest_count:
        raise InputError(
            f"several sheets could hold the spectra: {', '.join(candidates)}. Choose one with {spell_option('sheet')}"
        )
    lines = sheets[candidates[0]][0]
    notes = []
    if len(sheets) > 1:
        notes.append(f"Read the sheet {candidates[0]!r}; {spell_option('sheet')} picks another.")
    # Numbers that were typed in as text may have decimal commas.
    has_decimal_commas = any(re.search(r"(^|\t)-?\d+,\d+(\t|$)", line) for line in lines[:200])
    source = from_lines(
        lines, detect_dialect(lines, "\t", options.decimal or (None if has_decimal_commas else ".")), options, notes
    )
    return replace(source, format=f"Excel workbook, {source.format}")


def _cell_text(cell: object) -> str:
    if cell is None:
        return ""
    return re.sub(r"\s", " ", cell) if isinstance(cell, str) else str(cell)


def _sheet_as_lines(sheet: Any, max_cells: int) -> tuple[list[str], int]:
    """Return a line for each row, all of one width, and the number of cells that hold a number."""
    # The size that a sheet declares is often wrong.
    sheet.reset_dimensions()
    rows: list[tuple[str, int]] = []
    width = count = 0
    for row in sheet.iter_rows(values_only=True):
        cells = [_cell_text(cell) for cell in row]
        count += sum(cell.lstrip("-")[:1].isdigit() for cell in cells)
        line = "\t".join('"' + cell.replace('"', '""') + '"' if '"' in cell else cell for cell in cells)
        rows.append((line, max(len(cells), 1)))
        width = max(width, len(cells))
        if len(rows) > MAX_ROWS or len(rows) * width > max_cells:
            raise InputError(f"the sheet {sheet.title!r} claims far more cells than it holds")
    return [*(line + "\t" * (width - size) for line, size in rows), ""], count
