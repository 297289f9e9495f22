"""From the spectra that arrive to those that the model may use: screened and conditioned."""

from dataclasses import dataclass

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.preprocessing.sum_normalization import Brightness
from ossmf.core.screening.faults import FIRST_REJECTED
from ossmf.core.screening.finite_only import FiniteOnly
from ossmf.core.screening.screen import Screen


@dataclass(frozen=True)
class Cleaned:
    spectra: Array  # (n, bands), float64; a rejected one is repaired as far as it could be
    faults: Array  # (n,)
    scales: Array  # (n,): what each was divided by

    @property
    def usable(self) -> Array:
        return self.faults < FIRST_REJECTED


@dataclass(frozen=True)
class Intake:
    """The stages that a spectrum passes both to be learnt from and to be unmixed."""

    screen: Screen | FiniteOnly
    brightness: Brightness

    def clean(self, spectra: Array, remember: bool = True) -> Cleaned:
        """Without `remember`, nothing here changes."""
        with np.errstate(all="ignore"):
            spectra, faults = self.screen.apply(np.ascontiguousarray(spectra, dtype=float), remember)
            spectra, scales = self.brightness.apply(spectra, faults, self.screen.variance)
        return Cleaned(spectra, faults, scales)
