"""Name components after the closest of the reference spectra that `--reference` gives."""

import numpy as np

from ossmf.core.accuracy_metrics import spectral_angles
from ossmf.core.arrays import Array
from ossmf.core.screening.faults import find_missing
from ossmf.errors import InputError
from ossmf.files.spectra import Spectra

from .report_content import ReferenceMatch

# A reference spectrum must cover at least this share of the data's bands.
MIN_OVERLAP = 0.25


class ReferenceLibrary:
    """Reference spectra on the data's axis. The constructor raises an InputError if they cannot be put on it."""

    def __init__(self, spectra: Spectra, axis: Array | None, bands: int) -> None:
        values = np.where(find_missing(spectra.values.astype(float)), np.nan, spectra.values)
        self._names = list(spectra.labels or (f"reference {i + 1}" for i in range(len(values))))
        if axis is not None and spectra.axis is not None and not np.array_equal(axis, spectra.axis):
            order = np.argsort(spectra.axis)
            values = np.array(
                [np.interp(axis, spectra.axis[order], row[order], left=np.nan, right=np.nan) for row in values]
            )
            if np.isfinite(values).any(axis=0).mean() < MIN_OVERLAP:
                raise InputError(
                    f"the reference covers {spectra.axis.min():g} to {spectra.axis.max():g} and the spectra "
                    f"{axis.min():g} to {axis.max():g}, which is too little in common: are the units the same?"
                )
        elif values.shape[1] != bands:
            raise InputError(
                f"the reference has {values.shape[1]} bands and the spectra {bands}; to be compared, both need an axis"
            )
        self._values = values
        self._usable_rows = [
            i for i, row in enumerate(values) if np.isfinite(row).mean() >= MIN_OVERLAP and np.nansum(row**2)
        ]
        if not self._usable_rows:
            raise InputError("the reference holds no usable spectrum")

    def match(self, components: Array) -> list[ReferenceMatch]:
        """Find the closest reference spectrum to each component."""
        degrees = np.hstack([self._angles_to(row, components) for row in self._usable_rows])
        matches = []
        for component, to_each_reference in zip(components, degrees, strict=True):
            closest = self._usable_rows[int(to_each_reference.argmin())]
            spectrum = self._values[closest]
            scale = np.nansum(spectrum * component) / np.nansum(spectrum**2)
            matches.append(ReferenceMatch(self._names[closest], float(to_each_reference.min()), scale * spectrum))
        return matches

    def _angles_to(self, row: int, components: Array) -> Array:
        """Return the (K, 1) angles between the components and one reference spectrum, over the bands that it covers."""
        covered = np.isfinite(self._values[row])
        return spectral_angles(components[:, covered], self._values[row, covered][None])
