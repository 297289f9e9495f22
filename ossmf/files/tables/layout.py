"""Take the spectra, and what describes them, out of a table's rows or columns."""

import math
from dataclasses import replace

from ossmf.errors import InputError
from ossmf.files.inference import channels
from ossmf.files.inference.from_labels import without_further_axes
from ossmf.files.inference.from_names import unit_in
from ossmf.files.inference.from_numbers import is_counter
from ossmf.files.read_options import ReadOptions, option
from ossmf.files.sources import in_memory
from ossmf.files.spectra import Source

from .axis_column import mended
from .coordinates import places
from .header import Headed
from .long_form import from_long_form
from .orientation import axis_column, leading_columns, side_of
from .spectra_in_columns import from_columns, from_pairs


def arrange(table: Headed, choices: ReadOptions, notes: list[str]) -> Source:
    side: str | None = choices.orientation or ("rows" if choices.coord_columns else None)
    if side in (None, "long") and (source := from_long_form(table, choices, insist=side == "long")):
        return replace(source, notes=[*notes, *source.notes])
    if side == "long":
        raise InputError("long form needs a column for the axis and one for the values")
    if side != "rows" and choices.has_axis is not False:
        if (side or table.scale is None or is_counter(table.scale)) and (source := from_pairs(table, choices, notes)):
            return source
        table = mended(table, notes)
    on_axis = None if choices.has_axis is False else axis_column(table)
    if side is None:
        names = [table.name(i) for i in range(table.numbers.shape[1])]
        if on_axis is None and len(names) <= channels.MOST and channels.are_channels(names):
            raise InputError(f"its columns are channels ({channels.listed(names)}), and none is a spectral axis")
        side = side_of(table, on_axis)
        if min(table.numbers.shape) > 2:
            other = option("orientation", "columns" if side == "rows" else "rows")
            notes.append(f"Each {side[:-1]} was taken as a spectrum; otherwise give {other}.")
    if side == "rows":
        return without_further_axes(_from_rows(table, choices, notes))
    return from_columns(table, 0 if choices.has_axis and on_axis is None else on_axis, choices, notes)


def _from_rows(table: Headed, choices: ReadOptions, notes: list[str]) -> Source:
    width = table.numbers.shape[1]
    if table.stray and table.scale is None:
        raise InputError(f"line {table.stray} is neither a spectrum nor an axis: it has text among numbers in no order")
    lead = leading_columns(table) if choices.coord_columns is None else choices.coord_columns
    stop = table.span.stop if table.span and (table.span.stop - table.span.start) > 2 else width
    if lead >= stop:
        raise InputError(f"{option('coord_columns', lead)} leaves none of the {width} columns for the bands")
    axis = None
    if table.span and table.scale is not None and lead >= table.span.start and stop == table.span.stop:
        numbered = is_counter(table.scale) and table.is_whole and not choices.has_axis
        axis = None if numbered or choices.has_axis is False else table.scale[lead - table.span.start :]
    if choices.has_axis and axis is None:
        raise InputError(f"{option('has_axis', True)} was given, but no row above the spectra rises or falls")
    beside = [*range(lead), *range(stop, width)]
    if nameless := [i for i in beside if table.name(i) and math.isnan(table.dialect.number(table.name(i)) or 0)]:
        notes.append(
            f"Left out {len(nameless)} column(s) whose name is a missing value, from number {nameless[0] + 1}."
        )
        beside = [i for i in beside if i not in nameless]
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
