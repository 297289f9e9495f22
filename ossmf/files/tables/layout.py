"""Decide whether a table's spectra are its rows or its columns, and take them out.

Options come first, then what the header says, then what the numbers say. Where none decides, it is an error.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...errors import InputError
from ..choices import Choices, ambiguous_orientation, option
from ..evidence import doubt_about_rows, is_axis_beside, is_counter, is_monotonic, raster, spectra_lie_in
from ..names import letter, names_axis, names_coordinate, unit_in
from ..sources import in_memory
from ..spectra import Source
from .header import MOST_LEADING, Headed
from .long_form import from_long_form
from .places import places


def arrange(table: Headed, choices: Choices, notes: list[str]) -> Source:
    side: str | None = choices.orientation or ("rows" if choices.coord_columns else None)
    if side in (None, "long") and (source := from_long_form(table, insist=side == "long")):
        return replace(source, notes=[*notes, *source.notes])
    if side == "long":
        raise InputError("long form needs a column for the axis and one for the values")
    on_axis = None if choices.has_axis is False else _axis_column(table)
    if side is None:
        side = _side(table, on_axis)
        if min(table.numbers.shape) > 2:
            other = option("orientation", "columns" if side == "rows" else "rows")
            notes.append(f"Each {side[:-1]} was taken as a spectrum; otherwise give {other}.")
    if side == "rows":
        return _from_rows(table, choices, notes)
    return _from_columns(table, 0 if choices.has_axis and on_axis is None else on_axis, choices, notes)


def _has_corner(table: Headed) -> bool:
    """Whether the first column lies outside the header's names, as an index does."""
    return bool(table.rows) and (not table.name(0) or (table.span is not None and table.span.start > 0))


def _axis_column(table: Headed) -> int | None:
    """The column that would be the axis if the spectra were in columns."""
    numbers, width = table.numbers, table.numbers.shape[1]
    for i in range(min(width - 1, 3, table.span.start if table.span else 3)):
        if names_axis(table.name(i)) and is_monotonic(numbers[:, i]) and not is_counter(numbers[:, i]):
            return i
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


def _side(table: Headed, on_axis: int | None) -> str:
    numbers, (count, width) = table.numbers, table.numbers.shape
    if count == 1 or width == 1:
        return "rows" if count == 1 else "columns"
    across = None if table.scale is None or is_counter(table.scale) else table.scale
    if on_axis is None:
        if across is None and names_axis(table.name(0)) and not (table.span and table.span.start == 0):
            steps = np.sign(np.diff(numbers[:, 0]))
            line = table.lines[1 + np.argmax(steps != np.sign(np.nansum(steps)))]
            raise ambiguous_orientation(
                f"{table.name(0)!r} names an axis, which is missing or out of order at line {line}"
            )
        if (
            across is None
            and not table.labels
            and (doubt := doubt_about_rows(numbers[:, _leading(table) :], count, width))
        ):
            raise ambiguous_orientation(doubt)
        return "rows"
    down, name, values = numbers[:, on_axis], table.name(on_axis), numbers[:, on_axis + 1 :]
    if across is not None and table.span and on_axis >= table.span.start:
        return "rows"
    if names_axis(name) and not (across is not None and is_counter(down)):
        return "columns"
    if width - on_axis == 2 and across is None:
        return "columns"
    if (names_coordinate(name) and letter(name) != "x") or _leading(table) > on_axis + 1 or names_axis(table.unit):
        return "rows"
    if is_counter(down):
        if across is None and (doubt := doubt_about_rows(values, count, values.shape[1])):
            raise ambiguous_orientation(doubt)
        return "rows"
    if seen := spectra_lie_in(values):
        return seen
    # Times and positions often start at zero, and a spectral axis hardly ever does.
    if across is None:
        if down[0] != 0 and down.max() < 1e8 and not table.labels:
            return "columns"
        if values.shape[1] < 8 <= count:
            return "columns"
        raise ambiguous_orientation("the first column could be the axis, or the time or place of each row")
    if (down[0] == 0) != (across[0] == 0):
        return "rows" if down[0] == 0 else "columns"
    if table.dialect.delimiter == "\t" and not name and len(across) >= max(count, 100):
        return "rows"  # as spectrometers export a series
    raise ambiguous_orientation("both the first row and the first column could be the axis")


