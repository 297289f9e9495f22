"""A uniform sample of the stream, of bounded size."""

from dataclasses import dataclass

import numpy as np

from ossmf.core.arrays import Array

from .blocks import LARGEST_BLOCK
from .position_hash import position_hash

# 8,192 spectra place a facet to a hundredth of the noise's width. Wide spectra get fewer, to bound the memory.
MOST_SPECTRA, FEWEST_SPECTRA, BUDGET_BYTES = 8192, 1024, 32 * 2**20
STRAYS = 0.005  # the share of the spectra that may be faults which got through


@dataclass
class Sample:
    """The spectra with the lowest `position_hash` numbers, in float32 about the first one, which keeps their digits."""

    positions: Array
    scales: Array  # what each was divided by
    sources: Array  # the number of each one's instrument
    origin: Array
    chunks: list[Array]  # the offsets from the origin; joined only once it is full, so that growing is cheap

    @classmethod
    def empty(cls, bands: int) -> "Sample":
        return cls(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64), np.zeros(bands), [])

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def capacity(self) -> int:
        return min(max(BUDGET_BYTES // (4 * len(self.origin)), FEWEST_SPECTRA), MOST_SPECTRA)

    def _joined(self) -> Array:
        if len(self.chunks) > 1:
            self.chunks = [np.concatenate(self.chunks)]
        return self.chunks[0]

    def add(self, block: Array, *, positions: Array, scales: Array, sources: Array, last: bool = False) -> None:
        """The winners of the `last` block go beyond the capacity, so that a read changes no chunk."""
        if not len(block):
            return
        if not self.chunks:
            self.origin = block[0].copy()
        room = max(self.capacity - len(self), 0)
        if room:
            self._append(slice(None if last else room), block, positions=positions, scales=scales, sources=sources)
        elif last:
            winners = np.flatnonzero(position_hash(positions) < position_hash(self.positions).max())
            self._append(winners, block, positions=positions, scales=scales, sources=sources)
        if room < len(block) and not last:
            self._replace_losers(block[room:], positions=positions[room:], scales=scales[room:], sources=sources[room:])

    def _append(self, rows: Array | slice, block: Array, *, positions: Array, scales: Array, sources: Array) -> None:
        self.chunks.append((block[rows] - self.origin).astype(np.float32))
        self.positions, self.scales = np.r_[self.positions, positions[rows]], np.r_[self.scales, scales[rows]]
        self.sources = np.r_[self.sources, sources[rows]]

    def _replace_losers(self, block: Array, *, positions: Array, scales: Array, sources: Array) -> None:
        numbers = position_hash(np.concatenate([self.positions, positions]))
        lost = numbers > np.partition(numbers, len(self) - 1)[len(self) - 1]
        slots, rows = np.flatnonzero(lost[: len(self)]), np.flatnonzero(~lost[len(self) :])
        self._joined()[slots] = block[rows] - self.origin
        self.positions[slots], self.scales[slots], self.sources[slots] = positions[rows], scales[rows], sources[rows]

    def forget(self, before: int) -> None:
        kept = self.positions >= before
        self.chunks = [self._joined()[kept]]
        self.positions, self.scales, self.sources = self.positions[kept], self.scales[kept], self.sources[kept]

    def parts(self) -> list[Array]:
        """All rows, in blocks for a new subspace. Weak directions take a few to turn into place."""
        rows = self.shuffled()
        return np.array_split(rows, min(max(len(rows) // LARGEST_BLOCK + 1, 8), len(rows)))

    def shuffled(self) -> Array:
        """Rows in an order of which every beginning is a uniform sample too."""
        return np.argsort(position_hash(self.positions))

    def spectra(self, rows: Array) -> Array:
        found, first = np.empty((len(rows), len(self.origin))), 0
        for chunk in self.chunks:
            within = (first <= rows) & (rows < first + len(chunk))
            found[within], first = chunk[rows[within] - first], first + len(chunk)
        found += self.origin
        return found

    def head(self, count: int) -> tuple[Array, Array]:
        """The positions and spectra of a smaller uniform sample."""
        rows = self.shuffled()[:count]
        return self.positions[rows], self.spectra(rows)

    def products(self, directions: Array, centre: Array | float = 0.0) -> Array:
        """`(spectra - centre) @ directions.T`, for every row."""
        columns = directions.T.astype(np.float32)
        of_offsets = np.concatenate([chunk @ columns for chunk in self.chunks])
        return np.asarray(of_offsets + (self.origin - centre) @ directions.T)
