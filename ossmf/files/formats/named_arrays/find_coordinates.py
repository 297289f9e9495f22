"""Find the coordinates, the grid and the labels of spectra among a file's other arrays.

`chosen` is the array of spectra, and `siblings` holds the file's other arrays, as `assemble` gathers them.
"""

import math
import re
from typing import Any

import numpy as np

from ossmf.files.formats.dimension_scales import DimensionScale
from ossmf.files.inference.from_numbers import raster_grid

from .variable import Variable


def coordinates_and_labels(
    siblings: dict[str, Variable], *, count: int, bands: int, expects_rows: bool
) -> dict[str, Any]:
    """Return the coordinates, grid and labels that other arrays give for `count` spectra."""
    description: dict[str, Any] = {}
    per_spectrum = {key: other for key, other in siblings.items() if other.size == count and other.rank <= 1}
    keys = [
        key
        for key in ("x", "y", "z", "time", "t")
        if key in per_spectrum and per_spectrum[key].is_real and count != bands
    ]
    if (stated_coords := siblings.get("coords")) and stated_coords.is_real and stated_coords.shape[:1] == (count,):
        coords = stated_coords.load().reshape(count, -1).astype(float)
        names = ("x", "y", "z") if coords.shape[1] in (2, 3) else [f"coord_{i + 1}" for i in range(coords.shape[1])]
        if "coord_names" in siblings and len(siblings["coord_names"].texts()) == coords.shape[1]:
            names = siblings["coord_names"].texts()
        description = {"coords": coords, "coord_names": tuple(names[: coords.shape[1]]), "grid": raster_grid(coords)}
    elif keys and keys != ["y"]:
        coords = np.column_stack([per_spectrum[key].load().ravel().astype(float) for key in keys])
        description = {"coords": coords, "coord_names": tuple(keys), "grid": raster_grid(coords)}
    if (grid := stated_grid(siblings)) and math.prod(grid) == count and not description.get("grid"):
        if expects_rows:
            description["grid"] = grid
        elif not description:
            # MATLAB unfolds an image column by column.
            description = {
                "coords": np.column_stack(np.divmod(np.arange(count, dtype=float), grid[0])),
                "coord_names": ("x", "y"),
            }
    for key in ("labels", "names"):
        if key in per_spectrum and not per_spectrum[key].is_real:
            description["labels"] = per_spectrum[key].texts()
    return description


def outer_scales(chosen: Variable, outer: list[int], siblings: dict[str, Variable]) -> list[DimensionScale]:
    """Return the scales that the file ties to a cube's outer dimensions, or else vectors x and y that fit them."""
    default_names = [*(f"dimension {i + 1}" for i in outer[:-3]), *["z", "y", "x"][-len(outer) :]]
    sizes = [chosen.shape[i] for i in outer]
    if [siblings[key].size if key in siblings else 0 for key in "xy"] == sizes and sizes[0] != sizes[1]:
        default_names = ["x", "y"]
    scales = []
    for i, name in zip(outer, default_names, strict=True):
        declared_name = chosen.dimensions[i] if i < len(chosen.dimensions) else ""
        similarly_named = (other for key, other in siblings.items() if re.fullmatch(rf"(\w+_)?{name}(_pos\w*)?", key))
        if declared_name:
            variable = siblings.get(declared_name.lower())
        else:
            variable = siblings.get(name) or next(similarly_named, None)
        if variable and variable.is_real and variable.rank <= 1 and variable.size == chosen.shape[i]:
            scales.append(DimensionScale(declared_name or name, variable.vector()))
        else:
            scales.append(DimensionScale(name))
    return scales


def stated_grid(siblings: dict[str, Variable]) -> tuple[int, int] | None:
    """Return the (rows, columns) of the image, if other arrays state them."""
    for keys in ("shape",), ("nrow", "ncol"), ("rows", "cols"), ("h", "w"):
        if all(key in siblings and siblings[key].is_real and siblings[key].size <= 2 for key in keys):
            sizes = np.concatenate([siblings[key].load().ravel() for key in keys])
            if len(sizes) == 2 and ((sizes >= 1) & (sizes % 1 == 0)).all():
                return int(sizes[0]), int(sizes[1])
    return None