def _leading(table: Headed) -> int:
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
    if len(numbers) >= 4 and width > 3 and (raster(numbers[:, :2]) or raster(numbers[:, 1::-1])):
        return 2
    return int(is_axis_beside(numbers[:, 0], numbers[:, 1:].T) is True)


def _from_rows(table: Headed, choices: Choices, notes: list[str]) -> Source:
    width = table.numbers.shape[1]
    lead = _leading(table) if choices.coord_columns is None else choices.coord_columns
    stop = table.span.stop if table.span and (table.span.stop - table.span.start) > 2 else width
    if lead >= stop:
        raise InputError(f"{option('coord_columns', lead)} leaves none of the {width} columns for the bands")
    axis = None
    if table.span and table.scale is not None and lead >= table.span.start and stop == table.span.stop:
        numbered = is_counter(table.scale) and not choices.has_axis
        axis = None if numbered or choices.has_axis is False else table.scale[lead - table.span.start :]
    if choices.has_axis and axis is None:
        raise InputError(f"{option('has_axis', True)} was given, but no row above the spectra rises or falls")
    beside = [*range(lead), *range(stop, width)]
    if beside:
        notes.append(f"{len(beside)} column(s) of numbers are not bands; {option('coord_columns')} sets how many lead.")

    return in_memory(
        table.numbers[:, lead:stop],
        format="spectra in rows",
        axis=axis,
        axis_unit=None if axis is None else unit_in(f"{table.unit} {table.corner} {table.name(0)}".replace("_", " ")),
        labels=table.labels,
        notes=notes,
        **places(table.numbers[:, beside], [table.name(i) for i in beside], notes),
    )


def _from_columns(table: Headed, on_axis: int | None, choices: Choices, notes: list[str]) -> Source:
    numbers, width = table.numbers, table.numbers.shape[1]
    if on_axis is None:
        indexed = width > 1 and bool(table.rows) and not table.name(0) and is_counter(numbers[:, 0])
        axis, kept = None, list(range(indexed, width))
    else:
        axis, kept = numbers[:, on_axis].copy(), _without_repeats(table, on_axis, notes)
        if on_axis == 0 and is_counter(axis) and table.rows and not table.name(0) and not choices.has_axis:
            axis = None
    named: list[list[str]] = []
    measured: list[Array] = []
    names = []
    for row in table.rows:
        if all(table.dialect.is_number(row[i]) for i in kept):
            measured.append(np.array([table.dialect.number(row[i]) for i in kept]))
            names.append("" if on_axis is None or names_axis(row[on_axis]) else row[on_axis])
        else:
            # Above pairs of columns, the name may stand over the axis of the pair.
            named.append([row[i] or (row[i - 1] if i - 1 not in kept else "") for i in kept])
    labels = max(named, key=lambda row: len(set(row)), default=None)
    told = places(np.column_stack(measured), names, notes) if measured else _places_in(labels or [], notes)
    return in_memory(
        numbers.T[kept],
        format="spectra in columns",
        axis=axis,
        axis_unit=None if on_axis is None else unit_in(table.name(on_axis).replace("_", " ")),
        labels=labels,
        notes=notes,
        **told,
    )


def _without_repeats(table: Headed, on_axis: int, notes: list[str]) -> list[int]:
    """Some instruments write the axis again before each spectrum."""
    numbers, axis = table.numbers, table.numbers[:, on_axis]
    after = list(range(on_axis + 1, numbers.shape[1]))
    again = after[1::2]
    if (
        not again
        or len(after) % 2 == 0
        or not all(is_axis_beside(numbers[:, i], numbers[:, after[::2]].T) for i in again)
    ):
        return after
    for i in again:
        if np.abs(numbers[:, i] - axis).max() > 0.05 * np.ptp(axis) / len(axis):
            raise InputError(f"column {i + 1} is another axis than column {on_axis + 1}: the spectra must share one")
    notes.append("The axis is repeated before each spectrum.")
    return after[::2]


def _places_in(labels: list[str], notes: list[str]) -> dict[str, Any]:
    """Names that end in "(3/7)" give the pixel."""
    found = [match.groups() for label in labels if (match := re.search(r"\((\d+)/(\d+)\)$", label))]
    return places(np.array(found, float), ["x", "y"], notes) if found and len(found) == len(labels) else {}
