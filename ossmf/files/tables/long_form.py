"""Tables with one value a line: the place or the name of a spectrum, a point on the axis, and the value."""

import re

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.inference import channels
from ossmf.files.inference.from_names import names_axis, names_coordinate, unit_in
from ossmf.files.inference.from_numbers import is_counter, is_flat, is_jumbled_axis, is_monotonic
from ossmf.files.read_options import ReadOptions
from ossmf.files.sources import in_memory
from ossmf.files.spectra import Source

from .coordinates import places
from .header import Headed

MOST_COLUMNS, MOST_NAMED_COLUMNS = 7, 40
_VALUE = re.compile(r"intens|value|count|signal|absorb|reflect|transm", re.IGNORECASE)


def from_long_form(table: Headed, choices: ReadOptions, insist: bool) -> Source | None:
    """None if the table is not in this form."""
    numbers, width = table.numbers, table.numbers.shape[1]
    if width < 2 or (width > MOST_NAMED_COLUMNS and not insist):
        return None
    names = [table.name(i) for i in range(width)]
    named = [i for i in range(width) if names_axis(names[i])]
    calibrated = [i for i in named if not _counts_lines(numbers[:, i], numbers[:, i])]
    on_axis = (calibrated or named or [width - 2])[0]
    if width > MOST_COLUMNS and not (insist or named):
        return None
    rest = [i for i in range(width) if i != on_axis and not _counts_lines(numbers[:, i], numbers[:, on_axis])]
    measured = _measured(table, on_axis, rest)
    if len(measured) > 1 and not (named or insist):
        return None
    value = next((i for i in (measured or rest)[::-1] if _VALUE.search(names[i])), (measured or rest or [on_axis])[-1])
    keys = [i for i in rest if i != value and i not in measured and not (measured and i in named)]
    if value == on_axis or (not insist and any(i > on_axis and _VALUE.search(names[i]) for i in keys)):
        return None
    labels = None if table.labels is None or len(set(table.labels)) == len(numbers) else np.array(table.labels, object)
    order = _by_spectrum(numbers[:, on_axis]) if keys or labels is not None else slice(None)
    numbers, lines = numbers[order], table.lines[order]
    axis = numbers[:, on_axis]
    begins = axis[1:] == axis[0]
    for key in [numbers[:, i] for i in keys] + ([] if labels is None else [labels[order]]):
        begins |= (key[1:] != key[:-1]) & (key[1:] == key[1:])
    starts = np.flatnonzero(np.r_[True, begins])
    lengths = np.diff(np.r_[starts, len(axis)])
    bands = int(lengths[0])
    # With a single spectrum, only constant columns before its axis tell this form from spectra in columns.
    several = len(starts) > 1 and (bands >= 8 or (np.median(lengths) >= 3 and axis[bands] == axis[0]))
    alone = len(starts) == 1 and bool(keys) and max(keys) < on_axis
    is_jumbled = bool(named) and is_jumbled_axis(axis[:bands])
    is_axis = bands >= 3 and (is_jumbled or is_monotonic(axis[:bands]))
    if not insist and not (is_axis and (several or alone)):
        return None
    if (odd := np.flatnonzero(lengths != bands)).size:
        raise InputError(
            f"the spectrum from line {lines[starts[odd[0]]]} has {lengths[odd[0]]} values where the first has "
            f"{bands}: the file is ragged{' or truncated' * bool(odd[0] == len(lengths) - 1)}"
        )
    axes = axis.reshape(-1, bands)
    if (moved := np.flatnonzero(np.abs(axes - axes[0]) > 0.05 * np.ptp(axes[0]) / bands)).size:
        raise InputError(
            f"line {lines[moved[0]]} has {axis[moved[0]]:g} on the axis where the first spectrum has "
            f"{axes[0, moved[0] % bands]:g}: the spectra must share one axis"
        )
    notes = ["The axis was not in order, and the bands were sorted by it."] if is_jumbled else []
    in_order = np.argsort(axes[0]) if is_jumbled else slice(None)
    if len(measured) > 1 or choices.channel is not None:
        value = _channel(table, measured or [value], choices, notes)
    notes.append(f"Read as long form, with the axis in column {on_axis + 1} and the values in column {value + 1}.")
    return in_memory(
        numbers[:, value].reshape(-1, bands)[:, in_order].copy(),
        format="long form",
        channel=names[value] if len(measured) > 1 or choices.channel else None,
        axis=axes[0, in_order].copy(),
        axis_unit=unit_in(names[on_axis]),
        labels=None if labels is None else labels[order][starts].tolist(),
        notes=notes,
        **places(numbers[starts][:, keys], [names[i] for i in keys], notes),
    )


def _measured(table: Headed, on_axis: int, columns: list[int]) -> list[int]:
    """Those that vary within the first spectra, as places and names do not. None unless the axis comes round again."""
    rows = np.arange(len(table.numbers))[_by_spectrum(table.numbers[:, on_axis])]
    axis = table.numbers[rows, on_axis]
    if (bands := int(np.argmax(axis[1:] == axis[0])) + 1 if len(axis) > 1 else 1) < 3:
        return []
    count = min(len(rows) // bands, 64)
    first = np.nan_to_num(table.numbers[rows[: count * bands]]).reshape(count, bands, -1)
    varies = (first != first[:, :1]).any(axis=1).mean(axis=0) > 0.1
    return [i for i in columns if varies[i] and _may_name_values(table.name(i))]


def _may_name_values(name: str) -> bool:
    return not names_axis(name) and (not names_coordinate(name) or channels.role(name) is not None)


def _channel(table: Headed, measured: list[int], choices: ReadOptions, notes: list[str]) -> int:
    names = [table.name(i) or f"column {i + 1}" for i in measured]
    flat = [is_flat(table.numbers[:, i]) for i in measured]
    if choices.channel is not None:
        index = channels.named(choices.channel, names)
    elif channels.are_channels(names) and (best := channels.best(names, flat=flat)) is not None:
        index = best
    elif len(plain := [i for i, name in enumerate(names) if _VALUE.search(name)]) == 1:
        index = plain[0]
    else:
        raise channels.undecided(names)
    notes += channels.note(names[index], names)
    return measured[index]


def _counts_lines(column: Array, axis: Array) -> bool:
    """Whether the column only numbers the table's lines, or the pixels of each spectrum."""
    bands = int(np.argmax(axis[1:] == axis[0])) + 1 if len(axis) > 1 else 1
    return is_counter(column) or (bands > 2 and is_counter(column[:bands]) and bool(column[bands] == column[0]))


def _by_spectrum(axis: Array) -> Array | slice:
    """The order of lines that gathers each spectrum, for a table that lists one band after another."""
    count = int(np.argmax(axis != axis[0]))
    if count < 2 or len(axis) % count or (axis.reshape(-1, count) != axis[::count, None]).any():
        return slice(None)
    return np.arange(len(axis)).reshape(-1, count).T.ravel()
