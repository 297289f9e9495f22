"""Read delimited text, such as CSV, under any extension."""

import re
from dataclasses import replace
from pathlib import Path

from ossmf.errors import InputError
from ossmf.files.inference.from_labels import select_channel_by_label
from ossmf.files.read_options import ReadOptions
from ossmf.files.spectra import Source
from ossmf.files.text_decoding import read_lines

from .body import find_body
from .dialect import DELIMITER_NAMES, TableDialect, detect_dialect
from .header import find_header
from .layout import extract_spectra
from .multiple_tables import from_blocks
from .preamble import apply_preamble

# Orange declares the type and the role of each column with these words.
_ORANGE_TYPES = {"c", "continuous", "d", "discrete", "s", "string", "t", "time"}
_ORANGE_ROLES = {"c", "class", "m", "meta", "w", "weight", "i", "ignore"}


def read(path: Path, options: ReadOptions) -> Source:
    notes: list[str] = []
    lines = read_lines(path, options.encoding, notes)
    _join_quoted_lines(lines)
    _name_spectra_vista_columns(lines)
    # Excel's first line may declare the delimiter.
    declared = re.fullmatch(r'"?sep=([,;|\t])"?', lines[0])
    dialect = detect_dialect(lines, options.delimiter or (declared[1] if declared else None), options.decimal)
    source = from_lines(lines, dialect, options, notes)
    marks = DELIMITER_NAMES.get(dialect.delimiter, repr(dialect.delimiter))
    if dialect.decimal == ",":
        marks += ", decimal commas"
    return replace(source, format=f"text ({marks}), {source.format}")


def _join_quoted_lines(lines: list[str]) -> None:
    """Join, in place, the lines of a quoted cell that holds line ends.

    Empty lines take the place of those that were joined, so that the line numbers hold.
    """
    for index in [index for index, line in enumerate(lines) if '"' in line]:
        if lines[index].count('"') % 2 and re.search(r'(^|[,;\t])"([^"]|"")*$', lines[index]):
            end = next(
                (end for end in range(index + 1, min(index + 5, len(lines))) if lines[end].count('"') % 2), index
            )
            if re.match(r'([^"]|"")*"($|[,;\t])', lines[end]):
                lines[index : end + 1] = [" ".join(lines[index : end + 1]), *[""] * (end - index)]


def _name_spectra_vista_columns(lines: list[str]) -> None:
    """Put in the names of the columns of Spectra Vista's files, which have a line `data=` in their place."""
    if re.search(r"Spectra Vista|GER SIG", lines[0]):
        for index in [index for index, line in enumerate(lines[:200]) if line.strip() == "data="]:
            lines[index] = "Wavelength[nm] Reference Target Reflectance"


def _blank_orange_declarations(lines: list[str], dialect: TableDialect) -> None:
    """Blank the line of types and the line of roles that Orange writes below the names. Either may be empty."""
    for index in range(1, min(len(lines) - 1, 32)):
        types = [cell.strip().lower() for cell in dialect.split(lines[index][:2000])]
        is_typed = 2 * sum(cell in _ORANGE_TYPES for cell in types) > len(types) > 1
        if not is_typed and not (index == 1 and 2 * types.count("") > len(types) > 3):
            continue
        roles = [word.lower() for cell in dialect.split(lines[index + 1]) for word in cell.split()]
        is_declared = is_typed or roles or not _ORANGE_TYPES.isdisjoint(dialect.split(lines[index]))
        if is_declared and all(word in _ORANGE_ROLES or "=" in word for word in roles):
            lines[index : index + 2] = "", ""
        if is_typed:
            return


def from_lines(lines: list[str], dialect: TableDialect, options: ReadOptions, notes: list[str]) -> Source:
    """Return the spectra in the lines, which are read as one table, or failing that as several."""

    def read_table(part: list[str], line_offset: int) -> Source:
        table_notes = [*notes]
        body = find_body(part, dialect, table_notes, line_offset)
        source = extract_spectra(find_header(body, options, table_notes), options, table_notes)
        return apply_preamble(source, part[: body.line_numbers[0] - 1 - line_offset])

    _blank_orange_declarations(lines, dialect)
    try:
        source = read_table(lines, 0)
    except InputError:
        if (joined := from_blocks(lines, dialect, read_table, resample=options.resample)) is None:
            raise
        source = joined
    return select_channel_by_label(source, options)
