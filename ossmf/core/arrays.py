"""The array type, and the one place where a caller's spectra become a block."""

import sys
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ossmf.errors import InputError

Array: TypeAlias = np.ndarray[Any, Any]


def as_numbers(values: ArrayLike, what: str) -> Array:
    """Return `values` as an array of real numbers, in their own type where they have one. Errors call them `what`."""
    if hasattr(values, "toarray"):
        raise InputError(f"{what} must be a dense array, not a sparse one: use .toarray()")
    try:
        array = np.asarray(_fill_masked(values))
        if array.dtype.kind in "Ob":
            array = _as_floats(array)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers in rows of equal length: {error}") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{what} must be real numbers, not {array.dtype}")
    return array


def _fill_masked(values: Any) -> Any:
    """Return the values with NaN for those that are masked, in an array or in the rows of a list."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    if isinstance(values, list | tuple) and not {np.ma.MaskedArray, type(np.ma.masked)}.isdisjoint(map(type, values)):
        return [_fill_masked(row) for row in values]
    return values


def _as_floats(objects: Array) -> Array:
    # The NA of pandas has no value as a float. It can occur only if pandas has been imported.
    pandas = sys.modules.get("pandas")
    return (np.where(pandas.isna(objects), np.nan, objects) if pandas else objects).astype(float)


def column_names(spectra: object) -> list[str]:
    """Return the names of a DataFrame's columns, or of a Series' entries. Anything else has none."""
    index = getattr(spectra, "index", None) if hasattr(spectra, "iloc") else None
    names = getattr(spectra, "columns", index)
    return [] if names is None else [str(name) for name in names]


def check_column_order(earlier: list[str], names: list[str]) -> None:
    """Raise InputError if a column has changed its place, since bands are identified by their place."""
    if names == earlier:
        return
    places = {name: place for place, name in enumerate(earlier)}
    for place, name in enumerate(names):
        if name in places and earlier[place : place + 1] != [name]:
            raise InputError(
                f"the columns are in another order than before: {name!r} is number {place + 1}, "
                f"and was number {places[name] + 1}"
            )


def as_block(spectra: ArrayLike, bands: int | None = None) -> Array:
    """Return one spectrum or several as a (n, bands) array."""
    block = as_numbers(spectra, "spectra")
    if block.ndim not in (1, 2):
        raise InputError(f"spectra must have shape (bands,) or (n, bands), not {block.shape}")
    if block.ndim == 1:
        block = block[None]
    if bands is not None and block.shape[1] != bands:
        raise InputError(f"expected spectra of {bands} bands, got {block.shape[1]} bands")
    return block
