"""Decide whether a table's spectra are its rows or its columns.

What the header says comes first, then what the numbers say. Where they leave real doubt, it is an error.
"""

import numpy as np

from ossmf.files.inference.from_names import letter, names_axis, names_coordinate
from ossmf.files.inference.from_numbers import (
    doubt_about_rows,
    is_axis_beside,
    is_counter,
    is_monotonic,
    is_smooth_downwards,
    raster,
    repeats,
    spectra_lie_in,
)
from ossmf.files.read_options import ambiguous_orientation

from .header import MOST_LEADING, Headed


def _has_corner(table: Headed) -> bool:
    """Whether the first column lies outside the header's names, as an index does."""
    return bool(table.rows) and (not table.name(0) or (table.span is not None and table.span.start > 0))


def _named_axes(table: Headed) -> list[int]:
    """Names such as "band 7" or "400 nm", on column after column, name bands and not an axis."""
    columns = range(table.numbers.shape[1])
    bands = columns[table.span] if table.span else range(0)
    named = [i for i in columns if table.rows and i not in bands and names_axis(table.name(i))]
    return named if len(named) <= max(len(columns) // 2, 2) and len(columns) > 1 else []


def axis_column(table: Headed) -> int | None:
    """The column that would be the axis if the spectra were in columns."""
    numbers, width = table.numbers, table.numbers.shape[1]
    named = [i for i in _named_axes(table) if is_monotonic(numbers[:, i]) and not is_counter(numbers[:, i])]
    if named:  # of several side by side, as in "Wavelength, Raman shift", the one next to the spectra
        return next(i for i in named if i + 1 not in named)
    if width > 2 and is_counter(numbers[:, 0]) and is_axis_beside(numbers[:, 1], numbers[:, 2:].T):
        return 1
    marked = _has_corner(table) or names_axis(table.name(0)) or width == 2
    if (
        width > 1
        and is_monotonic(numbers[:, 0])
        and (marked or is_axis_beside(numbers[:, 0], numbers[:, 1:].T) is not False)
    ):
        return 0
    return None


def side_of(table: Headed, on_axis: int | None) -> str:
    numbers, (count, width) = table.numbers, table.numbers.shape
    if count == 1 or width == 1:
        return "rows" if count == 1 else "columns"
    across = None if table.scale is None or is_counter(table.scale) else table.scale
    for i in _named_axes(table) if across is None else ():
        if not is_monotonic(numbers[:, i]) and (on_axis is None or is_counter(numbers[:, on_axis])):
            steps = np.sign(np.diff(numbers[:, i]))
            line = table.lines[1 + np.argmax(steps != np.sign(np.nansum(steps)))]
            raise ambiguous_orientation(f"{table.name(i)!r} names an axis, but it breaks off near line {line}")
    if on_axis is None:
        bands = numbers[:, leading_columns(table) :]
        if bands.shape[1] == width and not table.rows and (frames := repeats(numbers[:, 0])):
            raise ambiguous_orientation(f"the first column runs through one axis {frames} times, as if for frames")
        if across is None and not table.labels and (doubt := doubt_about_rows(bands, *bands.shape)):
            raise ambiguous_orientation(doubt)
        return "rows"
    down, name, values = numbers[:, on_axis], table.name(on_axis), numbers[:, on_axis + 1 :]
    if across is not None and table.span and table.span.start <= on_axis < table.span.stop:
        return "rows"
    if names_axis(name) and not (across is not None and is_counter(down)):
        return "columns"
    if width - on_axis == 2 and across is None:
        return "columns"
    if (
        (names_coordinate(name) and letter(name) != "x")
        or leading_columns(table) > on_axis + 1
        or names_axis(table.unit)
    ):
        return "rows"
    if is_counter(down):
        if across is None and (doubt := doubt_about_rows(values, count, values.shape[1])):
            raise ambiguous_orientation(doubt)
        return "rows"
    seen = "columns" if is_smooth_downwards(values) else spectra_lie_in(values)
    # Times and positions often start at zero, and a spectral axis hardly ever does.
    if across is None:
        picked = not (down % 1).any() and np.ptp(np.diff(down)) > 1  # the index of a filtered data frame
        unlike_axis = down[0] == 0 or down.max() > 1e8 or picked or bool(table.labels)
        if seen == "columns" or (seen is None and not unlike_axis):
            return "columns"
        if seen == "rows" and unlike_axis:
            return "rows"
        raise ambiguous_orientation("the first column could be the axis, or the time or place of each row")
    if seen and (down if seen == "columns" else across)[0] != 0:
        return seen
    if (down[0] == 0) != (across[0] == 0):
        return "rows" if down[0] == 0 else "columns"
    if table.dialect.delimiter == "\t" and not name and len(across) >= max(count, 100):
        return "rows"  # as spectrometers export a series
    raise ambiguous_orientation("both the first row and the first column could be the axis")


def leading_columns(table: Headed) -> int:
    """How many columns come before the bands, if the spectra are in rows."""
    numbers, width = table.numbers, table.numbers.shape[1]
    if table.span and (table.span.start or not is_counter(numbers[:, 0]) or len(numbers) < 8):
        return int(table.span.start)
    lead = 0
    while lead < min(width - 1, MOST_LEADING) and table.rows:
        if table.name(lead) and not names_coordinate(table.name(lead)):
            break
        lead += 1
    if lead or width < 3:
        return lead
    if len(numbers) >= 4 and width > 3 and raster(numbers[:, :2]):
        return 2
    return int(is_axis_beside(numbers[:, 0], numbers[:, 1:].T) is True)
