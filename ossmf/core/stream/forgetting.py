"""Under the `memory` setting the model forgets old spectra, so that it describes the latest ones.

The sample holds only those, and the subspace is made again from it. Weights that merely fade would not do: a substance
that has gone stands out from the noise for ten times the memory.
"""

from dataclasses import dataclass

import numpy as np

from ossmf.core.arrays import Array

from .position_hash import position_hash

# The model forgets this share of the memory at a time, so it holds from 7/8 to 9/8 of the memory.
FORGOTTEN_SHARE = 0.25
# A worker that never catches up refines once in a memory, but no more often than once in this many spectra.
SHORTEST_REFINEMENT_INTERVAL = 4096


@dataclass
class Forgetting:
    """The record of which spectra still count.

    Attributes
    ----------
    memory
        This is the setting, in spectra. With None, nothing is forgotten.
    oldest_position
        This is the position of the first spectrum that still counts.
    n_dropped
        This many spectra were absorbed, but are not in the subspace's count since it was last made again.
    """

    memory: int | None
    oldest_position: int = 0
    n_dropped: int = 0

    def is_due(self, n_absorbed: int) -> bool:
        return self.memory is not None and n_absorbed - self.oldest_position >= (1 + FORGOTTEN_SHARE / 2) * self.memory

    def advance(self, n_absorbed: int) -> None:
        """Move `oldest_position` past the spectra that are now to be forgotten."""
        assert self.memory is not None
        self.oldest_position = n_absorbed - round((1 - FORGOTTEN_SHARE / 2) * self.memory)

    def rows_to_sample(self, positions: Array, capacity: int) -> Array | slice:
        """Return the rows that may enter a sample in which forgetting has made room.

        They are as large a share of the new spectra as the sample holds of the earlier ones.
        """
        if not self.oldest_position or self.memory is None or self.memory <= capacity:
            return slice(None)
        return np.flatnonzero(position_hash(positions) < capacity / self.memory * 2.0**64)

    @property
    def refine_every(self) -> int:
        """The number of spectra between the refinements that forgetting makes due."""
        return max(self.memory or 0, SHORTEST_REFINEMENT_INTERVAL)
