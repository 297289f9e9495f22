"""Read the dataset objects of Eigenvector's toolboxes for MATLAB, which WITec also exports.

Beside `data` stands `axisscale`, a cell with a row for each dimension: its values, and then its name or unit. An
image's pixels are unfolded, and `imagesize` and `imageaxisscale` describe them, the fastest dimension first.
"""

import math
from typing import Any

from ossmf.files.formats.cubes import array_source
from ossmf.files.formats.dimension_scales import DimensionScale, coordinates_from_scales
from ossmf.files.read_options import ReadOptions
from ossmf.files.spectra import Source

from .variable import Variable


def from_dataset_object(
    variables: dict[str, Variable], name: str, options: ReadOptions, *, format: str, notes: list[str]
) -> Source | None:
    """Return the spectra, or None if `name` is not the data of a dataset object."""
    owner, _, field = name.rpartition("/")
    fields = {
        key.removeprefix(f"{owner}/"): variable for key, variable in variables.items() if key.startswith(f"{owner}/")
    }
    data = variables[name]
    if field != "data" or not (data.size and any(key.startswith("axisscale/") for key in fields)):
        return None
    names = [f"dimension {i + 1}" for i in range(len(data.shape))] if len(data.shape) > 2 else ["position"] * 2
    scales = _scales(fields, "axisscale", names, data.shape)
    band_dimension = 0 if options.orientation == "columns" else len(data.shape) - 1
    count = data.size // data.shape[band_dimension]
    description: dict[str, Any] = {}
    sizes = fields["imagesize"].vector().tolist() if "imagesize" in fields and fields["imagesize"].is_real else []
    if 1 < len(sizes) <= 3 and min(sizes) >= 1 and math.prod(sizes) == count and not any(size % 1 for size in sizes):
        sides = [int(size) for size in sizes]
        description = coordinates_from_scales(
            _scales(fields, "imageaxisscale", list("xyz"[: len(sides)]), sides)[::-1], sides[::-1]
        )
    elif len(data.shape) == 2 and scales[1 - band_dimension].values is None:
        description = {"coords": None, "coord_names": ()}
    if band_dimension and "label/1" in fields and len(labels := fields["label/1"].texts()) == count:
        description["labels"] = [label.strip() for label in labels]
    if options.has_axis is False:
        scales[band_dimension] = DimensionScale("")
    return array_source(
        data.load(), band_dimension, scales, format=f"{format}, dataset object", notes=notes, **description
    )


def _scales(fields: dict[str, Variable], cell: str, names: list[str], sizes: Any) -> list[DimensionScale]:
    """Return the scale of each dimension from a cell, whose items are numbered from 1, column by column."""
    scales = []
    for row, (name, size) in enumerate(zip(names, sizes, strict=True), 1):
        values = fields.get(f"{cell}/{row}")
        unit = fields.get(f"{cell}/{row + len(names)}")
        fits = values is not None and values.is_real and values.size == size
        label = "".join(unit.texts()[:1]) if unit else ""
        scales.append(DimensionScale(name, values.vector() if values and fits else None, label or None))
    return scales
