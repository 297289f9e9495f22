"""Read a table whose spectra are its rows, with the axis in its header and coordinates beside the bands."""

import math

from ossmf.errors import InputError
from ossmf.files.inference.from_names import unit_in
from ossmf.files.inference.from_numbers import is_counter
from ossmf.files.read_options import ReadOptions, spell_option
from ossmf.files.source_operations import source_from_array
from ossmf.files.spectra import Source

from .coordinates import coordinates_from_columns
from .header import LabelledTable
from .orientation import count_leading_columns


def from_rows(table: LabelledTable, options: ReadOptions, notes: list[str]) -> Source:
    """Return a spectrum for each row. Columns of numbers before and after the bands become coordinates."""
    width = table.numbers.shape[1]
    if table.numeric_header_line and table.header_numbers is None:
        raise InputError(
            f"line {table.numeric_header_line} is neither a spectrum nor an axis: it has text among numbers in no order"
        )
    numbered = table.numbered_columns
    start = count_leading_columns(table) if options.coord_columns is None else options.coord_columns
    stop = numbered.stop if numbered and (numbered.stop - numbered.start) > 2 else width
    if start >= stop:
        raise InputError(f"{spell_option('coord_columns', start)} leaves none of the {width} columns for the bands")
    axis = None
    if numbered and table.header_numbers is not None and start >= numbered.start and stop == numbered.stop:
        only_counts = is_counter(table.header_numbers) and table.has_integer_header and not options.has_axis
        if not only_counts and options.has_axis is not False:
            axis = table.header_numbers[start - numbered.start :]
    if options.has_axis and axis is None:
        raise InputError(f"{spell_option('has_axis', True)} was given, but no row above the spectra rises or falls")
    other_columns = [*range(start), *range(stop, width)]
    if unnamed := [i for i in other_columns if _is_named_by_missing_value(table, i)]:
        notes.append(f"Left out {len(unnamed)} column(s) whose name is a missing value, from number {unnamed[0] + 1}.")
        other_columns = [i for i in other_columns if i not in unnamed]
    if other_columns:
        notes.append(
            f"{len(other_columns)} column(s) of numbers are not bands; "
            f"{spell_option('coord_columns')} sets how many lead."
        )
    axis_unit = None
    if axis is not None:
        axis_unit = unit_in(f"{table.header_affix} {table.corner} {table.column_name(0)}".replace("_", " "))
    coord_names = [table.column_name(i) for i in other_columns]
    return source_from_array(
        table.numbers[:, start:stop],
        format="spectra in rows",
        axis=axis,
        axis_unit=axis_unit,
        labels=table.labels,
        notes=notes,
        **coordinates_from_columns(table.numbers[:, other_columns], coord_names, notes),
    )


def _is_named_by_missing_value(table: LabelledTable, column: int) -> bool:
    name = table.column_name(column)
    return bool(name) and math.isnan(table.dialect.parse_number(name) or 0)
