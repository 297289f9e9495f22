"""Read files that hold several tables: a block for each spectrum, or the spectra and then something else."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from ossmf.files.inference.common_axis import axis_difference, concatenate_parts
from ossmf.files.spectra import Source

from .body import is_comment
from .dialect import TableDialect

MIN_ROWS = 3
MAX_BLOCKS = 100_000
_TITLE = re.compile(r"\W*(title|name|sample|label|spectrum ?name|caption)\s*[=:\t,;]\s*(.+)", re.IGNORECASE)
_OTHER_TABLE_TITLE = re.compile(r"\W*(begin )?(calibration|peaks?|coefficients)( data| table| list)?\W*", re.IGNORECASE)


@dataclass
class _BlockExtent:
    """The extent of one block of numbers, as indices into the file's lines."""

    # The text above the block begins here.
    heading_start: int
    start: int
    stop: int
    width: int
    rows: int = 1


def from_blocks(
    lines: list[str], dialect: TableDialect, read: Callable[[list[str], int], Source], *, resample: bool | None
) -> Source | None:
    """Return the spectra of a file of several blocks, or None if the lines are one table, however faulty.

    `read` parses one table. It takes some lines, and the number of lines that come before them.
    """
    blocks = _find_blocks(lines, dialect)
    if not 1 < len(blocks) <= MAX_BLOCKS:
        return None
    largest_size = max(block.rows * block.width for block in blocks)
    # The main block is the first that is at least a third as large as the largest.
    main = next(block for block in blocks if 3 * block.rows * block.width >= largest_size)
    same_width = [block for block in blocks if block.width == main.width]

    def source_of(block: _BlockExtent) -> Source:
        return read([*lines[block.heading_start : block.stop], ""], block.heading_start)

    first = source_of(main)
    parts = []
    others = [block for block in blocks if block.width != main.width]
    for block in same_width:
        if block is not main and _is_other_table(block, main, lines, dialect):
            others.append(block)
        else:
            parts.append((block, first if block is main else source_of(block)))
    if any(not _is_set_apart(block, lines) for block in others if block.start > main.start):
        return None
    if not all(_is_set_apart(block, lines) or not axis_difference(part, first) for block, part in parts[1:]):
        return None
    if first.axis is None and any(_heading(block, lines) != _heading(main, lines) for block, _ in parts):
        return None
    notes = []
    if others:
        notes.append(f"Skipped {len(others)} other table(s), from line {min(other.start for other in others) + 1}.")
    if len(parts) == 1:
        return replace(first, notes=[*first.notes, *notes])
    notes.append(f"The file has {len(parts)} blocks of spectra.")
    titled = [_with_title(part, _heading(block, lines)) for block, part in parts]
    names = [f"the block at line {block.start + 1}" for block, _ in parts]
    return concatenate_parts(titled, names, resample=resample, notes=notes)


def _find_blocks(lines: list[str], dialect: TableDialect) -> list[_BlockExtent]:
    """Find the runs of lines that are mostly numbers. A faulty row stays within its run, to be refused there."""
    blocks: list[_BlockExtent] = []
    follows_text = follows_empty_line = True
    for index, line in enumerate(lines):
        cells = [cell for cell in dialect.split(line) if cell.strip()]
        if not cells:
            follows_empty_line = True
        elif is_comment(line) or not _is_mostly_numbers(cells, dialect):
            follows_text = True
        elif follows_text or (follows_empty_line and len(cells) != blocks[-1].width and blocks[-1].rows >= MIN_ROWS):
            follows_text = follows_empty_line = False
            blocks.append(_BlockExtent(heading_start=0, start=index, stop=index + 1, width=len(cells)))
        else:
            follows_empty_line = False
            last = blocks[-1]
            last.stop = index + 1
            last.rows += 1
            # The second row gives the width, since the first may be an axis without its corner cell.
            if last.rows == 2:
                last.width = len(cells)
    tables = [block for block in blocks if block.rows >= MIN_ROWS]
    # A line or two beside a table are settings, unless they are as wide as its rows.
    for block in blocks:
        if (
            block.rows < MIN_ROWS
            and block.width > 3
            and any(abs(block.width - table.width) < 3 for table in tables[:9])
        ):
            tables.append(block)
    tables.sort(key=lambda block: block.start)
    for previous, block in itertools.pairwise(tables):
        block.heading_start = previous.stop
    if len(tables) == 1 and len(blocks) > 1 and _is_set_apart_below(tables[0], lines):
        last = blocks[-1]
        if last.start > tables[0].start:
            tables.append(replace(last, heading_start=tables[0].stop, width=0))
    return tables


def _is_mostly_numbers(cells: list[str], dialect: TableDialect) -> bool:
    probe = cells[:: max(len(cells) // 16, 1)]
    count = sum(dialect.parse_number(cell) is not None for cell in probe)
    return 2 * count >= len(probe) and (count > 1 or dialect.is_number(cells[0]))


def _heading(block: _BlockExtent, lines: list[str]) -> list[str]:
    """Return the lines of text between the block and the one before it."""
    return [line.strip() for line in lines[block.heading_start : block.start] if line.strip(' \t,;|"')]


def _is_set_apart(block: _BlockExtent, lines: list[str]) -> bool:
    """Return whether the block follows several lines of text, an empty line or a marker.

    A single stray line of text does not set it apart, since it may have taken the place of a row.
    """
    gap = lines[block.heading_start : block.start]
    return len(gap) > 1 or not _heading(block, lines) or bool(re.match(r"\s*[\[>#*=<-]", gap[0]))


def _is_set_apart_below(block: _BlockExtent, lines: list[str]) -> bool:
    """Return whether an empty line or a marker follows the block."""
    return bool(re.match(r"[\s,;]*$|\s*[\[>#*=<-]", "".join(lines[block.stop : block.stop + 1])))


def _is_other_table(block: _BlockExtent, main: _BlockExtent, lines: list[str], dialect: TableDialect) -> bool:
    """Return whether a block as wide as `main` is another kind of table, such as a list of peaks.

    A block of spectra that was cut short is not, and neither is the rest of `main`.
    """
    heading = _heading(block, lines)
    main_heading = _heading(main, lines)
    if any(_OTHER_TABLE_TITLE.fullmatch(line) and line not in main_heading for line in heading):
        return True
    is_small = main.width <= 4 and block.rows < main.rows / 4
    begins_alike = dialect.split(lines[block.start])[0] == dialect.split(lines[main.start])[0]
    return is_small and not begins_alike and bool(heading) and block.start - block.heading_start > 1


def _with_title(part: Source, heading: list[str]) -> Source:
    """Label a single spectrum with the title in its heading, if there is one."""
    titles = [match[2].strip() for line in heading if (match := _TITLE.fullmatch(line))]
    if not titles and len(heading) == 1 and heading[0][0] in "#%[":
        titles = [heading[0].strip("#%[] ")]
    return replace(part, labels=titles[-1:]) if titles and part.count == 1 else part
