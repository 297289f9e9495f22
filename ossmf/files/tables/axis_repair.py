"""Repair a table whose axis runs down a column, where that axis has gaps or is out of order."""

from dataclasses import replace

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.inference.from_names import is_axis_name, is_further_axis_name
from ossmf.files.inference.from_numbers import is_axis_beside, is_counter, is_monotonic, is_unsorted_axis
from ossmf.files.read_options import spell_option

from .header import LabelledTable


def repair_axis_column(table: LabelledTable, notes: list[str]) -> LabelledTable:
    """Return the table without the lines beyond the ends of its axis, or sorted by its axis.

    A table whose axis runs along its header is returned as it is. A fault that cannot be repaired raises InputError.
    """
    numbers = table.numbers
    count, width = numbers.shape
    has_axis_in_header = table.header_numbers is not None and width > 2 and not is_counter(table.header_numbers)
    if count < 8 or width < 2 or (has_axis_in_header and not is_axis_name(table.column_name(0))):
        return table
    names = enumerate(map(table.column_name, range(min(width, 6))))
    named_axes = [i for i, name in names if is_axis_name(name) and (not i or is_further_axis_name(name))]
    named_axes = [i for i in named_axes if not is_counter(numbers[:, i])]
    column = next((i for i in named_axes if i + 1 not in named_axes), 0)
    axis = numbers[:, column]
    is_surely_axis = bool(named_axes) or width == 2
    is_finite = np.isfinite(axis)
    has_enough_values = is_finite.sum() >= 8 if named_axes else is_finite.mean() > 0.5
    if not is_finite.all() and has_enough_values and is_monotonic(axis[is_finite]) and not is_counter(axis[is_finite]):
        line = table.line_numbers[is_finite.argmin()]
        finite_rows = np.flatnonzero(is_finite)
        # A calibration may not reach the detector's ends.
        if is_surely_axis and np.ptp(finite_rows) < len(finite_rows):
            notes.append(f"Left out {count - len(finite_rows)} line(s) with no value on the axis, from line {line}.")
            return _take_rows(table, finite_rows)
        if is_surely_axis or is_axis_beside(axis[is_finite], numbers[is_finite, 1:].T):
            rows_option = spell_option("orientation", "rows")
            raise InputError(f"its axis is empty on line {line}; if each row is a spectrum, give {rows_option}")
    if is_unsorted_axis(axis, None if is_surely_axis else [f"{value:.12g}" for value in axis]):
        if line := _start_of_second_table(table, axis):
            raise InputError(f"another table begins at line {line}: give it a title, or remove it")
        notes.append("The axis was not in order, and the lines were sorted by it.")
        return _take_rows(table, np.argsort(axis))
    if width == 2 and not (table.header_rows or table.labels or is_monotonic(axis)):
        steps = np.sign(np.diff(axis))
        line = table.line_numbers[1 + np.argmax(steps != np.sign(np.nansum(steps)))]
        raise InputError(
            f"its first column is no axis, since it is out of order near line {line}; "
            f"if each row is a spectrum of two bands, give {spell_option('orientation', 'rows')}"
        )
    return table


def _start_of_second_table(table: LabelledTable, axis: Array) -> int:
    """Return the line that follows the first empty line or comment, if the axis is in order above it, or else 0."""
    gaps = 1 + np.flatnonzero(np.diff(table.line_numbers) > 1)
    is_in_order_above = len(gaps) > 0 and gaps[0] >= 8 and is_monotonic(axis[: gaps[0]])
    return int(table.line_numbers[gaps[0]]) if is_in_order_above else 0


def _take_rows(table: LabelledTable, rows: Array) -> LabelledTable:
    labels = table.labels and [table.labels[row] for row in rows]
    return replace(table, numbers=table.numbers[rows], line_numbers=table.line_numbers[rows], labels=labels)
