"""A header that was sorted as text, so that 1030 comes before 400, is put right with all its columns."""

import re

import numpy as np

from ossmf.core.arrays import Array
from ossmf.files.inference.from_names import NUMBERED, names_axis
from ossmf.files.inference.from_numbers import is_counter, is_jumbled_axis, is_monotonic

from .body import Table

_COUNTED_BAND = re.compile(r"(band|channel|pixel|[bvx])?[ _.]?\d+", re.IGNORECASE)


def sort_by_header(table: Table, notes: list[str]) -> None:
    width = table.numbers.shape[1]
    for cells in [*(cells for _, cells in table.head[-2:]), table.top[0]]:
        if len(cells) < width or (names_axis(cells[0]) and is_monotonic(table.numbers[1:, 0])):
            continue  # above spectra in columns, numbers name the samples, in any order
        spots, values = _numbers_in(cells[:width], table)
        if _is_jumbled(values, [cells[i].strip() for i in spots]):
            order = np.arange(width)
            order[spots] = np.array(spots)[np.argsort(values)]
            _reorder(table, order)
            notes.append("The header's axis was not in order, and the columns were sorted by it.")
            return


def _numbers_in(cells: list[str], table: Table) -> tuple[list[int], Array]:
    """The columns that are named by a number, bare or within text, and those numbers."""
    names = {i: cell.strip() for i, cell in enumerate(cells) if i not in table.texts}
    found = {i: table.dialect.number(name) for i, name in names.items() if table.dialect.is_number(name)}
    if len(found) < len(cells) / 2:
        matches = {i: NUMBERED.fullmatch(name) for i, name in names.items()}
        found = {i: float(match[2].replace(",", ".")) for i, match in matches.items() if match}
    return list(found), np.array(list(found.values()), float)


def _is_jumbled(values: Array, names: list[str]) -> bool:
    if len(values) < 8 or is_monotonic(np.trim_zeros(values, "f")):  # zeros may fill the corner
        return False
    if is_counter(np.sort(values)):
        return names == sorted(names) and all(map(_COUNTED_BAND.fullmatch, names))
    is_of_samples = (
        (found := NUMBERED.fullmatch(names[0])) and found[3].strip() and not names_axis(names[0])
    )  # "30 min"
    return not is_of_samples and is_jumbled_axis(values, names)


def _reorder(table: Table, order: Array) -> None:
    width = len(order)
    table.numbers = table.numbers[:, order]
    table.blank = {i for i in range(width) if order[i] in table.blank}
    for row in [*(row for _, row in table.head[-4:]), *table.top]:
        if len(row) >= width:
            row[:width] = [row[i] for i in order]
