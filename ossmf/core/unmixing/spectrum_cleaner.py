"""The stages between the spectra that arrive and those that the model may use."""

from dataclasses import dataclass

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.preprocessing.sum_normalization import SumNormalization
from ossmf.core.screening.faults import FIRST_REJECTED
from ossmf.core.screening.finite_only import FiniteOnlyScreen
from ossmf.core.screening.screen import Screen


@dataclass(frozen=True)
class CleanedSpectra:
    """Spectra that have been screened, and divided by their sums if the settings ask for that.

    Attributes
    ----------
    spectra
        This (n, bands) array is float64. A rejected spectrum is repaired as far as it could be.
    faults
        These (n,) numbers give each spectrum's `Fault`.
    scales
        Each spectrum was divided by one of these (n,) numbers.
    """

    spectra: Array
    faults: Array
    scales: Array

    @property
    def usable(self) -> Array:
        """The (n,) mask of the spectra that were not rejected."""
        return self.faults < FIRST_REJECTED


@dataclass(frozen=True)
class SpectrumCleaner:
    """The stages that a spectrum passes through, both to be learnt from and to be unmixed."""

    screen: Screen | FiniteOnlyScreen
    sum_normalization: SumNormalization

    def clean(self, spectra: Array, remember: bool = True) -> CleanedSpectra:
        """Screen and scale the spectra. If `remember` is false, the screen's state does not change."""
        with np.errstate(all="ignore"):
            spectra, faults = self.screen.apply(np.ascontiguousarray(spectra, dtype=float), remember)
            spectra, scales = self.sum_normalization.apply(spectra, faults, self.screen.residual_variance)
        return CleanedSpectra(spectra, faults, scales)
