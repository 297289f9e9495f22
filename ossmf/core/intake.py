"""From the spectra that arrive to those that the model may use: screened and conditioned."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .conditioning.brightness import Brightness
from .methods import METHODS
from .screening.faults import FIRST_REJECTED
from .screening.finite import FiniteOnly
from .screening.screen import Screen
from .settings import Settings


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

    @classmethod
    def empty(cls, settings: Settings, bands: int) -> "Intake":
        return cls(METHODS[settings.method].screen(settings, bands), Brightness(settings.normalize is True))

    def clean(self, spectra: Array, remember: bool = True) -> Cleaned:
        """Without `remember`, nothing here changes."""
        with np.errstate(all="ignore"):
            spectra, faults = self.screen.apply(np.ascontiguousarray(spectra, dtype=float), remember)
            spectra, scales = self.brightness.apply(spectra, faults, self.screen.variance)
        return Cleaned(spectra, faults, scales)
