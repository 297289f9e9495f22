"""Make a `Source` from values in memory, and narrow one to some of its spectra or bands."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.resampling import bands_within
from ossmf.errors import InputError

from .read_options import spell_option
from .spectra import Description, Source


def description_of(source: Description) -> dict[str, Any]:
    """Return the fields of `Description` as keyword arguments."""
    return {field.name: getattr(source, field.name) for field in fields(Description)}


def source_from_array(values: Array, **description: Any) -> Source:
    """Return a source of the (n, bands) array `values`, with the given fields of `Description`."""
    count, bands = values.shape
    return Source(count=count, bands=bands, read=lambda start, stop: values[start:stop].copy(), **description)


def with_notes(source: Source, *notes: str) -> Source:
    return replace(source, notes=(*source.notes, *notes))


def select_spectra(source: Source, first: int, end: int) -> Source:
    """Return a source of the spectra from `first` up to, but not including, `end`."""
    return replace(
        source,
        count=end - first,
        read=lambda start, stop: source.read(first + start, min(first + stop, end)),
        coords=None if source.coords is None else source.coords[first:end],
        labels=source.labels and source.labels[first:end],
        grid=None,
    )


def select_bands(source: Source, band_range: tuple[float, float]) -> Source:
    """Return a source of the bands within the range. Without an axis, the range counts bands from 0."""
    low, high = sorted(band_range)
    axis = np.arange(source.bands, dtype=float) if source.axis is None else source.axis
    kept_bands = bands_within(axis, band_range)
    if not len(kept_bands):
        raise InputError(
            f"no band lies within {spell_option('band_range')} {low:g} to {high:g}: "
            f"the {'bands are numbered' if source.axis is None else 'axis runs'} from {axis[0]:g} to {axis[-1]:g}"
        )
    # A block of a few bands has many rows, so the full spectra are still read in their own smaller blocks.
    block_rows = source.block_rows

    def read(start: int, stop: int) -> Array:
        stop = min(stop, source.count)
        block_starts = range(start, max(stop, start + 1), block_rows)
        return np.concatenate(
            [source.read(first, min(first + block_rows, stop)).take(kept_bands, axis=1) for first in block_starts]
        )

    narrowed = replace(source, axis=axis[kept_bands], bands=len(kept_bands), read=read)
    return with_notes(narrowed, f"Kept the {len(kept_bands)} of {source.bands} bands from {low:g} to {high:g}.")
