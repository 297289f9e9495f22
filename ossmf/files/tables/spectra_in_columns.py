"""Read a table whose spectra are its columns, with the labels and coordinates that its header gives them."""

import re
from functools import partial
from typing import Any

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.inference import channels
from ossmf.files.inference.common_axis import concatenate_parts
from ossmf.files.inference.from_names import is_axis_name, is_coordinate_name, is_further_axis_name, unit_in
from ossmf.files.inference.from_numbers import is_axis_beside, is_counter, is_flat, is_monotonic, is_second_axis
from ossmf.files.read_options import ReadOptions, spell_option
from ossmf.files.source_operations import source_from_array
from ossmf.files.spectra import Source

from .coordinates import coordinates_from_columns
from .header import LabelledTable

_FORMAT = "spectra in columns"


def from_pairs(table: LabelledTable, options: ReadOptions, notes: list[str]) -> Source | None:
    """Return the spectra if each follows a column with its own axis, or else None.

    One pair of columns may end before the others do.
    """
    numbers = table.numbers
    width = numbers.shape[1]
    if width < 4 or width % 2 or len(numbers) < 3:
        return None
    lengths = []
    for i in range(0, width, 2):
        length = int(np.isfinite(numbers[:, i]).sum())
        lengths.append(length)
        axis = numbers[:length, i]
        is_named = is_axis_name(table.column_name(i)) and not is_axis_name(_last_header_cell(table, i + 1))
        if not is_monotonic(axis) or not (is_named or is_axis_beside(axis, numbers[:length, 1::2][:, :32].T)):
            return None
    are_all_monotonic = all(is_monotonic(numbers[:length, 2 * i + 1]) for i, length in enumerate(lengths[:8]))
    if are_all_monotonic and not np.array_equal(numbers[:, 0], numbers[:, 2]):
        return None
    if _is_named_axis(table, 1) or is_second_axis(numbers[:, 1], axis=numbers[:, 0], spectra=numbers[:, -1:].T):
        return None
    parts = [
        source_from_array(numbers[None, :length, 2 * i + 1], axis=numbers[:length, 2 * i].copy())
        for i, length in enumerate(lengths)
    ]
    notes.append("The axis is repeated before each spectrum.")
    return concatenate_parts(
        parts,
        [f"column {i + 2}" for i in range(0, width, 2)],
        resample=options.resample,
        format=_FORMAT,
        axis_unit=_unit(table, 0),
        **_description_from_header(table, axis_index=0, columns=list(range(1, width, 2)), notes=notes),
    )


def from_columns(table: LabelledTable, axis_index: int | None, options: ReadOptions, notes: list[str]) -> Source:
    """Return the spectra of a table whose axis is the column `axis_index`, or that has none if that is None."""
    numbers = table.numbers
    width = numbers.shape[1]
    if axis_index is None:
        has_index_column = (
            width > 1 and bool(table.header_rows) and not table.column_name(0) and is_counter(numbers[:, 0])
        )
        axis = None
        columns = list(range(has_index_column, width))
    else:
        axis = numbers[:, axis_index].copy()
        columns = _spectrum_columns(table, axis_index, notes)
        if (
            axis_index == 0
            and is_counter(axis)
            and table.header_rows
            and not table.column_name(0)
            and not options.has_axis
        ):
            axis = None
    if axis_index:
        axis_name = table.column_name(axis_index) or "which has no name"
        notes.append(f"The axis is column {axis_index + 1} of the numbers, {axis_name}.")
    if not columns:
        raise InputError("it has an axis, and no column of values")
    columns, channel = _select_channel(table, columns, options, notes)
    unit = None if axis_index is None else _unit(table, axis_index)
    description = _description_from_header(table, axis_index, columns, notes)
    return source_from_array(
        numbers.T[columns], format=_FORMAT, axis=axis, axis_unit=unit, channel=channel, **description
    )


def _last_header_cell(table: LabelledTable, column: int) -> str:
    """Return the column's cell in the last row of the header."""
    return table.header_rows[-1][column] if table.header_rows else ""


def _unit(table: LabelledTable, column: int) -> str | None:
    return unit_in(table.column_name(column).replace("_", " "))


