"""Files that hold several tables: a block for each spectrum, or the spectra and then something else."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from ossmf.files.inference.common_axis import axis_difference, concatenated
from ossmf.files.spectra import Source

from .body import is_comment
from .dialect import Dialect

FEWEST_ROWS = 3
MOST_BLOCKS = 100_000
_TITLE = re.compile(r"\W*(title|name|sample|label|spectrum ?name|caption)\s*[=:\t,;]\s*(.+)", re.IGNORECASE)
_OTHER_TABLE = re.compile(r"\W*(begin )?(calibration|peaks?|coefficients)( data| table| list)?\W*", re.IGNORECASE)


@dataclass
class _Block:
    head: int  # where the text above it begins, from 0
    start: int
    stop: int
    width: int
    rows: int = 1


def from_blocks(
    lines: list[str], dialect: Dialect, read: Callable[[list[str], int], Source], *, resample: bool | None
) -> Source | None:
    """None if the lines are one table, however faulty. `read` takes some lines, and how many come before them."""
    found = _find(lines, dialect)
    if not 1 < len(found) <= MOST_BLOCKS:
        return None
    most = max(block.rows * block.width for block in found)
    main = next(block for block in found if 3 * block.rows * block.width >= most)
    alike = [block for block in found if block.width == main.width]

    def source_of(block: _Block) -> Source:
        return read([*lines[block.head : block.stop], ""], block.head)

    first = source_of(main)
    parts, others = [], [block for block in found if block.width != main.width]
    for block in alike:
        if block is not main and _is_something_else(block, main, lines, dialect):
            others.append(block)
        else:
            parts.append((block, first if block is main else source_of(block)))
    if any(not _is_set_apart(block, lines) for block in others if block.start > main.start):
        return None
    if not all(_is_set_apart(block, lines) or not axis_difference(part, first) for block, part in parts[1:]):
        return None
    if first.axis is None and any(_head(block, lines) != _head(main, lines) for block, _ in parts):
        return None
    notes = []
    if others:
        notes.append(f"Skipped {len(others)} other table(s), from line {min(one.start for one in others) + 1}.")
    if len(parts) == 1:
        return replace(first, notes=[*first.notes, *notes])
    notes.append(f"The file has {len(parts)} blocks of spectra.")
    titled = [_titled(part, _head(block, lines)) for block, part in parts]
    names = [f"the block at line {block.start + 1}" for block, _ in parts]
    return concatenated(titled, names, resample=resample, notes=notes)


def _find(lines: list[str], dialect: Dialect) -> list[_Block]:
    """Runs of lines that are mostly numbers. A faulty row stays within its run, to be refused there."""
    found: list[_Block] = []
    is_broken = is_spaced = True
    for at, line in enumerate(lines):
        cells = [cell for cell in dialect.split(line) if cell.strip()]
        if not cells:
            is_spaced = True
        elif is_comment(line) or not _is_numbers(cells, dialect):
            is_broken = True
        elif is_broken or (is_spaced and len(cells) != found[-1].width and found[-1].rows >= FEWEST_ROWS):
            is_broken = is_spaced = False
            found.append(_Block(head=0, start=at, stop=at + 1, width=len(cells)))
        else:
            is_spaced, last = False, found[-1]
            last.stop, last.rows = at + 1, last.rows + 1
            last.width = len(cells) if last.rows == 2 else last.width  # the first may be an axis without its corner
    tables = [block for block in found if block.rows >= FEWEST_ROWS]
    for block in found:  # a line or two beside a table are settings, unless they are as wide as its rows
        if block.rows < FEWEST_ROWS and block.width > 3 and any(abs(block.width - one.width) < 3 for one in tables[:9]):
            tables.append(block)
    tables.sort(key=lambda block: block.start)
    for before, block in itertools.pairwise(tables):
        block.head = before.stop
    if len(tables) == 1 and len(found) > 1 and _is_set_apart_below(tables[0], lines):
        last = found[-1]
        if last.start > tables[0].start:
            tables.append(replace(last, head=tables[0].stop, width=0))
    return tables


def _is_numbers(cells: list[str], dialect: Dialect) -> bool:
    probe = cells[:: max(len(cells) // 16, 1)]
    count = sum(dialect.number(cell) is not None for cell in probe)
    return 2 * count >= len(probe) and (count > 1 or dialect.is_number(cells[0]))


def _head(block: _Block, lines: list[str]) -> list[str]:
    return [line.strip() for line in lines[block.head : block.start] if line.strip(' \t,;|"')]


def _is_set_apart(block: _Block, lines: list[str]) -> bool:
    """By more than one stray line of text, which may as well have taken the place of a row."""
    gap = lines[block.head : block.start]
    return len(gap) > 1 or not _head(block, lines) or bool(re.match(r"\s*[\[>#*=<-]", gap[0]))


def _is_set_apart_below(block: _Block, lines: list[str]) -> bool:
    """By an empty line or a marker."""
    return bool(re.match(r"[\s,;]*$|\s*[\[>#*=<-]", "".join(lines[block.stop : block.stop + 1])))


def _is_something_else(block: _Block, main: _Block, lines: list[str], dialect: Dialect) -> bool:
    """A table of the same width, such as of peaks; but not a block that was cut short, or this one's rest."""
    head, own = _head(block, lines), _head(main, lines)
    if any(_OTHER_TABLE.fullmatch(line) and line not in own for line in head):
        return True
    is_small = main.width <= 4 and block.rows < main.rows / 4
    begins_alike = dialect.split(lines[block.start])[0] == dialect.split(lines[main.start])[0]
    return is_small and not begins_alike and bool(head) and block.start - block.head > 1


def _titled(part: Source, head: list[str]) -> Source:
    titles = [found[2].strip() for line in head if (found := _TITLE.fullmatch(line))]
    if not titles and len(head) == 1 and head[0][0] in "#%[":
        titles = [head[0].strip("#%[] ")]
    return replace(part, labels=titles[-1:]) if titles and part.count == 1 else part
