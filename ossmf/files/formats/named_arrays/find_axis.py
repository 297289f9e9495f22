"""Find the axis among a file's arrays, and the dimension along which the bands run.

`chosen` is the array of spectra, and `siblings` holds the file's other arrays, as `assemble` gathers them.
"""

import math
import re
from dataclasses import replace

import numpy as np

from ossmf.core.arrays import Array
from ossmf.files.inference.from_names import is_axis_name, is_coordinate_name, spatial_letter
from ossmf.files.inference.from_numbers import (
    SAMPLE_SIZE,
    evidence_against_rows,
    is_axis_beside,
    is_calibration,
    is_counter,
    is_monotonic,
)
from ossmf.files.read_options import ReadOptions, ambiguous_orientation_error, spell_option
from ossmf.files.source_operations import select_spectra, with_notes
from ossmf.files.spectra import Source

from .find_coordinates import stated_grid
from .variable import Variable

# A vector with one of these names may be the axis, but may as well be a coordinate.
_AMBIGUOUS_AXIS_NAMES = ("x", "w", "xdata")


def axis_candidates(siblings: dict[str, Variable], chosen: Variable) -> dict[str, Array]:
    """Return the vectors that may be the axis, beginning with those that are named like one."""
    vectors = {key: variable for key, variable in siblings.items() if variable.is_real and variable.rank == 1}
    named = sorted((key for key in vectors if is_axis_name(key)), key=lambda key: key != "axis")
    ambiguous = [key for key in vectors if key in _AMBIGUOUS_AXIS_NAMES and "y" not in siblings]
    candidates = {key: vectors[key].vector() for key in named + ambiguous}
    candidates = {key: vector for key, vector in candidates.items() if key == "axis" or is_monotonic(vector)}
    # Whatever it is called, the scale of the one dimension that is not a coordinate is the axis.
    dimension_names = [name.lower() for name in chosen.dimensions]
    fitting = [key for key, variable in vectors.items() if chosen.rank > 2 and chosen.shape.count(variable.size) == 1]
    others = {
        key: vectors[key].vector() for key in dimension_names + fitting if key in vectors and not _is_position_name(key)
    }
    others = {key: vector for key, vector in others.items() if is_monotonic(vector) and not is_counter(vector)}
    # Vectors of different lengths cannot all be the axis, so they do not tell where the bands are.
    if len(set(map(len, others.values()))) > 1:
        others = {key: vector for key, vector in others.items() if len(vector) == chosen.shape[-1]}
    if chosen.rank == 2 and not any(map(_is_position_name, dimension_names)):
        others = {}
    return candidates | others


def _is_position_name(key: str) -> bool:
    is_spatial = spatial_letter(key) or re.search(r"(scale|[_ ])[xyzt]$|ing$|^[sd][xy]$|^[xy]s$", key)
    return is_coordinate_name(key.replace("_", " ")) or bool(is_spatial)


def find_band_dimension(
    chosen: Variable,
    siblings: dict[str, Variable],
    axes: dict[str, Array],
    options: ReadOptions,
    expects_rows: bool,
    notes: list[str],
) -> int:
    """Return the dimension of `chosen` along which the bands run."""
    shape = chosen.shape
    last = len(shape) - 1
    if options.orientation in ("rows", "columns"):
        return last if options.orientation == "rows" else 0
    for key, axis in axes.items():
        fits = [i for i, size in enumerate(shape) if size == len(axis)]
        if fits and last not in fits and (is_axis_name(key) or key not in _AMBIGUOUS_AXIS_NAMES):
            notes.append(f"The bands run along dimension {fits[0] + 1} of {len(shape)}, which is as long as {key!r}.")
            return fits[0]
        if last in fits:
            return last
    columns_option = spell_option("orientation", "columns")
    if last >= 2:
        notes.append(f"The cube was taken as (rows, columns, bands); if the bands come first, give {columns_option}.")
        return last
    if chosen.rank < 2:
        return int(shape[1] > 1)
    # An image's size or a vector of classes tells how many spectra there are.
    grid = stated_grid(siblings)
    counts = {math.prod(grid)} if grid else {other.size for other in siblings.values() if _is_class_vector(other)}
    if (shape[0] in counts) != (shape[1] in counts):
        if shape[1] in counts:
            notes.append(f"Each column was taken as a spectrum, since other arrays describe {shape[1]} spectra.")
        return int(shape[0] in counts)
    sample = chosen.load(SAMPLE_SIZE)
    if shape[1] == 2 and options.has_axis is not False and _begins_with_axis(sample.T):
        return 0
    evidence = evidence_against_rows(sample, shape[0], shape[1])
    if evidence and not expects_rows:
        raise ambiguous_orientation_error(evidence)
    caveat = f", though {evidence}" if evidence else ""
    notes.append(f"Each row was taken as a spectrum{caveat}; otherwise give {columns_option}.")
    return last


def _is_class_vector(variable: Variable) -> bool:
    """Return whether it assigns spectra to a few numbered classes. Zeros and ones could be a mask of bands."""
    if not variable.is_real or variable.rank != 1:
        return False
    classes = np.unique(variable.load())
    return (
        1 < len(classes) <= variable.size // 2
        and classes[-1] > 1
        and np.array_equal(classes, classes[0] + np.arange(len(classes)))
    )


def with_first_as_axis(source: Source) -> Source:
    """Take the first spectrum as the axis if it looks like one, or else return the source as it is."""
    if not _begins_with_axis(first := source.read(0, 9)):
        return source
    note = (
        f"The first of the spectra was taken as the axis; if it is a spectrum, give {spell_option('has_axis', False)}."
    )
    return with_notes(replace(select_spectra(source, 1, source.count), axis=first[0].astype(float)), note)


def _begins_with_axis(rows: Array) -> bool:
    first = rows[0].astype(float)
    others = rows[1:]
    # The axis beside a single spectrum may be rounded, so it need not be smooth.
    if len(others) == 1 and len(first) >= 16 and not is_monotonic(others[0]):
        return bool(is_axis_beside(first, others))
    return is_calibration(first, others)
