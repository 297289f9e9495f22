"""Assemble spectra from a file's named arrays, by finding the axis, coordinates and labels that go with them.

Throughout, `chosen` is the array of spectra, and `siblings` holds the file's other arrays, each under the last part of
its name in lower case.
"""

import re
from dataclasses import replace
from typing import Any

from ossmf.errors import InputError
from ossmf.files.formats.cubes import SqueezedArray, cube_source
from ossmf.files.formats.dimension_scales import coordinates_from_scales
from ossmf.files.inference.from_names import unit_in
from ossmf.files.inference.from_numbers import is_monotonic
from ossmf.files.read_options import ReadOptions
from ossmf.files.spectra import Source

from .choose_array import MAX_VECTOR_SIZE, choose_spectra_array
from .eigenvector_dataset import from_dataset_object
from .find_axis import axis_candidates, find_band_dimension, with_first_as_axis
from .find_coordinates import coordinates_and_labels, outer_scales
from .variable import Variable


def from_variables(
    variables: dict[str, Variable], options: ReadOptions, format: str, *, expects_rows: bool = True
) -> Source:
    """Return the spectra among a file's arrays.

    `expects_rows` says that the format's users keep spectra in rows, so that evidence to the contrary gives a note and
    not an error.
    """
    notes: list[str] = []
    name, channel = choose_spectra_array(variables, options, notes)
    return replace(_from_variable(variables, name, options, format, expects_rows, notes), channel=channel)


def _from_variable(
    variables: dict[str, Variable], name: str, options: ReadOptions, format: str, expects_rows: bool, notes: list[str]
) -> Source:
    chosen = variables[name]
    if source := from_dataset_object(variables, name, options, format=format, notes=notes):
        return source
    others = {key: other for key, other in variables.items() if key != name and 0 < other.size <= MAX_VECTOR_SIZE}
    # Arrays in the same group or struct come last, so that they replace those of the same name elsewhere.
    nearest_last = sorted(others, key=lambda key: key.rpartition("/")[0] == name.rpartition("/")[0])
    siblings = {key.rpartition("/")[2].lower(): others[key] for key in nearest_last}
    if not chosen.size or not chosen.shape:
        raise InputError(f"expected a table or a cube of spectra, not shape {chosen.shape}")
    chosen = _as_table_or_cube(chosen)
    axes = {} if options.has_axis is False else axis_candidates(siblings, chosen)
    band_dimension = find_band_dimension(chosen, siblings, axes, options, expects_rows, notes)
    outer = [i for i in range(len(chosen.shape)) if i != band_dimension]
    bands = chosen.shape[band_dimension]
    description = coordinates_and_labels(siblings, count=chosen.size // bands, bands=bands, expects_rows=expects_rows)
    if len(outer) > 1 and "coords" not in description:
        description |= coordinates_from_scales(outer_scales(chosen, outer, siblings), [chosen.shape[i] for i in outer])
    if key := next((key for key in axes if len(axes[key]) == bands), None):
        unit = "".join(siblings["axis_unit"].texts()[:1]) if "axis_unit" in siblings else None
        description |= {"axis": axes[key], "axis_unit": unit or siblings[key].unit or unit_in(key.replace("_", " "))}
        if key != "axis":
            notes.append(f"The axis is {key!r}.")
    notes += _notes_on_unused(chosen, siblings, description, bands)
    if len(outer) > 2:
        table = chosen.load().transpose([*outer, band_dimension]).reshape(-1, bands)
        return cube_source(table, (0, 1), chosen.no_data, format=format, notes=notes, **description)
    order = [*outer, band_dimension]
    stored_order = [len(outer) - i for i in order] if chosen.is_fortran_order else order
    source = cube_source(chosen.stored, stored_order, chosen.no_data, format=format, notes=notes, **description)
    return source if description or len(outer) > 1 or options.has_axis is False else with_first_as_axis(source)


def _as_table_or_cube(chosen: Variable) -> Variable:
    """Make a vector into a table of one row, and squeeze an array of more than three dimensions."""
    if len(chosen.shape) == 1 or (len(chosen.shape) > 3 and chosen.rank < 2):
        return replace(chosen, stored=chosen.load().reshape(1, -1), is_fortran_order=False, dimensions=())
    if len(chosen.shape) <= 3:
        return chosen
    kept = tuple(i for i, size in enumerate(chosen.stored.shape) if size > 1)
    dimensions = [name for name, size in zip(chosen.dimensions, chosen.shape, strict=False) if size > 1]
    return replace(chosen, stored=SqueezedArray(chosen.stored, kept), dimensions=dimensions)


def _notes_on_unused(
    chosen: Variable, siblings: dict[str, Variable], description: dict[str, Any], bands: int
) -> list[str]:
    """Return notes on the no-data value, and on a scaling, an axis or positions that were not used."""
    notes = [f"The no-data value {value:g} is read as missing." for value in chosen.no_data[:1]]
    if scaling := [key for key in ("scale_factor", "add_offset") if key in chosen.attributes]:
        notes.append(f"Values are as stored: {' and '.join(scaling)} was not applied.")
    real = {key: other for key, other in siblings.items() if other.is_real and other.size > 1}
    if "axis" not in description:
        fitting = [key for key, variable in real.items() if variable.rank == 1 and variable.size == bands]
        if unused := next((key for key in fitting if is_monotonic(real[key].vector())), None):
            notes.append(f"{unused!r} could be the axis, but nothing says so, and it was not used.")
    if "coords" not in description and (position_names := [key for key in real if re.search(r"pos|coord", key)]):
        notes.append(f"{position_names[0]!r} may hold positions, and was not used.")
    return notes
