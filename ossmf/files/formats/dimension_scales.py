"""Give each spectrum of an image or a series its coordinates, from the scales of the array's dimensions."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ossmf.core.arrays import Array
from ossmf.files.inference.from_names import spatial_letter
from ossmf.wire.limits import MAX_COORDS

# An image of more pixels than this gets no coordinates, since they would outweigh everything else in memory.
MAX_PIXELS_WITH_COORDS = 2**25


class DimensionScale(NamedTuple):
    """The name of one dimension, with the position of each step along it and their unit if the file gives them."""

    name: str
    values: Array | None = None
    unit: str | None = None


def coordinates_from_scales(scales: Sequence[DimensionScale], sizes: Sequence[int]) -> dict[str, Any]:
    """Return the `coords`, `coord_names` and `grid` of spectra that fill these dimensions, the last one fastest.

    The coordinates x and y come first, or else the fastest dimension does. The result is empty if there are too many
    dimensions or spectra.
    """
    count = math.prod(sizes)
    if not scales or len(scales) > MAX_COORDS or not 0 < count <= MAX_PIXELS_WITH_COORDS:
        return {}
    if len(sizes) == 2 and all(scale.values is None for scale in scales):
        return {"coords": pixel_coordinates(*sizes), "coord_names": ("x", "y"), "grid": (sizes[0], sizes[1])}
    positions = [
        np.arange(size) if scale.values is None else scale.values for scale, size in zip(scales, sizes, strict=True)
    ]
    columns = [column.ravel().astype(float) for column in np.meshgrid(*positions, indexing="ij")]
    order = sorted(range(len(scales)), key=lambda i: (spatial_letter(scales[i].name) or "~", -i))
    return {
        "coords": np.column_stack([columns[i] for i in order]),
        "coord_names": tuple(scales[i].name for i in order),
        "grid": (sizes[0], sizes[1]) if len(sizes) == 2 else None,
    }


def pixel_coordinates(rows: int, columns: int) -> Array:
    """Return the (x, y) of each pixel, line by line. A large image gets the smallest integer type that fits."""
    is_small = rows * columns <= 2**21
    coords = np.empty((rows, columns, 2), float if is_small else np.min_scalar_type(-max(rows, columns)))
    coords[..., 0] = np.arange(columns)
    coords[..., 1] = np.arange(rows)[:, None]
    return coords.reshape(-1, 2)
