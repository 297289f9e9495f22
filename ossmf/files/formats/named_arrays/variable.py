"""One named array of a NumPy, MATLAB, HDF5 or netCDF file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ossmf.core.arrays import Array
from ossmf.files.formats.cubes import Stored

_NO_DATA = ("_FillValue", "missing_value", "Data_Ignore_Value")


@dataclass(frozen=True)
class Variable:
    stored: Stored
    flipped: bool = False  # stored in Fortran order, so with its dimensions reversed
    unit: str | None = None
    no_data: Sequence[float] = ()
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: Sequence[str] = ()  # the names of the variables that are their scales

    @classmethod
    def with_attributes(
        cls, stored: Stored, attributes: Mapping[str, Any], *, flipped: bool = False, dimensions: Sequence[str] = ()
    ) -> "Variable":
        given = [np.ravel(attributes[key]) for key in _NO_DATA if key in attributes]
        no_data = [float(value) for values in given if values.dtype.kind in "fiu" for value in values]
        unit = as_text(attributes.get("units")) or as_text(attributes.get("unit"))
        return cls(stored, flipped, unit=unit, no_data=no_data, attributes=attributes, dimensions=dimensions)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape[:: -1 if self.flipped else 1]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_real(self) -> bool:
        return self.stored.dtype.kind in "fiu"

    @property
    def rank(self) -> int:
        return sum(size > 1 for size in self.shape)

    @property
    def is_coloured(self) -> bool:
        """Whether it has the shape of a picture in three or four colours."""
        sides = [size for size in self.shape if size > 1]
        return len(sides) == 3 and any(sides[end] in (3, 4) and min(np.delete(sides, end)) > 8 for end in (0, 2))

    @property
    def is_picture(self) -> bool:
        """In bytes of colour, or marked as one."""
        is_marked = as_text(self.attributes.get("CLASS")) == "IMAGE"
        return is_marked or (self.is_coloured and self.stored.dtype.itemsize == 1)

    def load(self, most: int | None = None) -> Array:
        array = self.stored[(slice(most),) * len(self.shape)]
        return array.T if self.flipped else array

    def vector(self) -> Array:
        return np.ravel(self.load()).astype(float)

    def texts(self) -> list[str]:
        return [] if self.is_real else [as_text(text) or "" for text in np.ravel(self.load()).tolist()]


def as_text(value: object) -> str | None:
    return value.decode(errors="replace") if isinstance(value, bytes) else value if isinstance(value, str) else None
