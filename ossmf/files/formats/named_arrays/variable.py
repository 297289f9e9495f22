"""One named array of a NumPy, MATLAB, HDF5 or netCDF file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ossmf.core.arrays import Array
from ossmf.files.formats.cubes import SliceableArray

_NO_DATA_ATTRIBUTES = ("_FillValue", "missing_value", "Data_Ignore_Value")


@dataclass(frozen=True)
class Variable:
    """A named array, with what its file says about it."""

    stored: SliceableArray
    # An array in Fortran order is stored with its dimensions reversed.
    is_fortran_order: bool = False
    unit: str | None = None
    # These values stand for missing ones.
    no_data: Sequence[float] = ()
    attributes: Mapping[str, Any] = field(default_factory=dict)
    # Each dimension may name the variable that is its scale.
    dimensions: Sequence[str] = ()

    @classmethod
    def with_attributes(
        cls,
        stored: SliceableArray,
        attributes: Mapping[str, Any],
        *,
        is_fortran_order: bool = False,
        dimensions: Sequence[str] = (),
    ) -> "Variable":
        """Make a variable whose unit and no-data values come from its attributes in the file."""
        declared = [np.ravel(attributes[key]) for key in _NO_DATA_ATTRIBUTES if key in attributes]
        no_data = [float(value) for values in declared if values.dtype.kind in "fiu" for value in values]
        unit = as_text(attributes.get("units")) or as_text(attributes.get("unit"))
        return cls(stored, is_fortran_order, unit=unit, no_data=no_data, attributes=attributes, dimensions=dimensions)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape[:: -1 if self.is_fortran_order else 1]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_real(self) -> bool:
        return self.stored.dtype.kind in "fiu"

    @property
    def rank(self) -> int:
        """The rank counts only the dimensions that are longer than one."""
        return sum(size > 1 for size in self.shape)

    @property
    def is_coloured(self) -> bool:
        """A coloured array has the shape of a picture in three or four colours."""
        sides = [size for size in self.shape if size > 1]
        return len(sides) == 3 and any(sides[end] in (3, 4) and min(np.delete(sides, end)) > 8 for end in (0, 2))

    @property
    def is_picture(self) -> bool:
        """A picture holds bytes of colour, or is marked as an image."""
        is_marked = as_text(self.attributes.get("CLASS")) == "IMAGE"
        return is_marked or (self.is_coloured and self.stored.dtype.itemsize == 1)

    def load(self, max_length: int | None = None) -> Array:
        """Return the values in the shape `shape`, with at most `max_length` along each dimension."""
        array = self.stored[(slice(max_length),) * len(self.shape)]
        return array.T if self.is_fortran_order else array

    def vector(self) -> Array:
        return np.ravel(self.load()).astype(float)

    def texts(self) -> list[str]:
        return [] if self.is_real else [as_text(text) or "" for text in np.ravel(self.load()).tolist()]


def as_text(value: object) -> str | None:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str) else None
