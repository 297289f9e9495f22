"""Read tables in long form, where a line has a spectrum's coordinates or label, a point of the axis, and a value."""

import re

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.inference import channels
from ossmf.files.inference.from_names import is_axis_name, is_coordinate_name, unit_in
from ossmf.files.inference.from_numbers import is_counter, is_flat, is_monotonic, is_unsorted_axis
from ossmf.files.read_options import ReadOptions
from ossmf.files.source_operations import source_from_array
from ossmf.files.spectra import Source

from .coordinates import coordinates_from_columns
from .header import LabelledTable

# A table is tried as long form if it has at most this many columns. It may have more if one is named like an axis.
MAX_COLUMNS = 7
MAX_COLUMNS_WITH_NAMED_AXIS = 40
_VALUE_NAME = re.compile(r"intens|value|count|signal|absorb|reflect|transm", re.IGNORECASE)


def from_long_form(table: LabelledTable, options: ReadOptions, *, is_required: bool) -> Source | None:
    """Return the spectra, or None if the table is not in long form.

    `is_required` says that the user asked for long form, so that less evidence is needed.
    """
    numbers = table.numbers
    width = numbers.shape[1]
    if width < 2 or (width > MAX_COLUMNS_WITH_NAMED_AXIS and not is_required):
        return None
    names = [table.column_name(i) for i in range(width)]
    named_axes = [i for i in range(width) if is_axis_name(names[i])]
    calibrated = [i for i in named_axes if not _counts_lines(numbers[:, i], numbers[:, i])]
    axis_index = (calibrated or named_axes or [width - 2])[0]
    if width > MAX_COLUMNS and not (is_required or named_axes):
        return None
    other_columns = [
        i for i in range(width) if i != axis_index and not _counts_lines(numbers[:, i], numbers[:, axis_index])
    ]
    measured_columns = _measured_columns(table, axis_index, other_columns)
    if len(measured_columns) > 1 and not (named_axes or is_required):
        return None
    candidates = measured_columns or other_columns
    named_as_values = [i for i in candidates if _VALUE_NAME.search(names[i])]
    value_index = (named_as_values or candidates or [axis_index])[-1]
    # The key columns tell one spectrum from the next, and become its coordinates.
    key_columns = [
        i
        for i in other_columns
        if i != value_index and i not in measured_columns and not (measured_columns and i in named_axes)
    ]
    if value_index == axis_index:
        return None
    if not is_required and any(i > axis_index and _VALUE_NAME.search(names[i]) for i in key_columns):
        return None
    labels = None if table.labels is None or len(set(table.labels)) == len(numbers) else np.array(table.labels, object)
    order = _order_by_spectrum(numbers[:, axis_index]) if key_columns or labels is not None else slice(None)
    numbers = numbers[order]
    line_numbers = table.line_numbers[order]
    axis = numbers[:, axis_index]
    # A new spectrum begins where the axis returns to its first value, or where a key or the label changes.
    begins_spectrum = axis[1:] == axis[0]
    for key in [numbers[:, i] for i in key_columns] + ([] if labels is None else [labels[order]]):
        begins_spectrum |= (key[1:] != key[:-1]) & (key[1:] == key[1:])
    starts = np.flatnonzero(np.r_[True, begins_spectrum])
    lengths = np.diff(np.r_[starts, len(axis)])
    bands = int(lengths[0])
    # With a single spectrum, only constant columns before its axis tell this form from spectra in columns.
    has_several_spectra = len(starts) > 1 and (bands >= 8 or (np.median(lengths) >= 3 and axis[bands] == axis[0]))
    has_one_spectrum = len(starts) == 1 and bool(key_columns) and max(key_columns) < axis_index
    is_unsorted = bool(named_axes) and is_unsorted_axis(axis[:bands])
    is_axis = bands >= 3 and (is_unsorted or is_monotonic(axis[:bands]))
    if not is_required and not (is_axis and (has_several_spectra or has_one_spectrum)):
        return None
    ragged = np.flatnonzero(lengths != bands)
    if ragged.size:
        raise InputError(
            f"the spectrum from line {line_numbers[starts[ragged[0]]]} has {lengths[ragged[0]]} values "
            f"where the first has {bands}: the file is ragged{' or truncated' * bool(ragged[0] == len(lengths) - 1)}"
        )
    axes = axis.reshape(-1, bands)
    off_axis = np.flatnonzero(np.abs(axes - axes[0]) > 0.05 * np.ptp(axes[0]) / bands)
    if off_axis.size:
        raise InputError(
            f"line {line_numbers[off_axis[0]]} has {axis[off_axis[0]]:g} on the axis where the first spectrum has "
            f"{axes[0, off_axis[0] % bands]:g}: the spectra must share one axis"
        )
    notes = ["The axis was not in order, and the bands were sorted by it."] if is_unsorted else []
    band_order = np.argsort(axes[0]) if is_unsorted else slice(None)
    if len(measured_columns) > 1 or options.channel is not None:
        value_index = _choose_channel(table, measured_columns or [value_index], options, notes)
    notes.append(
        f"Read as long form, with the axis in column {axis_index + 1} and the values in column {value_index + 1}."
    )
    return source_from_array(
        numbers[:, value_index].reshape(-1, bands)[:, band_order].copy(),
        format="long form",
        channel=names[value_index] if len(measured_columns) > 1 or options.channel else None,
        axis=axes[0, band_order].copy(),
        axis_unit=unit_in(names[axis_index]),
        labels=None if labels is None else labels[order][starts].tolist(),
        notes=notes,
        **coordinates_from_columns(numbers[starts][:, key_columns], [names[i] for i in key_columns], notes),
    )


