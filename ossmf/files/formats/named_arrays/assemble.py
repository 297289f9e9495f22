"""Find what belongs to the spectra among the named arrays of a NumPy, MATLAB or HDF5 file."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.formats.cubes import Scale, Squeezed, cube_source, placed
from ossmf.files.inference.from_names import letter, names_axis, names_coordinate, unit_in
from ossmf.files.inference.from_numbers import (
    SAMPLE,
    doubt_about_rows,
    is_axis_beside,
    is_calibration,
    is_counter,
    is_monotonic,
    raster,
)
from ossmf.files.read_options import ReadOptions, ambiguous_orientation, option
from ossmf.files.sources import noted, only
from ossmf.files.spectra import Source

from .choose_array import LONGEST_VECTOR, choose
from .dataset_objects import from_dataset_object
from .variable import Variable

_PLAIN_AXES = ("x", "w", "xdata")  # which may as well be places


def from_variables(variables: dict[str, Variable], choices: ReadOptions, format: str, by_rows: bool = True) -> Source:
    """`by_rows` says that the format's users keep spectra in rows, so that doubt is a note and not an error."""
    notes: list[str] = []
    name, channel = choose(variables, choices, notes)
    return replace(_from_variable(variables, name, choices, format, by_rows, notes), channel=channel)


