"""A uniform sample of the stream, of bounded size."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..blocks import LARGEST_BLOCK
from ..lottery import lottery

# 8,192 spectra place a facet to a hundredth of the noise's width. Wide spectra get fewer, to bound the memory.
MOST_SPECTRA, FEWEST_SPECTRA, BUDGET_BYTES = 8192, 1024, 32 * 2**20
STRAYS = 0.005  # the share of the spectra that may be faults which got through


@dataclass
class Sample:
    """The spectra with the lowest `lottery` numbers, in float32 about the first one, which keeps their digits."""

    positions: Array
    scales: Array  # what each was divided by
    sources: Array  # the number of each one's instrument
    origin: Array
    chunks: list[Array]  # the offsets from the origin; joined only when needed, so that growing is cheap

    @classmethod
    def empty(cls, bands: int) -> "Sample":
        return cls(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64), np.zeros(bands), [])

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def capacity(self) -> int:
        return min(max(BUDGET_BYTES // (4 * len(self.origin)), FEWEST_SPECTRA), MOST_SPECTRA)

    @property
    def offsets(self) -> Array:
        if len(self.chunks) > 1:
            self.chunks = [np.concatenate(self.chunks)]
        return self.chunks[0]

    def add(self, block: Array, *, positions: Array, scales: Array, sources: Array) -> None:
        if not self.chunks:
            self.origin = block[0].copy()
        room = self.capacity - len(self)
        if room:
            self.chunks.append((block[:room] - self.origin).astype(np.float32))
            self.positions, self.scales = np.r_[self.positions, positions[:room]], np.r_[self.scales, scales[:room]]
            self.sources = np.r_[self.sources, sources[:room]]
        if room < len(block):
            numbers = lottery(np.concatenate([self.positions, positions[room:]]))
            lost = numbers > np.partition(numbers, len(self) - 1)[len(self) - 1]
            slots, rows = np.flatnonzero(lost[: len(self)]), room + np.flatnonzero(~lost[len(self) :])
            self.offsets[slots] = block[rows] - self.origin
            self.positions[slots], self.scales[slots] = positions[rows], scales[rows]
            self.sources[slots] = sources[rows]

    def forget(self, before: int) -> None:
        kept = self.positions >= before
        self.chunks = [self.offsets[kept]]
        self.positions, self.scales, self.sources = self.positions[kept], self.scales[kept], self.sources[kept]

    def parts(self) -> list[Array]:
        """All rows, in blocks for a new subspace. Weak directions take a few to turn into place."""
        rows = self.shuffled()
        return np.array_split(rows, min(max(len(rows) // LARGEST_BLOCK + 1, 8), len(rows)))

    def shuffled(self) -> Array:
        """Rows in an order of which every beginning is a uniform sample too."""
        return np.argsort(lottery(self.positions))

    def spectra(self, rows: Array) -> Array:
        return np.asarray(self.origin + self.offsets[rows])

    def head(self, count: int) -> tuple[Array, Array]:
        """The positions and spectra of a smaller uniform sample."""
        rows = self.shuffled()[:count]
        return self.positions[rows], self.spectra(rows)

    def products(self, directions: Array, centre: Array | float = 0.0) -> Array:
        """`(spectra - centre) @ directions.T`, for every row."""
        return np.asarray(self.offsets @ directions.T.astype(np.float32) + (self.origin - centre) @ directions.T)
