"""The screening stage of a model."""

from dataclasses import dataclass, field

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.stream.blocks import FIRST_BLOCK

from .faults import Fault, count_by_reason
from .finite_only import FiniteOnlyScreen
from .screen import Screen


@dataclass
class ScreeningStage:
    """A screen, the first spectra that wait to be screened together, and the count of faults.

    Attributes
    ----------
    held_spectra
        These arrays, each (n, bands), are held back until they make up the first block.
    fault_counts
        This is the number of spectra with each fault, indexed by `Fault`.
    held_sources
        This is the number of each held spectrum's instrument.
    """

    screen: Screen | FiniteOnlyScreen
    held_spectra: list[Array] = field(default_factory=list)
    fault_counts: list[int] = field(default_factory=lambda: [0] * len(Fault))
    held_sources: list[int] = field(default_factory=list)

    @property
    def room(self) -> int:
        """The number of spectra that the first block still lacks."""
        return FIRST_BLOCK - sum(map(len, self.held_spectra))

    def hold(self, spectra: Array, sources: Array) -> int:
        """Hold back as many of the spectra as there is room for, and return how many that is."""
        taken = spectra[: self.room].astype(float)
        if len(taken):
            self.held_spectra.append(taken)
            self.held_sources += sources[: len(taken)].tolist()
        return len(taken)

    def release(self) -> tuple[Array, Array]:
        """Return the held spectra and their sources, and hold them no longer."""
        spectra = np.concatenate(self.held_spectra)
        sources = np.array(self.held_sources, np.int64)
        self.held_spectra, self.held_sources = [], []
        return spectra, sources

    def count_faults(self, faults: Array) -> None:
        for fault in faults[faults != 0].tolist():
            self.fault_counts[fault] += 1

    def count_by_reason(self, rejected: bool) -> dict[str, int]:
        """Return the numbers of rejected spectra, or else of repaired ones, by the name of their fault."""
        return count_by_reason(self.fault_counts, rejected)
