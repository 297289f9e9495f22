"""Find the spectra, and what belongs to them, among the named arrays of a NumPy, MATLAB or HDF5 file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...errors import InputError
from ..choices import Choices, ambiguous_orientation, option
from ..evidence import SAMPLE, doubt_about_rows, is_monotonic, raster
from ..names import names_axis, unit_in
from ..spectra import Source
from .cubes import Stored, cube_source

DOMINANT = 3  # an array this many times larger than any other is taken to be the spectra
LONGEST_VECTOR = 2**22


@dataclass(frozen=True)
class Variable:
    stored: Stored
    flipped: bool = False  # stored in Fortran order, so with its dimensions reversed
    unit: str | None = None
    no_data: Sequence[float] = ()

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

    def load(self, most: int | None = None) -> Array:
        array = self.stored[(slice(most),) * len(self.shape)]
        return array.T if self.flipped else array


def from_variables(variables: dict[str, Variable], choices: Choices, format: str, by_rows: bool = True) -> Source:
    """`by_rows` says that the format's users keep spectra in rows, so that doubt is a note and not an error."""
    notes: list[str] = []
    name = _choose(variables, choices.variable, notes)
    chosen = variables[name]
    others = {key: other for key, other in variables.items() if key != name and 0 < other.size <= LONGEST_VECTOR}
    # Arrays in the same group or struct come last, so that they win over namesakes elsewhere.
    near = sorted(others, key=lambda key: key.rpartition("/")[0] == name.rpartition("/")[0])
    beside = {key.rpartition("/")[2].lower(): others[key] for key in near}
    if not chosen.size or not 1 <= len(chosen.shape) <= 3:
        raise InputError(f"expected a table or a cube of spectra, not shape {chosen.shape}")
    if len(chosen.shape) == 1:
        chosen = Variable(chosen.load()[None], no_data=chosen.no_data)
    axes = {} if choices.has_axis is False else _axes(beside)
    band = _band_dimension(chosen, beside, axes, choices, by_rows, notes)
    order = [*(i for i in range(len(chosen.shape)) if i != band), band]
    bands = chosen.shape[band]
    told = _places(beside, chosen.size // bands, bands, by_rows)
    if key := next((key for key in axes if len(axes[key]) == bands), None):
        told |= {"axis": axes[key], "axis_unit": beside[key].unit or unit_in(key.replace("_", " "))}
        told["axis_unit"] = "".join(_texts(beside.get("axis_unit"))[:1]) or told["axis_unit"]
        notes += [f"The axis is {key!r}."] * (key != "axis")
    if chosen.no_data:
        notes.append(f"The no-data value {chosen.no_data[0]:g} is read as missing.")
    stored_order = [len(order) - 1 - i for i in order] if chosen.flipped else order
    return cube_source(chosen.stored, stored_order, chosen.no_data, format=format, notes=notes, **told)


def _choose(variables: dict[str, Variable], wanted: str | None, notes: list[str]) -> str:
    real = {name: variable for name, variable in variables.items() if variable.is_real}
    ranked = sorted(real, key=lambda name: -real[name].size)
    listed = ", ".join(f"{name} ({' x '.join(map(str, real[name].shape))})" for name in ranked[:12])
    if not real:
        raise InputError("it holds no array of real numbers")
    if wanted is not None and list(real) != [""]:
        if (name := wanted.strip("/")) in real or (name := wanted.replace(".", "/")) in real:
            return name
        raise InputError(f"{option('variable', wanted)} names no array of real numbers; there are {listed}")
    tables = [name for name in ranked if real[name].rank > 1 and name != "coords"]
    tables = tables or [name for name in ranked if real[name].size > 1 and not names_axis(name)] or ranked
    if len(tables) > 1:
        largest, second = (real[name].size for name in tables[:2])
        if "Y" in tables and DOMINANT * real["Y"].size > largest:
            tables.insert(0, "Y")
        elif largest < DOMINANT * second:
            raise InputError(f"several arrays could be the spectra: {listed}. Choose one with {option('variable')}")
        notes.append(f"The spectra were taken from {tables[0]!r}, among {listed}; {option('variable')} picks another.")
    return tables[0]


def _axes(beside: dict[str, Variable]) -> dict[str, Array]:
    """The vectors that may be the axis, those that are named like one first."""
    found = {}
    for key in sorted(beside, key=lambda key: (key != "axis", not names_axis(key))):
        if beside[key].is_real and beside[key].rank == 1 and (names_axis(key) or key in ("x", "w", "xdata")):
            vector = beside[key].load().ravel().astype(float)
            if key == "axis" or (is_monotonic(vector) and (names_axis(key) or "y" not in beside)):
                found[key] = vector
    return found


def _band_dimension(
    chosen: Variable,
    beside: dict[str, Variable],
    axes: dict[str, Array],
    choices: Choices,
    by_rows: bool,
    notes: list[str],
) -> int:
    shape, last = chosen.shape, len(chosen.shape) - 1
    if choices.orientation in ("rows", "columns"):
        return last if choices.orientation == "rows" else 0
    for key, axis in axes.items():
        fits = [i for i, size in enumerate(shape) if size == len(axis)]
        if fits and last not in fits and names_axis(key):
            notes.append(f"The bands run along dimension {fits[0] + 1} of {len(shape)}, which is as long as {key!r}.")
            return fits[0]
        if last in fits:
            return last
    other_way = option("orientation", "columns")
    if last == 2:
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
    doubt = doubt_about_rows(chosen.load(SAMPLE), shape[0], shape[1])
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
        if len(given_names := _texts(beside.get("coord_names"))) == coords.shape[1]:
            names = given_names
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
            told["labels"] = _texts(each[key])
    return told


def _texts(variable: Variable | None) -> list[str]:
    texts = np.ravel(variable.load()).tolist() if variable and not variable.is_real else []
    return [text.decode(errors="replace") if isinstance(text, bytes) else str(text) for text in texts]
