"""The relevant set holds the spectra that the next solve will see."""

from dataclasses import dataclass, field

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.subspace.frame import Frame


@dataclass
class RelevantSet:
    """The relevant spectra, which are identified by their positions in the stream.

    Checks and solves touch only the small `points`. The full spectra are needed when the frame moves,
    which happens between blocks, so they are gathered only then.

    Attributes
    ----------
    positions
        These are the members' positions in rising order, of shape (n,).
    points
        These are the members' points in the current frame, of shape (n, K).
    stored_positions
        These are the positions of the members at the end of the last block.
    spectra, deferred_spectra
        These hold the spectra at `stored_positions`. Those from deferred blocks are in the list, and come last.
    """

    positions: Array
    points: Array
    stored_positions: Array
    spectra: Array
    deferred_spectra: list[Array] = field(default_factory=list)

    @classmethod
    def empty(cls, k: int, bands: int) -> "RelevantSet":
        return cls(
            positions=np.zeros(0, np.int64),
            points=np.zeros((0, k)),
            stored_positions=np.zeros(0, np.int64),
            spectra=np.zeros((0, bands)),
        )

    def __len__(self) -> int:
        return len(self.positions)

    def add(self, positions: Array, points: Array) -> None:
        self.positions = np.concatenate([self.positions, positions])
        self.points = np.concatenate([self.points, points])

    def keep(self, rows: Array) -> None:
        """Keep only these members, which are given by their indices or by a mask."""
        self.positions, self.points = self.positions[rows], self.points[rows]

    def store(self, block: Array, first: int) -> None:
        """Gather the members' spectra, given the finished block whose first position is `first`."""
        n_earlier = int(np.searchsorted(self.positions, first))
        spectra = np.empty((len(self), block.shape[1]))
        rows = np.searchsorted(self.stored_positions, self.positions[:n_earlier])
        np.take(self._all_spectra(), rows, axis=0, out=spectra[:n_earlier], mode="clip")
        spectra[n_earlier:] = block[self.positions[n_earlier:] - first]
        self.stored_positions = self.positions
        self.spectra = spectra
        self.deferred_spectra = []

    def store_deferred(self, block: Array, first: int) -> None:
        """Store the new members' spectra from a deferred block, without the cost of gathering the others."""
        new_positions = self.positions[np.searchsorted(self.positions, first) :]
        self.deferred_spectra.append(block[new_positions - first])
        self.stored_positions = np.concatenate([self.stored_positions, new_positions])

    def merge(self, positions: Array, spectra: Array) -> None:
        """Add spectra from earlier in the stream. Call this between `store` and `move_to`."""
        self.positions, rows = np.unique(np.r_[self.positions, positions], return_index=True)
        self.stored_positions = self.positions
        self.spectra = np.concatenate([self.spectra, spectra])[rows]

    def forget(self, before: int) -> None:
        """Drop the members from before this position. Call this between `store` and `move_to`."""
        is_kept = self.positions >= before
        self.keep(is_kept)
        self.stored_positions = self.positions
        self.spectra = self.spectra[is_kept]

    def stored_spectra(self) -> Array:
        """Return the spectra of those members that came before the current block."""
        return self._all_spectra()[np.isin(self.stored_positions, self.positions)]

    def _all_spectra(self) -> Array:
        return np.concatenate([self.spectra, *self.deferred_spectra]) if self.deferred_spectra else self.spectra

    def move_to(self, frame: Frame) -> None:
        """Express the members in a new frame. Call this straight after `store`."""
        self.points = frame.points(self.spectra)
