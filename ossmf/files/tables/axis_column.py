"""A table's column of the axis, where it has gaps or is out of order."""

from dataclasses import replace

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.inference.from_names import names_axis, names_further_axis
from ossmf.files.inference.from_numbers import is_axis_beside, is_counter, is_jumbled_axis, is_monotonic
from ossmf.files.read_options import option

from .header import Headed


def mended(table: Headed, notes: list[str]) -> Headed:
    """For a table that has no axis across it."""
    numbers, (count, width) = table.numbers, table.numbers.shape
    is_across = table.scale is not None and width > 2 and not is_counter(table.scale)
    if count < 8 or width < 2 or (is_across and not names_axis(table.name(0))):
        return table
    names = enumerate(map(table.name, range(min(width, 6))))
    named = [i for i, name in names if names_axis(name) and (not i or names_further_axis(name))]
    named = [i for i in named if not is_counter(numbers[:, i])]
    column = next((i for i in named if i + 1 not in named), 0)
    axis, is_meant = numbers[:, column], bool(named) or width == 2
    known = np.isfinite(axis)
    is_enough = known.sum() >= 8 if named else known.mean() > 0.5
    if not known.all() and is_enough and is_monotonic(axis[known]) and not is_counter(axis[known]):
        line, spots = table.lines[known.argmin()], np.flatnonzero(known)
        if is_meant and np.ptp(spots) < len(spots):  # a calibration may not reach the detector's ends
            notes.append(f"Left out {count - len(spots)} line(s) with no value on the axis, from line {line}.")
            return _rows(table, spots)
        if is_meant or is_axis_beside(axis[known], numbers[known, 1:].T):
            by_rows = option("orientation", "rows")
            raise InputError(f"its axis is empty on line {line}; if each row is a spectrum, give {by_rows}")
    if is_jumbled_axis(axis, None if is_meant else [f"{value:.12g}" for value in axis]):
        if line := _second_table(table, axis):
            raise InputError(f"another table begins at line {line}: give it a title, or remove it")
        notes.append("The axis was not in order, and the lines were sorted by it.")
        return _rows(table, np.argsort(axis))
    if width == 2 and not (table.rows or table.labels or is_monotonic(axis)):
        steps = np.sign(np.diff(axis))
        line = table.lines[1 + np.argmax(steps != np.sign(np.nansum(steps)))]
        raise InputError(
            f"its first column is no axis, since it is out of order near line {line}; "
            f"if each row is a spectrum of two bands, give {option('orientation', 'rows')}"
        )
    return table


def _second_table(table: Headed, axis: Array) -> int:
    """The line at which the axis loses its order, if an empty line or a comment stands before that; otherwise 0."""
    gaps = 1 + np.flatnonzero(np.diff(table.lines) > 1)
    is_in_order_above = len(gaps) > 0 and gaps[0] >= 8 and is_monotonic(axis[: gaps[0]])
    return int(table.lines[gaps[0]]) if is_in_order_above else 0


def _rows(table: Headed, rows: Array) -> Headed:
    labels = table.labels and [table.labels[row] for row in rows]
    return replace(table, numbers=table.numbers[rows], lines=table.lines[rows], labels=labels)
