"""Name components after the closest known spectra."""

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.comparison import angles
from ossmf.core.screening.faults import missing
from ossmf.errors import InputError
from ossmf.files.spectra import Spectra

from .findings import Match

LEAST_OVERLAP = 0.25  # of the bands


class Reference:
    """Known spectra, put on the data's axis. Making one checks that this can be done."""

    def __init__(self, known: Spectra, axis: Array | None, bands: int) -> None:
        values = np.where(missing(known.values.astype(float)), np.nan, known.values)
        self._names = list(known.labels or (f"reference {i + 1}" for i in range(len(values))))
        if axis is not None and known.axis is not None and not np.array_equal(axis, known.axis):
            order = np.argsort(known.axis)
            values = np.array([np.interp(axis, known.axis[order], row[order], np.nan, np.nan) for row in values])
            if np.isfinite(values).any(axis=0).mean() < LEAST_OVERLAP:
                raise InputError(
                    f"the reference covers {known.axis.min():g} to {known.axis.max():g} and the spectra "
                    f"{axis.min():g} to {axis.max():g}, which is too little in common: are the units the same?"
                )
        elif values.shape[1] != bands:
            raise InputError(
                f"the reference has {values.shape[1]} bands and the spectra {bands}; to be compared, both need an axis"
            )
        self._values = values
        self._usable = [
            i for i, row in enumerate(values) if np.isfinite(row).mean() >= LEAST_OVERLAP and np.nansum(row**2)
        ]
        if not self._usable:
            raise InputError("the reference holds no usable spectrum")

    def matches(self, components: Array) -> list[Match]:
        known = [np.isfinite(self._values[i]) for i in self._usable]
        apart = np.hstack(
            [angles(components[:, on], self._values[i, on][None]) for i, on in zip(self._usable, known, strict=True)]
        )
        found = []
        for component, row in zip(components, apart, strict=True):
            closest = self._usable[int(row.argmin())]
            spectrum = self._values[closest]
            scale = np.nansum(spectrum * component) / np.nansum(spectrum**2)
            found.append(Match(self._names[closest], float(row.min()), scale * spectrum))
        return found
