"""Read the spectra of a table or a cube in bounded memory, however its dimensions are stored."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.inference.from_names import letter
from ossmf.files.spectra import Source
from ossmf.wire.limits import MAX_COORDS

TILE_BYTES = 2**26
MOST_PLACED = 2**25  # pixels; the coordinates of more would outweigh everything else in memory
MOST_INFLATED = 1100  # deflate cannot shrink data by more than about 1030 times


class Stored(Protocol):
    """An ndarray, an HDF5 dataset or a `Raw`."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __getitem__(self, where: tuple[slice, ...], /) -> Array: ...


@dataclass(frozen=True)
class Raw:
    """An array in C order within a file. It is mapped a window at a time, so that no page stays resident."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __post_init__(self) -> None:
        needed, size = self.offset + math.prod(self.shape) * self.dtype.itemsize, self.path.stat().st_size
        if min((self.offset, *self.shape)) < 0 or needed > size:
            raise InputError(
                f"it is truncated, or its header is wrong: {' x '.join(map(str, self.shape))} values of "
                f"{self.dtype.name} need {needed} bytes, and {self.path.name} has {size}"
            )

    def __getitem__(self, where: tuple[slice, ...]) -> Array:
        spans = [range(size)[part] for part, size in zip(where, self.shape, strict=True)]
        out = np.empty([len(span) for span in spans], self.dtype)
        plane = math.prod(self.shape[1:]) * self.dtype.itemsize
        step = max(TILE_BYTES // 4 // plane, 1)
        for at in range(0, len(out), step):
            shape = (min(step, len(out) - at), *self.shape[1:])
            window = np.memmap(self.path, self.dtype, "r", self.offset + spans[0][at] * plane, shape)
            out[at : at + step] = window[(slice(None), *where[1:])]
        return out


@dataclass(frozen=True)
class Squeezed:
    """Without some dimensions of length one."""

    whole: Stored
    kept: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.whole.shape[i] for i in self.kept)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.whole.dtype

    def __getitem__(self, where: tuple[slice, ...]) -> Array:
        parts = dict(zip(self.kept, where, strict=True))
        found = self.whole[tuple(parts.get(i, slice(None)) for i in range(len(self.whole.shape)))]
        return found.reshape([found.shape[i] for i in self.kept])


class Scale(NamedTuple):
    """What a file says of one dimension."""

    name: str
    values: Array | None = None
    unit: str | None = None


def placed(scales: Sequence[Scale], sizes: Sequence[int]) -> dict[str, Any]:
    """Coordinates for spectra that fill these dimensions, the last fastest. x and y come first, or else the fastest."""
    count = math.prod(sizes)
    if not scales or len(scales) > MAX_COORDS or not 0 < count <= MOST_PLACED:
        return {}
    if len(sizes) == 2 and all(scale.values is None for scale in scales):
        return {"coords": _pixels(*sizes), "coord_names": ("x", "y"), "grid": (sizes[0], sizes[1])}
    steps = [
        np.arange(size) if scale.values is None else scale.values for scale, size in zip(scales, sizes, strict=True)
    ]
    columns = [column.ravel().astype(float) for column in np.meshgrid(*steps, indexing="ij")]
    order = sorted(range(len(scales)), key=lambda i: (letter(scales[i].name) or "~", -i))
    return {
        "coords": np.column_stack([columns[i] for i in order]),
        "coord_names": tuple(scales[i].name for i in order),
        "grid": (sizes[0], sizes[1]) if len(sizes) == 2 else None,
    }


def array_source(
    stored: Stored, band: int, scales: Sequence[Scale], no_data: Sequence[float] = (), **told: Any
) -> Source:
    """Of any number of dimensions, each with a scale. One of more than three is loaded whole."""
    outer = [i for i, size in enumerate(stored.shape) if i != band and size > 1]
    sizes, bands = [stored.shape[i] for i in outer], stored.shape[band]
    places = placed([scales[i] for i in outer], sizes)
    told = {"axis": scales[band].values, "axis_unit": scales[band].unit} | places | told
    kept = sorted([*outer, band])
    squeezed, order = Squeezed(stored, tuple(kept)), [kept.index(i) for i in (*outer, band)]
    if len(outer) in (1, 2):
        return cube_source(squeezed, order, no_data, **told)
    table = squeezed[(slice(None),) * len(kept)].transpose(order).reshape(-1, bands)
    return cube_source(table, (0, 1), no_data, **told)


def cube_source(
    stored: Stored, order: Sequence[int], no_data: Sequence[float] = (), bad_bands: Array | None = None, **told: Any
) -> Source:
    """`order` says which dimensions of `stored` are (spectrum, band), or (row, column, band)."""
    *outer, bands = (stored.shape[dimension] for dimension in order)
    count, columns = math.prod(outer), math.prod(outer[1:])
    if not count * bands:
        raise InputError("it holds no spectra")
    real = np.dtype(np.float32 if np.can_cast(stored.dtype, np.float32) else np.float64)
    most = max(TILE_BYTES // (bands * stored.dtype.itemsize), 1)
    tall, wide = max(most // columns, 1), min(most, columns)  # a tile is whole rows, or a part of one

    @functools.lru_cache(1)
    def tile(row: int, column: int) -> Array:
        parts = [*(slice(row, row + tall), slice(column, column + wide))[: len(outer)], slice(None)]
        where = tuple(parts[order.index(dimension)] for dimension in range(len(order)))
        return stored[where].transpose(order).reshape(-1, bands)

    def read(start: int, stop: int) -> Array:
        out = np.empty((max(min(stop, count) - start, 0), bands), real)
        done = 0
        while done < len(out):
            row, column = divmod(start + done, columns)
            row, column = row - row % tall, column - column % wide
            part = tile(row, column)[start + done - row * columns - column :][: len(out) - done]
            filled = out[done : done + len(part)]
            filled[:] = part
            for value in no_data:
                filled[filled == real.type(value)] = np.nan
            done += len(part)
        if bad_bands is not None:
            out[:, bad_bands] = np.nan
        return out

    if len(outer) == 2:
        told["grid"] = (outer[0], outer[1])
    if told.get("grid") and told.get("coords") is None:
        if count <= MOST_PLACED:
            told |= {"coords": _pixels(*told["grid"]), "coord_names": ("x", "y")}
        else:
            told["notes"] = [*told.get("notes", ()), "The image has too many pixels to list their coordinates."]
    return Source(count=count, bands=bands, read=read, **told)


def _pixels(rows: int, columns: int) -> Array:
    small = rows * columns <= 2**21
    places = np.empty((rows, columns, 2), float if small else np.min_scalar_type(-max(rows, columns)))
    places[..., 0], places[..., 1] = np.arange(columns), np.arange(rows)[:, None]
    return places.reshape(-1, 2)
