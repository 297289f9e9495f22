"""Restore the order of columns that were sorted by their names as text, so that 1030 came before 400."""

import re

import numpy as np

from ossmf.core.arrays import Array
from ossmf.files.inference.from_names import NUMBERED_NAME, is_axis_name
from ossmf.files.inference.from_numbers import is_counter, is_monotonic, is_unsorted_axis

from .body import TableBody

_COUNTED_BAND = re.compile(r"(band|channel|pixel|[bvx])?[ _.]?\d+", re.IGNORECASE)


def sort_by_header(body: TableBody, notes: list[str]) -> None:
    """Sort the columns in place, if the numbers in a row of the header are an axis that is out of order."""
    width = body.numbers.shape[1]
    for cells in [*(cells for _, cells in body.lines_above[-2:]), body.first_rows[0]]:
        if len(cells) < width or (is_axis_name(cells[0]) and is_monotonic(body.numbers[1:, 0])):
            # Above spectra in columns, numbers name the samples, in any order.
            continue
        columns, values = _numbers_in(cells[:width], body)
        if _is_unsorted_header(values, [cells[i].strip() for i in columns]):
            order = np.arange(width)
            order[columns] = np.array(columns)[np.argsort(values)]
            _reorder(body, order)
            notes.append("The header's axis was not in order, and the columns were sorted by it.")
            return


def _numbers_in(cells: list[str], body: TableBody) -> tuple[list[int], Array]:
    """Return the columns that are named by a number, bare or within text, and those numbers."""
    names = {i: cell.strip() for i, cell in enumerate(cells) if i not in body.text_columns}
    numbers = {i: body.dialect.parse_number(name) for i, name in names.items() if body.dialect.is_number(name)}
    if len(numbers) < len(cells) / 2:
        matches = {i: NUMBERED_NAME.fullmatch(name) for i, name in names.items()}
        numbers = {i: float(match[2].replace(",", ".")) for i, match in matches.items() if match}
    return list(numbers), np.array(list(numbers.values()), float)


def _is_unsorted_header(values: Array, names: list[str]) -> bool:
    # Zeros may fill the corner.
    if len(values) < 8 or is_monotonic(np.trim_zeros(values, "f")):
        return False
    if is_counter(np.sort(values)):
        return names == sorted(names) and all(map(_COUNTED_BAND.fullmatch, names))
    # Names such as "30 min" are those of samples.
    match = NUMBERED_NAME.fullmatch(names[0])
    is_of_samples = match and match[3].strip() and not is_axis_name(names[0])
    return not is_of_samples and is_unsorted_axis(values, names)


def _reorder(body: TableBody, order: Array) -> None:
    width = len(order)
    body.numbers = body.numbers[:, order]
    body.blank_columns = {i for i in range(width) if order[i] in body.blank_columns}
    for row in [*(row for _, row in body.lines_above[-4:]), *body.first_rows]:
        if len(row) >= width:
            row[:width] = [row[i] for i in order]
