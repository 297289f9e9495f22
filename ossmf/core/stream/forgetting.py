"""`memory`: the model lets go of old spectra, so that it describes the latest ones.

The sample holds only those, and the subspace is made again from it. Weights that merely fade would not do: a substance
that has gone stands out from the noise for ten times the memory.
"""

from dataclasses import dataclass

import numpy as np

from ossmf.core.arrays import Array

from .position_hash import position_hash

STEP = 0.25  # of the memory: it forgets this often, so the spectra that it holds are 7/8 to 9/8 of that
RAREST_REFINEMENT = 4096  # spectra; a worker that never catches up refines once in a memory, but no more often


@dataclass
class Forgetting:
    memory: int | None
    oldest: int = 0  # the position of the first spectrum that still counts
    missing: int = 0  # spectra absorbed that the subspace does not count

    def is_due(self, absorbed: int) -> bool:
        return self.memory is not None and absorbed - self.oldest >= (1 + STEP / 2) * self.memory

    def move_on(self, absorbed: int) -> None:
        assert self.memory is not None
        self.oldest = absorbed - round((1 - STEP / 2) * self.memory)

    def admitted(self, positions: Array, capacity: int) -> Array | slice:
        """Those that may enter a sample in which forgetting has made room: as large a share as of the earlier ones."""
        if not self.oldest or self.memory is None or self.memory <= capacity:
            return slice(None)
        return np.flatnonzero(position_hash(positions) < capacity / self.memory * 2.0**64)

    @property
    def refine_every(self) -> int:
        return max(self.memory or 0, RAREST_REFINEMENT)
