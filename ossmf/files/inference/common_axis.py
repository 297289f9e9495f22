"""Putting spectra from several files, or from several parts of one, on one axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.resampling import resampled
from ossmf.errors import InputError
from ossmf.files.read_options import option
from ossmf.files.sources import in_memory
from ossmf.files.spectra import Source

from . import channels
from .from_names import are_other_units
from .from_numbers import raster

LEAST_SHARED = 0.25  # of the first axis; less than that suggests another unit


def axis_difference(source: Source, first: Source) -> str | None:
    if source.bands != first.bands:
        return f"it has {source.bands} bands, not {first.bands}"
    if source.axis is None or first.axis is None:
        return None if source.axis is first.axis else "only one of the two has an axis"
    # Rounding in an export may move the axis by a small part of a band; a recalibration moves it further.
    apart = np.abs(source.axis - first.axis)
    if apart.max() > 0.05 * np.ptp(first.axis) / first.bands:
        band = int(apart.argmax())
        return f"its axis has {source.axis[band]:g} in place of {first.axis[band]:g}"
    return None


class Shared:
    """The bands of the first source's axis that all the others have too."""

    def __init__(self, first: Source, *, resample: bool) -> None:
        self._first, self._resample = first, resample
        self.bands = np.ones(first.bands, bool)
        self._moved = 0

    def admit(self, source: Source) -> str | None:
        """Returns why it cannot be, if so."""
        first = self._first
        if source.channel and first.channel and channels.plain(source.channel) != channels.plain(first.channel):
            return f"it holds {source.channel!r}, not {first.channel!r}"
        why = axis_difference(source, first)
        if why is None or source.axis is None or first.axis is None:
            return why
        if are_other_units(source.axis_unit, first.axis_unit):
            return f"its axis is in {source.axis_unit}, not {first.axis_unit}"
        if not self._resample:
            return f"{why}; {option('resample', True)} would interpolate between their axes"
        if len(np.unique(source.axis)) < source.bands:
            return f"{why}, and an axis that repeats a value cannot be interpolated"
        covered = np.isfinite(resampled(np.ones((1, source.bands)), axis=source.axis, onto=first.axis)[0])
        if (self.bands & covered).mean() < LEAST_SHARED:
            return f"its axis runs from {source.axis[0]:g} to {source.axis[-1]:g}, which leaves too little in common"
        self.bands &= covered
        self._moved += 1
        return None

    @property
    def axis(self) -> Array | None:
        return None if self._first.axis is None else self._first.axis[self.bands]

    @property
    def notes(self) -> list[str]:
        cut = f", of which {(~self.bands).sum()} bands were left out since some lack them" * (not self.bands.all())
        return [f"{self._moved} of them were interpolated onto the first one's axis{cut}."] * (self._moved > 0)

    def values(self, source: Source, start: int, stop: int) -> Array:
        """Of a source that has been admitted, on all of the first one's axis."""
        values = source.read(start, stop)
        if source.axis is None or self._first.axis is None or not axis_difference(source, self._first):
            return values
        return resampled(values, axis=source.axis, onto=self._first.axis)


def concatenated(parts: Sequence[Source], names: Sequence[str], *, resample: bool | None, **told: Any) -> Source:
    """The parts of one file, each with a name for messages."""
    first, shared = parts[0], Shared(parts[0], resample=bool(resample))
    for part, name in zip(parts, names, strict=True):
        if why := shared.admit(part):
            raise InputError(f"its spectra must share one axis, and {name} does not go with {names[0]}: {why}")
    values = np.concatenate([shared.values(part, 0, part.count) for part in parts])
    found: dict[str, Any] = {"format": first.format, "axis_unit": first.axis_unit, "channel": first.channel}
    if all(part.coords is not None and part.coord_names == first.coord_names for part in parts):
        coords = np.concatenate([part.coords for part in parts if part.coords is not None])
        found |= {"coords": coords, "coord_names": first.coord_names, "grid": raster(coords)}
    if any(part.labels for part in parts):
        found["labels"] = [label for part in parts for label in part.labels or [""] * part.count]
    notes = [*told.pop("notes", ()), *first.notes, *shared.notes]
    if "coords" not in found and any(part.coords is not None for part in parts):
        notes.append("Positions were left out, since not all the spectra have the same kind.")
    return in_memory(
        values if shared.bands.all() else values[:, shared.bands], axis=shared.axis, notes=notes, **found | told
    )
