"""Simulate the faults of real spectra, such as cosmic spikes and dark frames."""

from dataclasses import dataclass

import numpy as np

from ossmf.core.arrays import Array

NO_DATA = -9999.0


@dataclass(frozen=True)
class Faults:
    """How often each fault occurs.

    Each float is the share of the spectra that have that fault, and no spectrum has two. A `dark` spectrum is noise
    alone, and a `missing` one has a few NaN. `dead_bands` is the number of bands that always read zero.
    """

    spikes: float = 0.0
    dark: float = 0.0
    zeros: float = 0.0
    saturated: float = 0.0
    missing: float = 0.0
    no_data: float = 0.0
    dead_bands: int = 0

    @property
    def shares(self) -> list[float]:
        return [self.spikes, self.dark, self.zeros, self.saturated, self.missing, self.no_data]

    def apply(self, spectra: Array, noise: float, ceiling: float, rng: np.random.Generator) -> None:
        """Add the faults to the spectra in place. `ceiling` is the detector's, and lies above any faultless value."""
        bands = spectra.shape[1]
        kinds = np.searchsorted(np.cumsum(self.shares), rng.random(len(spectra)), side="right")
        spikes, dark, zeros, saturated, missing, no_data = (np.flatnonzero(kinds == kind) for kind in range(6))
        spectra[spikes, rng.integers(bands, size=len(spikes))] += ceiling * rng.uniform(1, 10, len(spikes))
        spectra[dark] = noise * rng.standard_normal((len(dark), bands))
        spectra[zeros] = 0
        level = np.quantile(spectra[saturated], 0.9, axis=1, keepdims=True)
        exposure = ceiling / np.where(level == 0, 1, level)  # The level may be zero if the counts are sparse.
        spectra[saturated] = np.minimum(spectra[saturated] * exposure, ceiling)
        spectra[:, np.linspace(0, bands, self.dead_bands + 2)[1:-1].astype(int)] = 0
        spectra[missing[:, None], rng.integers(bands, size=(len(missing), 3))] = np.nan
        spectra[no_data] = NO_DATA
