"""The array type, and the one place where a caller's spectra become a block."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError

Array: TypeAlias = np.ndarray[Any, Any]


def as_numbers(values: ArrayLike, what: str) -> Array:
    """Return `values` as an array of real numbers, in their own type where they have one."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
        if array.dtype.kind in "Ob":
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers in rows of equal length: {error}") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{what} must be real numbers, not {array.dtype}")
    return array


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
