"""Read the spectra of a table or a cube in bounded memory, however its dimensions are stored."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.spectra import Source

from .dimension_scales import MAX_PIXELS_WITH_COORDS, DimensionScale, coordinates_from_scales, pixel_coordinates

# An array is read in tiles of at most about this size.
TILE_BYTES = 2**26
# Deflate cannot shrink data by more than about 1030 times.
MAX_DEFLATE_RATIO = 1100


class SliceableArray(Protocol):
    """An array that can be read a slice at a time, such as an ndarray, an HDF5 dataset or a `FileArray`."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __getitem__(self, where: tuple[slice, ...], /) -> Array: ...


@dataclass(frozen=True)
class FileArray:
    """An array in C order within a file. It is mapped a window at a time, so that no page stays resident."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __post_init__(self) -> None:
        needed = self.offset + math.prod(self.shape) * self.dtype.itemsize
        size = self.path.stat().st_size
        if min((self.offset, *self.shape)) < 0 or needed > size:
            raise InputError(
                f"it is truncated, or its header is wrong: {' x '.join(map(str, self.shape))} values of "
                f"{self.dtype.name} need {needed} bytes, and {self.path.name} has {size}"
            )

    def __getitem__(self, where: tuple[slice, ...]) -> Array:
        spans = [range(size)[part] for part, size in zip(where, self.shape, strict=True)]
        out = np.empty([len(span) for span in spans], self.dtype)
        plane_bytes = math.prod(self.shape[1:]) * self.dtype.itemsize
        planes_per_window = max(TILE_BYTES // 4 // plane_bytes, 1)
        for first in range(0, len(out), planes_per_window):
            shape = (min(planes_per_window, len(out) - first), *self.shape[1:])
            window = np.memmap(self.path, self.dtype, "r", self.offset + spans[0][first] * plane_bytes, shape)
            out[first : first + planes_per_window] = window[(slice(None), *where[1:])]
        return out


@dataclass(frozen=True)
class SqueezedArray:
    """A view of an array without some of its dimensions of length one."""

    array: SliceableArray
    kept_dimensions: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape[i] for i in self.kept_dimensions)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype

    def __getitem__(self, where: tuple[slice, ...]) -> Array:
        parts = dict(zip(self.kept_dimensions, where, strict=True))
        values = self.array[tuple(parts.get(i, slice(None)) for i in range(len(self.array.shape)))]
        return values.reshape([values.shape[i] for i in self.kept_dimensions])


def array_source(
    array: SliceableArray,
    band_dimension: int,
    scales: Sequence[DimensionScale],
    no_data: Sequence[float] = (),
    **description: Any,
) -> Source:
    """Return a source of an array that has a scale for each dimension, and its bands along `band_dimension`.

    An array of more than three dimensions is loaded whole.
    """
    outer = [i for i, size in enumerate(array.shape) if i != band_dimension and size > 1]
    sizes = [array.shape[i] for i in outer]
    bands = array.shape[band_dimension]
    coordinates = coordinates_from_scales([scales[i] for i in outer], sizes)
    axis = scales[band_dimension]
    description = {"axis": axis.values, "axis_unit": axis.unit} | coordinates | description
    kept = sorted([*outer, band_dimension])
    squeezed = SqueezedArray(array, tuple(kept))
    order = [kept.index(i) for i in (*outer, band_dimension)]
    if len(outer) in (1, 2):
        return cube_source(squeezed, order, no_data, **description)
    table = squeezed[(slice(None),) * len(kept)].transpose(order).reshape(-1, bands)
    return cube_source(table, (0, 1), no_data, **description)


def cube_source(
    array: SliceableArray,
    order: Sequence[int],
    no_data: Sequence[float] = (),
    bad_bands: Array | None = None,
    **description: Any,
) -> Source:
    """Return a source that reads a table or a cube one tile at a time.

    `order` says which dimensions of `array` are (spectrum, band), or (row, column, band). The values in `no_data` and
    the bands in the mask `bad_bands` are read as NaN.
    """
    *outer, bands = (array.shape[dimension] for dimension in order)
    count = math.prod(outer)
    columns = math.prod(outer[1:])
    if not count * bands:
        raise InputError("it holds no spectra")
    float_type = np.dtype(np.float32 if np.can_cast(array.dtype, np.float32) else np.float64)
    tile_spectra = max(TILE_BYTES // (bands * array.dtype.itemsize), 1)
    # A tile is either whole rows of the image, or a part of one row.
    tile_rows = max(tile_spectra // columns, 1)
    tile_columns = min(tile_spectra, columns)

    @functools.lru_cache(1)
    def read_tile(row: int, column: int) -> Array:
        parts = [*(slice(row, row + tile_rows), slice(column, column + tile_columns))[: len(outer)], slice(None)]
        where = tuple(parts[order.index(dimension)] for dimension in range(len(order)))
        return array[where].transpose(order).reshape(-1, bands)

    def read(start: int, stop: int) -> Array:
        out = np.empty((max(min(stop, count) - start, 0), bands), float_type)
        done = 0
        while done < len(out):
            row, column = divmod(start + done, columns)
            row -= row % tile_rows
            column -= column % tile_columns
            part = read_tile(row, column)[start + done - row * columns - column :][: len(out) - done]
            filled = out[done : done + len(part)]
            filled[:] = part
            for value in no_data:
                filled[filled == float_type.type(value)] = np.nan
            done += len(part)
        if bad_bands is not None:
            out[:, bad_bands] = np.nan
        return out

    if len(outer) == 2:
        description["grid"] = (outer[0], outer[1])
    if description.get("grid") and description.get("coords") is None:
        if count <= MAX_PIXELS_WITH_COORDS:
            description |= {"coords": pixel_coordinates(*description["grid"]), "coord_names": ("x", "y")}
        else:
            description["notes"] = [
                *description.get("notes", ()),
                "The image has too many pixels to list their coordinates.",
            ]
    return Source(count=count, bands=bands, read=read, **description)
