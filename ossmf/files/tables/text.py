"""Delimited text."""

import re
from dataclasses import replace
from pathlib import Path

from ossmf.errors import InputError
from ossmf.files.inference.from_labels import of_one_channel
from ossmf.files.read_options import ReadOptions
from ossmf.files.spectra import Source
from ossmf.files.text_decoding import read_lines

from .body import find_table
from .dialect import NAMES, Dialect, detect
from .header import find_header
from .layout import arrange
from .multiple_tables import from_blocks
from .preamble import with_settings

_TYPES = {"c", "continuous", "d", "discrete", "s", "string", "t", "time"}
_ROLES = {"c", "class", "m", "meta", "w", "weight", "i", "ignore"}


def read(path: Path, choices: ReadOptions) -> Source:
    notes: list[str] = []
    lines = read_lines(path, choices.encoding, notes)
    _join_quoted(lines)
    _name_known_columns(lines)
    declared = re.fullmatch(r'"?sep=([,;|\t])"?', lines[0])  # Excel's hint
    dialect = detect(lines, choices.delimiter or (declared[1] if declared else None), choices.decimal)
    source = from_lines(lines, dialect, choices, notes)
    marks = NAMES.get(dialect.delimiter, repr(dialect.delimiter)) + ", decimal commas" * (dialect.decimal == ",")
    return replace(source, format=f"text ({marks}), {source.format}")


def _join_quoted(lines: list[str]) -> None:
    """A quoted cell may hold line ends. Empty lines take the place of those joined, so that numbering holds."""
    for at in [at for at, line in enumerate(lines) if '"' in line]:
        if lines[at].count('"') % 2 and re.search(r'(^|[,;\t])"([^"]|"")*$', lines[at]):
            end = next((end for end in range(at + 1, min(at + 5, len(lines))) if lines[end].count('"') % 2), at)
            if re.match(r'([^"]|"")*"($|[,;\t])', lines[end]):
                lines[at : end + 1] = [" ".join(lines[at : end + 1]), *[""] * (end - at)]


def _name_known_columns(lines: list[str]) -> None:
    """Spectra Vista's files have a line `data=` in place of their columns' names."""
    if re.search(r"Spectra Vista|GER SIG", lines[0]):
        for at in [at for at, line in enumerate(lines[:200]) if line.strip() == "data="]:
            lines[at] = "Wavelength[nm] Reference Target Reflectance"


def _without_types(lines: list[str], dialect: Dialect) -> None:
    """Orange follows the names with a line of types and a line of roles, and may leave either empty."""
    for at in range(1, min(len(lines) - 1, 32)):
        types = [cell.strip().lower() for cell in dialect.split(lines[at][:2000])]
        is_typed = 2 * sum(cell in _TYPES for cell in types) > len(types) > 1
        if not is_typed and not (at == 1 and 2 * types.count("") > len(types) > 3):
            continue
        roles = [word.lower() for cell in dialect.split(lines[at + 1]) for word in cell.split()]
        is_declared = is_typed or roles or not _TYPES.isdisjoint(dialect.split(lines[at]))
        if is_declared and all(word in _ROLES or "=" in word for word in roles):
            lines[at : at + 2] = "", ""
        if is_typed:
            return


def from_lines(lines: list[str], dialect: Dialect, choices: ReadOptions, notes: list[str]) -> Source:
    def one_table(part: list[str], skipped: int) -> Source:
        own = [*notes]
        table = find_table(part, dialect, own, skipped)
        source = arrange(find_header(table, choices, own), choices, own)
        return with_settings(source, part[: table.lines[0] - 1 - skipped])

    _without_types(lines, dialect)
    try:
        source = one_table(lines, 0)
    except InputError:
        if (joined := from_blocks(lines, dialect, one_table, resample=choices.resample)) is None:
            raise
        source = joined
    return of_one_channel(source, choices)
