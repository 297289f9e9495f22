"""Delimited text."""

import re
from dataclasses import replace
from pathlib import Path

from ..choices import Choices
from ..decoding import read_lines
from ..spectra import Source
from .body import find_table
from .dialect import NAMES, Dialect, detect
from .header import find_header
from .layout import arrange


def read(path: Path, choices: Choices) -> Source:
    notes: list[str] = []
    lines = read_lines(path, choices.encoding, notes)
    _join_quoted(lines)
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


def from_lines(lines: list[str], dialect: Dialect, choices: Choices, notes: list[str]) -> Source:
    return arrange(find_header(find_table(lines, dialect, notes), choices, notes), choices, notes)
