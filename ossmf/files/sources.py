"""Make a `Source` from values in memory, and narrow one to some of its spectra or bands."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.resampling import bands_within
from ossmf.errors import InputError

from .read_options import option
from .spectra import Description, Source


def described(source: Description) -> dict[str, Any]:
    return {field.name: getattr(source, field.name) for field in fields(Description)}


def in_memory(values: Array, **description: Any) -> Source:
    count, bands = values.shape
    return Source(count=count, bands=bands, read=lambda start, stop: values[start:stop].copy(), **description)


def noted(source: Source, *notes: str) -> Source:
    return replace(source, notes=(*source.notes, *notes))


def only(source: Source, first: int, end: int) -> Source:
    """Its spectra from `first` up to `end`."""
    return replace(
        source,
        count=end - first,
        read=lambda start, stop: source.read(first + start, min(first + stop, end)),
        coords=None if source.coords is None else source.coords[first:end],
        labels=source.labels and source.labels[first:end],
        grid=None,
    )


def within(source: Source, band_range: tuple[float, float]) -> Source:
    """Without an axis, the range counts bands from 0."""
    low, high = sorted(band_range)
    axis = np.arange(source.bands, dtype=float) if source.axis is None else source.axis
    kept = bands_within(axis, band_range)
    if not len(kept):
        raise InputError(
            f"no band lies within {option('band_range')} {low:g} to {high:g}: "
            f"the {'bands are numbered' if source.axis is None else 'axis runs'} from {axis[0]:g} to {axis[-1]:g}"
        )
    # A block of a few bands has many rows, so the full spectra are still read in their own smaller blocks.
    rows = source.block_rows

    def read(start: int, stop: int) -> Array:
        stop = min(stop, source.count)
        firsts = range(start, max(stop, start + 1), rows)
        return np.concatenate([source.read(at, min(at + rows, stop)).take(kept, axis=1) for at in firsts])

    narrowed = replace(source, axis=axis[kept], bands=len(kept), read=read)
    return noted(narrowed, f"Kept the {len(kept)} of {source.bands} bands from {low:g} to {high:g}.")
