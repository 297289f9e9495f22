"""The relevant set: the spectra that the next solve will see."""

from dataclasses import dataclass, field

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.subspace.frame import Frame


@dataclass
class RelevantSet:
    """Members are known by their position in the stream.

    Checks and solves touch only the small `points`. The full spectra are needed when the frame moves,
    which happens between blocks, so they are gathered only then.
    """

    positions: Array  # (n,), rising
    points: Array  # (n, K) in the current frame
    stored_positions: Array  # the members at the end of the last block ...
    spectra: Array  # ... and their spectra, ...
    noted: list[Array] = field(default_factory=list)  # ... but for those of deferred blocks, which follow here

    @classmethod
    def empty(cls, k: int, bands: int) -> "RelevantSet":
        return cls(np.zeros(0, np.int64), np.zeros((0, k)), np.zeros(0, np.int64), np.zeros((0, bands)))

    def __len__(self) -> int:
        return len(self.positions)

    def add(self, positions: Array, points: Array) -> None:
        self.positions = np.concatenate([self.positions, positions])
        self.points = np.concatenate([self.points, points])

    def keep(self, chosen: Array) -> None:
        self.positions, self.points = self.positions[chosen], self.points[chosen]

    def note(self, block: Array, first: int) -> None:
        """Like `store`, without the cost of gathering."""
        joined = self.positions[np.searchsorted(self.positions, first) :]
        self.noted.append(block[joined - first])
        self.stored_positions = np.concatenate([self.stored_positions, joined])

    def store(self, block: Array, first: int) -> None:
        """Gather the members' spectra, given the finished block whose first position is `first`."""
        old = int(np.searchsorted(self.positions, first))
        spectra = np.empty((len(self), block.shape[1]))
        rows = np.searchsorted(self.stored_positions, self.positions[:old])
        np.take(self._all_spectra(), rows, axis=0, out=spectra[:old], mode="clip")
        spectra[old:] = block[self.positions[old:] - first]
        self.stored_positions, self.spectra, self.noted = self.positions, spectra, []

    def merge(self, positions: Array, spectra: Array) -> None:
        """Add spectra from earlier in the stream, between `store` and `move_to`."""
        self.positions, rows = np.unique(np.r_[self.positions, positions], return_index=True)
        self.stored_positions, self.spectra = self.positions, np.concatenate([self.spectra, spectra])[rows]

    def forget(self, before: int) -> None:
        """Drop the members from before this position, between `store` and `move_to`."""
        kept = self.positions >= before
        self.keep(kept)
        self.stored_positions, self.spectra = self.positions, self.spectra[kept]

    def stored(self) -> Array:
        """The spectra of those members that came before the current block."""
        return self._all_spectra()[np.isin(self.stored_positions, self.positions)]

    def _all_spectra(self) -> Array:
        return np.concatenate([self.spectra, *self.noted]) if self.noted else self.spectra

    def move_to(self, frame: Frame) -> None:
        """Re-express the members, straight after `store`."""
        self.points = frame.points(self.spectra)
