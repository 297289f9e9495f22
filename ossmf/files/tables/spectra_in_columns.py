"""Spectra in a table's columns: which columns they are, and what the header says of each."""

import re
from functools import partial
from typing import Any

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.inference import channels
from ossmf.files.inference.common_axis import concatenated
from ossmf.files.inference.from_names import names_axis, names_coordinate, names_further_axis, unit_in
from ossmf.files.inference.from_numbers import is_axis_beside, is_counter, is_flat, is_monotonic, is_second_axis
from ossmf.files.read_options import ReadOptions, option
from ossmf.files.sources import in_memory
from ossmf.files.spectra import Source

from .coordinates import places
from .header import Headed

_FORMAT = "spectra in columns"


def from_pairs(table: Headed, choices: ReadOptions, notes: list[str]) -> Source | None:
    """None unless each spectrum follows an axis of its own, which may end before the others do."""
    numbers, width = table.numbers, table.numbers.shape[1]
    if width < 4 or width % 2 or len(numbers) < 3:
        return None
    lengths = []
    for i in range(0, width, 2):
        lengths.append(length := int(np.isfinite(numbers[:, i]).sum()))
        axis, is_named = numbers[:length, i], names_axis(table.name(i)) and not names_axis(_last_name(table, i + 1))
        if not is_monotonic(axis) or not (is_named or is_axis_beside(axis, numbers[:length, 1::2][:, :32].T)):
            return None
    all_rise = all(is_monotonic(numbers[:length, 2 * i + 1]) for i, length in enumerate(lengths[:8]))
    if all_rise and not np.array_equal(numbers[:, 0], numbers[:, 2]):
        return None
    if _is_named_axis(table, 1) or is_second_axis(numbers[:, 1], axis=numbers[:, 0], spectra=numbers[:, -1:].T):
        return None
    parts = [
        in_memory(numbers[None, :length, 2 * i + 1], axis=numbers[:length, 2 * i].copy())
        for i, length in enumerate(lengths)
    ]
    notes.append("The axis is repeated before each spectrum.")
    return concatenated(
        parts,
        [f"column {i + 2}" for i in range(0, width, 2)],
        resample=choices.resample,
        format=_FORMAT,
        axis_unit=_unit(table, 0),
        **_told_by_header(table, 0, list(range(1, width, 2)), notes),
    )


def from_columns(table: Headed, on_axis: int | None, choices: ReadOptions, notes: list[str]) -> Source:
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
    if not kept:
        raise InputError("it has an axis, and no column of values")
    kept, channel = _of_one_channel(table, kept, choices, notes)
    unit = None if on_axis is None else _unit(table, on_axis)
    told = _told_by_header(table, on_axis, kept, notes)
    return in_memory(numbers.T[kept], format=_FORMAT, axis=axis, axis_unit=unit, channel=channel, **told)


def _last_name(table: Headed, column: int) -> str:
    return table.rows[-1][column] if table.rows else ""


def _unit(table: Headed, column: int) -> str | None:
    return unit_in(table.name(column).replace("_", " "))


def _spectrum_columns(table: Headed, on_axis: int, notes: list[str]) -> list[int]:
    numbers, width = table.numbers, table.numbers.shape[1]
    after = list(range(on_axis + 1, width))
    if on_axis > 2 or not after:  # only an index, a pixel number or other axes are expected before the axis
        before = [i for i in range(on_axis) if not _is_place(table, i)]
        after = [i for i in before + after if not is_counter(numbers[:, i])]
    directions = np.sign(np.nan_to_num(np.diff(numbers[:: max(len(numbers) // 16, 1)], axis=0)))
    is_steady = np.abs(directions.sum(axis=0)) > 0.6 * len(directions)  # a quick look, as there may be thousands
    suspects = [i for i in after if is_steady[i]]
    rest = numbers[:, [i for i in after if not is_steady[i]][:32]].T
    again = partial(is_second_axis, axis=numbers[:, on_axis], spectra=rest)
    axes = [i for i in suspects if _is_named_axis(table, i) or again(numbers[:, i])]
    if axes and len(axes) < len(after):
        which = ", ".join(table.name(i)[:30] or f"column {i + 1}" for i in axes[:5])
        notes.append(f"{len(axes)} more column(s) are axes, and were left out: {which}.")
        return [i for i in after if i not in axes]
    return after


def _is_place(table: Headed, column: int) -> bool:
    return names_coordinate(table.name(column)) and is_flat(table.numbers[:, column])


def _is_named_axis(table: Headed, column: int) -> bool:
    values = table.numbers[:, column]
    return any(names_further_axis(row[column]) for row in table.rows) and is_monotonic(values[np.isfinite(values)])


def _of_one_channel(
    table: Headed, kept: list[int], choices: ReadOptions, notes: list[str]
) -> tuple[list[int], str | None]:
    """All of them, unless they are the steps of one measurement, or one is asked for."""
    if not table.rows or (len(kept) > channels.MOST and choices.channel is None):
        return kept, None
    candidates = [[row[i] for i in kept] for row in table.rows]
    names = next(filter(channels.are_channels, candidates), None)
    if choices.channel is not None:
        wanted = channels.plain(choices.channel)
        names = names or max(candidates, key=lambda row: wanted in map(channels.plain, row))
        index: int | None = channels.named(choices.channel, names)
    elif names is None:
        return _without_dark(kept, candidates, notes), None
    elif channels.are_harmonics(names):
        raise channels.undecided(names)
    else:
        index = channels.best(names, flat=[is_flat(table.numbers[:, i]) for i in kept])
    if index is None:
        return kept, None
    alike = channels.alike(index, names)
    notes += channels.note(names[index], [name for i, name in enumerate(names) if i not in alike])
    return [kept[i] for i in alike], names[index]


def _without_dark(kept: list[int], candidates: list[list[str]], notes: list[str]) -> list[int]:
    for names in candidates:
        if samples := channels.samples_beside_dark(names):
            others = channels.listed([name for i, name in enumerate(names) if i not in samples])
            notes.append(f"Left out {others}; {option('channel')} picks one of them.")
            return [kept[i] for i in samples]
    return kept


def _told_by_header(table: Headed, on_axis: int | None, kept: list[int], notes: list[str]) -> dict[str, Any]:
    """Labels, coordinates and notes."""
    named: list[list[str]] = []
    measured: list[Array] = []
    names, chosen = [], set(kept)
    for row in table.rows:
        if all(table.dialect.is_number(row[i]) for i in kept):
            measured.append(np.array([table.dialect.number(row[i]) for i in kept]))
            names.append("" if on_axis is None or names_axis(row[on_axis]) else row[on_axis])
        else:
            # Above pairs of columns, the name may stand over the axis of the pair.
            named.append([row[i] or (row[i - 1] if i - 1 not in chosen else "") for i in kept])
    labels = max(named, key=lambda row: len(set(row)), default=None)
    told = places(np.column_stack(measured), names, notes) if measured else _places_in(labels or [], notes)
    return told | {"labels": labels, "notes": notes}


def _places_in(labels: list[str], notes: list[str]) -> dict[str, Any]:
    """Names that end in "(3/7)" give the pixel."""
    found = [match.groups() for label in labels if (match := re.search(r"\((\d+)/(\d+)\)$", label))]
    return places(np.array(found, float), ["x", "y"], notes) if found and len(found) == len(labels) else {}
