"""What stands around a screen: the first spectra, which wait to be screened together, and the count of faults."""

from dataclasses import dataclass, field

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.stream.blocks import FIRST_BLOCK

from .faults import Fault, by_reason
from .finite_only import FiniteOnly
from .screen import Screen


@dataclass
class Gate:
    screen: Screen | FiniteOnly
    held: list[Array] = field(default_factory=list)
    counts: list[int] = field(default_factory=lambda: [0] * len(Fault))  # by Fault
    sources: list[int] = field(default_factory=list)  # the number of each held spectrum's instrument

    @property
    def room(self) -> int:
        return FIRST_BLOCK - sum(map(len, self.held))

    def hold(self, spectra: Array, sources: Array) -> int:
        """As many as there is room for. Returns how many."""
        taken = spectra[: self.room].astype(float)
        if len(taken):
            self.held.append(taken)
            self.sources += sources[: len(taken)].tolist()
        return len(taken)

    def release(self) -> tuple[Array, Array]:
        """The spectra and their sources."""
        held, sources = np.concatenate(self.held), np.array(self.sources, np.int64)
        self.held, self.sources = [], []
        return held, sources

    def count(self, faults: Array) -> None:
        for fault in faults[faults != 0].tolist():
            self.counts[fault] += 1

    def by_reason(self, rejected: bool) -> dict[str, int]:
        return by_reason(self.counts, rejected)
