"""Take the spectra, and what describes them, out of a table's rows or columns."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...errors import InputError
from ..choices import Choices, option
from ..evidence import is_axis_beside, is_counter
from ..names import names_axis, unit_in
from ..sources import in_memory
from ..spectra import Source
from .header import Headed
from .long_form import from_long_form
from .orientation import axis_column, leading_columns, side_of
from .places import places


def arrange(table: Headed, choices: Choices, notes: list[str]) -> Source:
    side: str | None = choices.orientation or ("rows" if choices.coord_columns else None)
    if side in (None, "long") and (source := from_long_form(table, insist=side == "long")):
        return replace(source, notes=[*notes, *source.notes])
    if side == "long":
        raise InputError("long form needs a column for the axis and one for the values")
    on_axis = None if choices.has_axis is False else axis_column(table)
    if side is None:
        side = side_of(table, on_axis)
        if min(table.numbers.shape) > 2:
            other = option("orientation", "columns" if side == "rows" else "rows")
            notes.append(f"Each {side[:-1]} was taken as a spectrum; otherwise give {other}.")
    if side == "rows":
        return _from_rows(table, choices, notes)
    return _from_columns(table, 0 if choices.has_axis and on_axis is None else on_axis, choices, notes)


def _from_rows(table: Headed, choices: Choices, notes: list[str]) -> Source:
    width = table.numbers.shape[1]
    if table.stray and table.scale is None:
        raise InputError(f"line {table.stray} is neither a spectrum nor an axis: it has text among numbers in no order")
    lead = leading_columns(table) if choices.coord_columns is None else choices.coord_columns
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
        axis, kept = numbers[:, on_axis].copy(), _spectrum_columns(table, on_axis, notes)
        if on_axis == 0 and is_counter(axis) and table.rows and not table.name(0) and not choices.has_axis:
            axis = None
    if on_axis:
        notes.append(f"The axis is column {on_axis + 1} of the numbers, {table.name(on_axis) or 'which has no name'}.")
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


def _spectrum_columns(table: Headed, on_axis: int, notes: list[str]) -> list[int]:
    """Some instruments write the axis again before each spectrum."""
    numbers, axis = table.numbers, table.numbers[:, on_axis]
    after = list(range(on_axis + 1, numbers.shape[1]))
    if on_axis > 2 or not after:  # only an index or a pixel number is expected before the axis
        return [i for i in range(numbers.shape[1]) if i != on_axis and not is_counter(numbers[:, i])]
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
