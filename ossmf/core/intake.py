"""From the spectra that arrive to those that the model may use: screened, normalised and counted."""

from dataclasses import dataclass, field

import numpy as np

from .arrays import Array
from .screening.faults import FIRST_REJECTED, LARGEST_VALUE, Fault, by_reason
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


@dataclass
class Intake:
    normalize: bool
    screen: Screen | None  # the paper's method has none
    counts: list[int] = field(default_factory=lambda: [0] * len(Fault))  # by Fault

    @classmethod
    def empty(cls, settings: Settings, bands: int) -> "Intake":
        return cls(settings.normalize, None if settings.method == "paper" else Screen.empty(bands))

    def clean(self, spectra: Array, remember: bool = True) -> Cleaned:
        """Without `remember`, nothing here changes."""
        spectra = np.ascontiguousarray(spectra, dtype=float)
        scales = np.ones(len(spectra))
        with np.errstate(all="ignore"):
            if self.screen:
                spectra, found = self.screen.apply(spectra, remember)
            else:
                finite = np.einsum("ij,ij->i", spectra, spectra) < LARGEST_VALUE**2
                found = np.where(finite, Fault.NONE, Fault.NOT_FINITE)
            if self.normalize:
                scales = spectra.sum(axis=1)
                # A sum within the noise of zero would blow that noise up.
                least = 3 * np.sqrt(self.screen.variance.sum()) if self.screen else 0.0
                found[(found < FIRST_REJECTED) & ~(scales > least + 1e-6 * np.abs(spectra).sum(axis=1))] = Fault.DARK
                spectra = spectra / scales[:, None]
        return Cleaned(spectra, found, scales)

    def count(self, faults: Array) -> None:
        for fault in faults[faults != 0].tolist():
            self.counts[fault] += 1

    def by_reason(self, rejected: bool) -> dict[str, int]:
        return by_reason(self.counts, rejected)
