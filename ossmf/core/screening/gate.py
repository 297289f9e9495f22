"""What stands around a screen: the first spectra, which wait to be screened together, and the count of faults."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..blocks import FIRST_BLOCK
from .faults import Fault, by_reason
from .finite import FiniteOnly
from .screen import Screen


@dataclass
class Gate:
    screen: Screen | FiniteOnly
    held: list[Array] = field(default_factory=list)
    counts: list[int] = field(default_factory=lambda: [0] * len(Fault))  # by Fault

    @property
    def room(self) -> int:
        return FIRST_BLOCK - sum(map(len, self.held))

    def hold(self, spectra: Array) -> int:
        """As many as there is room for. Returns how many."""
        taken = spectra[: self.room].astype(float)
        if len(taken):
            self.held.append(taken)
        return len(taken)

    def release(self) -> Array:
        held, self.held = np.concatenate(self.held), []
        return held

    def count(self, faults: Array) -> None:
        for fault in faults[faults != 0].tolist():
            self.counts[fault] += 1

    def by_reason(self, rejected: bool) -> dict[str, int]:
        return by_reason(self.counts, rejected)