def _from_variable(
    variables: dict[str, Variable], name: str, choices: ReadOptions, format: str, by_rows: bool, notes: list[str]
) -> Source:
    chosen = variables[name]
    if source := from_dataset_object(variables, name, choices, format=format, notes=notes):
        return source
    others = {key: other for key, other in variables.items() if key != name and 0 < other.size <= LONGEST_VECTOR}
    # Arrays in the same group or struct come last, so that they win over namesakes elsewhere.
    near = sorted(others, key=lambda key: key.rpartition("/")[0] == name.rpartition("/")[0])
    beside = {key.rpartition("/")[2].lower(): others[key] for key in near}
    if not chosen.size or not chosen.shape:
        raise InputError(f"expected a table or a cube of spectra, not shape {chosen.shape}")
    chosen = _as_table_or_cube(chosen)
    axes = {} if choices.has_axis is False else _axes(beside, chosen)
    band = _band_dimension(chosen, beside, axes, choices, by_rows, notes)
    outer, bands = [i for i in range(len(chosen.shape)) if i != band], chosen.shape[band]
    told = _places(beside, chosen.size // bands, bands, by_rows)
    if len(outer) > 1 and "coords" not in told:
        told |= placed(_scales(chosen, outer, beside), [chosen.shape[i] for i in outer])
    if key := next((key for key in axes if len(axes[key]) == bands), None):
        unit = "".join(beside["axis_unit"].texts()[:1]) if "axis_unit" in beside else None
        told |= {"axis": axes[key], "axis_unit": unit or beside[key].unit or unit_in(key.replace("_", " "))}
        notes += [f"The axis is {key!r}."] * (key != "axis")
    notes += _of_what_is_unused(chosen, beside, told, bands)
    if len(outer) > 2:
        table = chosen.load().transpose([*outer, band]).reshape(-1, bands)
        return cube_source(table, (0, 1), chosen.no_data, format=format, notes=notes, **told)
    stored_order = [len(outer) - i for i in (*outer, band)] if chosen.flipped else [*outer, band]
    source = cube_source(chosen.stored, stored_order, chosen.no_data, format=format, notes=notes, **told)
    return source if told or len(outer) > 1 or choices.has_axis is False else _with_first_as_axis(source)


def _with_first_as_axis(source: Source) -> Source:
    """If the table's first row or column is one."""
    if not _begins_with_axis(first := source.read(0, 9)):
        return source
    note = f"The first of the spectra was taken as the axis; if it is a spectrum, give {option('has_axis', False)}."
    return noted(replace(only(source, 1, source.count), axis=first[0].astype(float)), note)


def _begins_with_axis(rows: Array) -> bool:
    first, others = rows[0].astype(float), rows[1:]
    if len(others) == 1 and len(first) >= 16 and not is_monotonic(others[0]):  # a pair's axis may be rounded
        return bool(is_axis_beside(first, others))
    return is_calibration(first, others)


def _as_table_or_cube(chosen: Variable) -> Variable:
    if len(chosen.shape) == 1 or (len(chosen.shape) > 3 and chosen.rank < 2):
        return replace(chosen, stored=chosen.load().reshape(1, -1), flipped=False, dimensions=())
    if len(chosen.shape) <= 3:
        return chosen
    kept = tuple(i for i, size in enumerate(chosen.stored.shape) if size > 1)
    dimensions = [name for name, size in zip(chosen.dimensions, chosen.shape, strict=False) if size > 1]
    return replace(chosen, stored=Squeezed(chosen.stored, kept), dimensions=dimensions)


def _scales(chosen: Variable, outer: list[int], beside: dict[str, Variable]) -> list[Scale]:
    """Those that the file ties to a cube's dimensions, or else vectors x and y of the right lengths."""
    usual = [*(f"dimension {i + 1}" for i in outer[:-3]), *["z", "y", "x"][-len(outer) :]]
    sizes = [chosen.shape[i] for i in outer]
    if [beside[key].size if key in beside else 0 for key in "xy"] == sizes and sizes[0] != sizes[1]:
        usual = ["x", "y"]
    scales = []
    for i, name in zip(outer, usual, strict=True):
        own = chosen.dimensions[i] if i < len(chosen.dimensions) else ""
        alike = (other for key, other in beside.items() if re.fullmatch(rf"(\w+_)?{name}(_pos\w*)?", key))
        found = beside.get(own.lower()) if own else beside.get(name) or next(alike, None)
        fits = found and found.is_real and found.rank <= 1 and found.size == chosen.shape[i]
        scales.append(Scale(own or name, found.vector()) if found and fits else Scale(name))
    return scales


def _of_what_is_unused(chosen: Variable, beside: dict[str, Variable], told: dict[str, Any], bands: int) -> list[str]:
    notes = [f"The no-data value {value:g} is read as missing." for value in chosen.no_data[:1]]
    if scaling := [key for key in ("scale_factor", "add_offset") if key in chosen.attributes]:
        notes.append(f"Values are as stored: {' and '.join(scaling)} was not applied.")
    real = {key: other for key, other in beside.items() if other.is_real and other.size > 1}
    if "axis" not in told:
        fitting = [key for key, one in real.items() if one.rank == 1 and one.size == bands]
        if unused := next((key for key in fitting if is_monotonic(real[key].vector())), None):
            notes.append(f"{unused!r} could be the axis, but nothing says so, and it was not used.")
    if "coords" not in told and (placing := [key for key in real if re.search(r"pos|coord", key)]):
        notes.append(f"{placing[0]!r} may hold positions, and was not used.")
    return notes


def _axes(beside: dict[str, Variable], chosen: Variable) -> dict[str, Array]:
    """The vectors that may be the axis, those that are named like one first."""
    vectors = {key: one for key, one in beside.items() if one.is_real and one.rank == 1}
    named = sorted((key for key in vectors if names_axis(key)), key=lambda key: key != "axis")
    plain = [key for key in vectors if key in _PLAIN_AXES and "y" not in beside]
    found = {key: vectors[key].vector() for key in named + plain}
    found = {key: vector for key, vector in found.items() if key == "axis" or is_monotonic(vector)}
    # Whatever it is called, the scale of the one dimension that is no place is the axis.
    tied = [name.lower() for name in chosen.dimensions]
    fitting = [key for key, one in vectors.items() if chosen.rank > 2 and chosen.shape.count(one.size) == 1]
    others = {key: vectors[key].vector() for key in tied + fitting if key in vectors and not _names_place(key)}
    others = {key: vector for key, vector in others.items() if is_monotonic(vector) and not is_counter(vector)}
    if len(set(map(len, others.values()))) > 1:  # they cannot all be, so they do not tell where the bands are
        others = {key: vector for key, vector in others.items() if len(vector) == chosen.shape[-1]}
    if chosen.rank == 2 and not any(map(_names_place, tied)):
        others = {}
    return found | others


def _names_place(key: str) -> bool:
    is_spatial = letter(key) or re.search(r"(scale|[_ ])[xyzt]$|ing$|^[sd][xy]$|^[xy]s$", key)
    return names_coordinate(key.replace("_", " ")) or bool(is_spatial)


def _band_dimension(
    chosen: Variable,
    beside: dict[str, Variable],
    axes: dict[str, Array],
    choices: ReadOptions,
    by_rows: bool,
    notes: list[str],
) -> int:
    shape, last = chosen.shape, len(chosen.shape) - 1
    if choices.orientation in ("rows", "columns"):
        return last if choices.orientation == "rows" else 0
    for key, axis in axes.items():
        fits = [i for i, size in enumerate(shape) if size == len(axis)]
        if fits and last not in fits and (names_axis(key) or key not in _PLAIN_AXES):
            notes.append(f"The bands run along dimension {fits[0] + 1} of {len(shape)}, which is as long as {key!r}.")
            return fits[0]
        if last in fits:
            return last
    other_way = option("orientation", "columns")
    if last >= 2:
        notes.append(f"The cube was taken as (rows, columns, bands); if the bands come first, give {other_way}.")
        return last
    if chosen.rank < 2:
        return int(shape[1] > 1)
    counts = {math.prod(grid)} if (grid := _grid(beside)) else set()
    counts = counts or {other.size for other in beside.values() if _tells_classes(other)}
    if (shape[0] in counts) != (shape[1] in counts):
        if shape[1] in counts:
            notes.append(f"Each column was taken as a spectrum, since other arrays describe {shape[1]} spectra.")
        return int(shape[0] in counts)
    sample = chosen.load(SAMPLE)
    if shape[1] == 2 and choices.has_axis is not False and _begins_with_axis(sample.T):
        return 0
    doubt = doubt_about_rows(sample, shape[0], shape[1])
    if doubt and not by_rows:
        raise ambiguous_orientation(doubt)
    notes.append(f"Each row was taken as a spectrum{f', though {doubt}' if doubt else ''}; otherwise give {other_way}.")
    return last


def _tells_classes(variable: Variable) -> bool:
    """Whether it numbers a few groups of spectra. Zeros and ones could as well be a mask of bands."""
    if not variable.is_real or variable.rank != 1:
        return False
    kinds = np.unique(variable.load())
    return (
        1 < len(kinds) <= variable.size // 2
        and kinds[-1] > 1
        and np.array_equal(kinds, kinds[0] + np.arange(len(kinds)))
    )


def _grid(beside: dict[str, Variable]) -> tuple[int, int] | None:
    for keys in ("shape",), ("nrow", "ncol"), ("rows", "cols"), ("h", "w"):
        if all(key in beside and beside[key].is_real and beside[key].size <= 2 for key in keys):
            sizes = np.concatenate([beside[key].load().ravel() for key in keys])
            if len(sizes) == 2 and ((sizes >= 1) & (sizes % 1 == 0)).all():
                return int(sizes[0]), int(sizes[1])
    return None


def _places(beside: dict[str, Variable], count: int, bands: int, by_rows: bool) -> dict[str, Any]:
    told: dict[str, Any] = {}
    each = {key: other for key, other in beside.items() if other.size == count and other.rank <= 1}
    keys = [key for key in ("x", "y", "z", "time", "t") if key in each and each[key].is_real and count != bands]
    if (given := beside.get("coords")) and given.is_real and given.shape[:1] == (count,):
        coords = given.load().reshape(count, -1).astype(float)
        names = ("x", "y", "z") if coords.shape[1] in (2, 3) else [f"coord_{i + 1}" for i in range(coords.shape[1])]
        if "coord_names" in beside and len(beside["coord_names"].texts()) == coords.shape[1]:
            names = beside["coord_names"].texts()
        told = {"coords": coords, "coord_names": tuple(names[: coords.shape[1]]), "grid": raster(coords)}
    elif keys and keys != ["y"]:
        coords = np.column_stack([each[key].load().ravel().astype(float) for key in keys])
        told = {"coords": coords, "coord_names": tuple(keys), "grid": raster(coords)}
    if (grid := _grid(beside)) and math.prod(grid) == count and not told.get("grid"):
        if by_rows:
            told["grid"] = grid
        elif not told:  # MATLAB unfolds an image column by column
            told = {
                "coords": np.column_stack(np.divmod(np.arange(count, dtype=float), grid[0])),
                "coord_names": ("x", "y"),
            }
    for key in ("labels", "names"):
        if key in each and not each[key].is_real:
            told["labels"] = each[key].texts()
    return told