def _spectrum_columns(table: LabelledTable, axis_index: int, notes: list[str]) -> list[int]:
    """Return the columns that hold spectra, which leaves out counters, coordinates and further axes."""
    numbers = table.numbers
    width = numbers.shape[1]
    columns = list(range(axis_index + 1, width))
    # Only an index, a pixel number or other axes are expected before the axis.
    if axis_index > 2 or not columns:
        before = [i for i in range(axis_index) if not _is_constant_coordinate(table, i)]
        columns = [i for i in before + columns if not is_counter(numbers[:, i])]
    directions = np.sign(np.nan_to_num(np.diff(numbers[:: max(len(numbers) // 16, 1)], axis=0)))
    # This rough test of a few rows comes first, since there may be thousands of columns.
    is_steady = np.abs(directions.sum(axis=0)) > 0.6 * len(directions)
    possible_axes = [i for i in columns if is_steady[i]]
    spectra = numbers[:, [i for i in columns if not is_steady[i]][:32]].T
    repeats_axis = partial(is_second_axis, axis=numbers[:, axis_index], spectra=spectra)
    axes = [i for i in possible_axes if _is_named_axis(table, i) or repeats_axis(numbers[:, i])]
    if axes and len(axes) < len(columns):
        axis_names = ", ".join(table.column_name(i)[:30] or f"column {i + 1}" for i in axes[:5])
        notes.append(f"{len(axes)} more column(s) are axes, and were left out: {axis_names}.")
        return [i for i in columns if i not in axes]
    return columns


def _is_constant_coordinate(table: LabelledTable, column: int) -> bool:
    return is_coordinate_name(table.column_name(column)) and is_flat(table.numbers[:, column])


def _is_named_axis(table: LabelledTable, column: int) -> bool:
    values = table.numbers[:, column]
    is_named = any(is_further_axis_name(row[column]) for row in table.header_rows)
    return is_named and is_monotonic(values[np.isfinite(values)])


def _select_channel(
    table: LabelledTable, columns: list[int], options: ReadOptions, notes: list[str]
) -> tuple[list[int], str | None]:
    """Return the columns to read, and the name of their channel if they are one.

    All are read, unless they are the steps of one measurement or a channel is asked for.
    """
    if not table.header_rows or (len(columns) > channels.MAX_CHANNEL_COLUMNS and options.channel is None):
        return columns, None
    candidates = [[row[i] for i in columns] for row in table.header_rows]
    names = next(filter(channels.are_channels, candidates), None)
    if options.channel is not None:
        wanted = channels.bare_name(options.channel)
        names = names or max(candidates, key=lambda row: wanted in map(channels.bare_name, row))
        index: int | None = channels.index_by_name(options.channel, names)
    elif names is None:
        return _without_dark(columns, candidates, notes), None
    elif channels.are_harmonics(names):
        raise channels.ambiguous_channel_error(names)
    else:
        index = channels.preferred_index(names, flat=[is_flat(table.numbers[:, i]) for i in columns])
    if index is None:
        return columns, None
    same_channel = channels.indices_of_same_channel(index, names)
    notes += channels.choice_notes(names[index], [name for i, name in enumerate(names) if i not in same_channel])
    return [columns[i] for i in same_channel], names[index]


def _without_dark(columns: list[int], candidates: list[list[str]], notes: list[str]) -> list[int]:
    """Leave out the dark and the reference, if a row of the header names both."""
    for names in candidates:
        if samples := channels.samples_beside_dark(names):
            others = channels.quote_names([name for i, name in enumerate(names) if i not in samples])
            notes.append(f"Left out {others}; {spell_option('channel')} picks one of them.")
            return [columns[i] for i in samples]
    return columns


def _description_from_header(
    table: LabelledTable, axis_index: int | None, columns: list[int], notes: list[str]
) -> dict[str, Any]:
    """Return the labels, coordinates and notes of the spectra, as fields of `Description`."""
    text_rows: list[list[str]] = []
    numeric_rows: list[Array] = []
    coord_names = []
    column_set = set(columns)
    for row in table.header_rows:
        if all(table.dialect.is_number(row[i]) for i in columns):
            numeric_rows.append(np.array([table.dialect.parse_number(row[i]) for i in columns]))
            coord_names.append("" if axis_index is None or is_axis_name(row[axis_index]) else row[axis_index])
        else:
            # Above pairs of columns, the name may stand over the axis of the pair.
            text_rows.append([row[i] or (row[i - 1] if i - 1 not in column_set else "") for i in columns])
    labels = max(text_rows, key=lambda row: len(set(row)), default=None)
    if numeric_rows:
        coordinates = coordinates_from_columns(np.column_stack(numeric_rows), coord_names, notes)
    else:
        coordinates = _coordinates_in_labels(labels or [], notes)
    return coordinates | {"labels": labels, "notes": notes}


def _coordinates_in_labels(labels: list[str], notes: list[str]) -> dict[str, Any]:
    """Return the coordinates of the pixels, if every label ends in a pair such as "(3/7)"."""
    pixels = [match.groups() for label in labels if (match := re.search(r"\((\d+)/(\d+)\)$", label))]
    if not pixels or len(pixels) != len(labels):
        return {}
    return coordinates_from_columns(np.array(pixels, float), ["x", "y"], notes)