def _measured_columns(table: LabelledTable, axis_index: int, columns: list[int]) -> list[int]:
    """Return the columns that vary within the first spectra, as coordinates and labels do not.

    The list is empty unless the axis repeats.
    """
    rows = np.arange(len(table.numbers))[_order_by_spectrum(table.numbers[:, axis_index])]
    axis = table.numbers[rows, axis_index]
    bands = _period(axis)
    if bands < 3:
        return []
    count = min(len(rows) // bands, 64)
    first_spectra = np.nan_to_num(table.numbers[rows[: count * bands]]).reshape(count, bands, -1)
    varies = (first_spectra != first_spectra[:, :1]).any(axis=1).mean(axis=0) > 0.1
    return [i for i in columns if varies[i] and _may_name_values(table.column_name(i))]


def _may_name_values(name: str) -> bool:
    return not is_axis_name(name) and (not is_coordinate_name(name) or channels.role_of(name) is not None)


def _choose_channel(table: LabelledTable, measured_columns: list[int], options: ReadOptions, notes: list[str]) -> int:
    """Return the index of the column to read, among several columns of measured values."""
    names = [table.column_name(i) or f"column {i + 1}" for i in measured_columns]
    flat = [is_flat(table.numbers[:, i]) for i in measured_columns]
    if options.channel is not None:
        index = channels.index_by_name(options.channel, names)
    elif channels.are_channels(names) and (best := channels.preferred_index(names, flat=flat)) is not None:
        index = best
    elif len(named_as_values := [i for i, name in enumerate(names) if _VALUE_NAME.search(name)]) == 1:
        index = named_as_values[0]
    else:
        raise channels.ambiguous_channel_error(names)
    notes += channels.choice_notes(names[index], names)
    return measured_columns[index]


def _period(axis: Array) -> int:
    """Return after how many lines the axis returns to its first value, or 1 if it never does."""
    return int(np.argmax(axis[1:] == axis[0])) + 1 if len(axis) > 1 else 1


def _counts_lines(column: Array, axis: Array) -> bool:
    """Return whether the column only numbers the table's lines, or the pixels of each spectrum."""
    bands = _period(axis)
    return is_counter(column) or (bands > 2 and is_counter(column[:bands]) and bool(column[bands] == column[0]))


def _order_by_spectrum(axis: Array) -> Array | slice:
    """Return the order of lines that gathers each spectrum, if the table lists one band after another."""
    count = int(np.argmax(axis != axis[0]))
    if count < 2 or len(axis) % count or (axis.reshape(-1, count) != axis[::count, None]).any():
        return slice(None)
    return np.arange(len(axis)).reshape(-1, count).T.ravel()
