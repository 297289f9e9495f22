"""Decide whether a table's spectra are its rows or its columns.

The names in the header count first, and then the numbers. If both leave it ambiguous, the table is refused.
"""

import numpy as np

from ossmf.files.inference.from_names import is_axis_name, is_coordinate_name, spatial_letter
from ossmf.files.inference.from_numbers import (
    count_axis_repeats,
    evidence_against_rows,
    guess_orientation,
    is_axis_beside,
    is_counter,
    is_monotonic,
    is_smooth_downwards,
    raster_grid,
)
from ossmf.files.read_options import ambiguous_orientation_error

from .header import MAX_LEADING_COLUMNS, LabelledTable


def _has_corner(table: LabelledTable) -> bool:
    """Return whether the first column lies outside the header's names, as an index does."""
    return bool(table.header_rows) and (
        not table.column_name(0) or (table.numbered_columns is not None and table.numbered_columns.start > 0)
    )


def _named_axes(table: LabelledTable) -> list[int]:
    """Return the columns that are named like an axis.

    Names such as "band 7" or "400 nm", on column after column, name bands and not an axis.
    """
    columns = range(table.numbers.shape[1])
    bands = columns[table.numbered_columns] if table.numbered_columns else range(0)
    named = [i for i in columns if table.header_rows and i not in bands and is_axis_name(table.column_name(i))]
    return named if len(named) <= max(len(columns) // 2, 2) and len(columns) > 1 else []


def find_axis_column(table: LabelledTable) -> int | None:
    """Return the column that would be the axis if the spectra were in columns, or None."""
    numbers = table.numbers
    width = numbers.shape[1]
    named_axes = [i for i in _named_axes(table) if is_monotonic(numbers[:, i]) and not is_counter(numbers[:, i])]
    # Of several axes side by side, as in "Wavelength, Raman shift", the one next to the spectra is taken.
    if named_axes:
        return next(i for i in named_axes if i + 1 not in named_axes)
    if width > 2 and is_counter(numbers[:, 0]) and is_axis_beside(numbers[:, 1], numbers[:, 2:].T):
        return 1
    is_marked = _has_corner(table) or is_axis_name(table.column_name(0)) or width == 2
    if (
        width > 1
        and is_monotonic(numbers[:, 0])
        and (is_marked or is_axis_beside(numbers[:, 0], numbers[:, 1:].T) is not False)
    ):
        return 0
    return None


def decide_orientation(table: LabelledTable, axis_index: int | None) -> str:
    """Return "rows" or "columns", or raise InputError if it is ambiguous.

    `axis_index` is the result of `find_axis_column`.
    """
    numbers = table.numbers
    count, width = numbers.shape
    if count == 1 or width == 1:
        return "rows" if count == 1 else "columns"
    # The two candidates for the axis are the numbers in the header and those in a column.
    header_axis = None if table.header_numbers is None or is_counter(table.header_numbers) else table.header_numbers
    for i in _named_axes(table) if header_axis is None else ():
        if not is_monotonic(numbers[:, i]) and (axis_index is None or is_counter(numbers[:, axis_index])):
            steps = np.sign(np.diff(numbers[:, i]))
            line = table.line_numbers[1 + np.argmax(steps != np.sign(np.nansum(steps)))]
            raise ambiguous_orientation_error(
                f"{table.column_name(i)!r} names an axis, but it breaks off near line {line}"
            )
    if axis_index is None:
        bands = numbers[:, count_leading_columns(table) :]
        if bands.shape[1] == width and not table.header_rows and (frames := count_axis_repeats(numbers[:, 0])):
            raise ambiguous_orientation_error(
                f"the first column runs through one axis {frames} times, as if for frames"
            )
        if header_axis is None and not table.labels and (evidence := evidence_against_rows(bands, *bands.shape)):
            raise ambiguous_orientation_error(evidence)
        return "rows"
    column_axis = numbers[:, axis_index]
    name = table.column_name(axis_index)
    values = numbers[:, axis_index + 1 :]
    if (
        header_axis is not None
        and table.numbered_columns
        and table.numbered_columns.start <= axis_index < table.numbered_columns.stop
    ):
        return "rows"
    if is_axis_name(name) and not (header_axis is not None and is_counter(column_axis)):
        return "columns"
    if width - axis_index == 2 and header_axis is None:
        return "columns"
    if (
        (is_coordinate_name(name) and spatial_letter(name) != "x")
        or count_leading_columns(table) > axis_index + 1
        or is_axis_name(table.header_affix)
    ):
        return "rows"
    if is_counter(column_axis):
        if header_axis is None and (evidence := evidence_against_rows(values, count, values.shape[1])):
            raise ambiguous_orientation_error(evidence)
        return "rows"
    guess = "columns" if is_smooth_downwards(values) else guess_orientation(values)
    # Times and positions often start at zero, and a spectral axis hardly ever does.
    if header_axis is None:
        # Whole numbers in uneven steps may be the index of a filtered data frame.
        is_filtered_index = not (column_axis % 1).any() and np.ptp(np.diff(column_axis)) > 1
        is_unlike_axis = column_axis[0] == 0 or column_axis.max() > 1e8 or is_filtered_index or bool(table.labels)
        if guess == "columns" or (guess is None and not is_unlike_axis):
            return "columns"
        if guess == "rows" and is_unlike_axis:
            return "rows"
        raise ambiguous_orientation_error("the first column could be the axis, or the time or place of each row")
    if guess and (column_axis if guess == "columns" else header_axis)[0] != 0:
        return guess
    if (column_axis[0] == 0) != (header_axis[0] == 0):
        return "rows" if column_axis[0] == 0 else "columns"
    if table.dialect.delimiter == "\t" and not name and len(header_axis) >= max(count, 100):
        # Spectrometers export a series in this form.
        return "rows"
    raise ambiguous_orientation_error("both the first row and the first column could be the axis")


def count_leading_columns(table: LabelledTable) -> int:
    """Return how many columns come before the bands, if the spectra are in rows."""
    numbers = table.numbers
    width = numbers.shape[1]
    if table.numbered_columns and (table.numbered_columns.start or not is_counter(numbers[:, 0]) or len(numbers) < 8):
        return int(table.numbered_columns.start)
    count = 0
    while count < min(width - 1, MAX_LEADING_COLUMNS) and table.header_rows:
        if table.column_name(count) and not is_coordinate_name(table.column_name(count)):
            break
        count += 1
    if count or width < 3:
        return count
    if len(numbers) >= 4 and width > 3 and raster_grid(numbers[:, :2]):
        return 2
    return int(is_axis_beside(numbers[:, 0], numbers[:, 1:].T) is True)
