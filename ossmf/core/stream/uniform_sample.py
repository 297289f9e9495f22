"""A uniform sample of the stream, of bounded size."""

from dataclasses import dataclass

import numpy as np

from ossmf.core.arrays import Array

from .blocks import LARGEST_BLOCK
from .position_hash import position_hash

# 8,192 spectra place a facet to a hundredth of the noise's width. Wide spectra get fewer, to bound the memory.
MAX_SPECTRA = 8192
MIN_SPECTRA = 1024
BUDGET_BYTES = 32 * 2**20
UNDETECTED_FAULT_SHARE = 0.005  # This share of the spectra may have faults that screening missed.


@dataclass
class UniformSample:
    """The spectra whose positions have the lowest `position_hash`.

    They are stored in float32 as offsets from the first one, which keeps their digits.

    Attributes
    ----------
    positions
        This is the position of each spectrum in the stream.
    scales
        This is the number that each spectrum was divided by.
    sources
        This is the number of each spectrum's instrument.
    origin
        This is the first spectrum, of shape (bands,).
    chunks
        These hold the offsets from the origin. They are joined only once the sample is full, so that growing is cheap.
    """

    positions: Array
    scales: Array
    sources: Array
    origin: Array
    chunks: list[Array]

    @classmethod
    def empty(cls, bands: int) -> "UniformSample":
        return cls(
            positions=np.zeros(0, np.int64),
            scales=np.zeros(0),
            sources=np.zeros(0, np.int64),
            origin=np.zeros(bands),
            chunks=[],
        )

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def capacity(self) -> int:
        return min(max(BUDGET_BYTES // (4 * len(self.origin)), MIN_SPECTRA), MAX_SPECTRA)

    def _join_chunks(self) -> Array:
        if len(self.chunks) > 1:
            self.chunks = [np.concatenate(self.chunks)]
        return self.chunks[0]

    def add(self, block: Array, *, positions: Array, scales: Array, sources: Array, is_last: bool = False) -> None:
        """Offer the spectra of a block to the sample.

        `is_last` marks a block that a flush has ended. Its chosen spectra go beyond the capacity and replace none, so
        that reading a model's result changes no chunk.
        """
        if not len(block):
            return
        if not self.chunks:
            self.origin = block[0].copy()
        room = max(self.capacity - len(self), 0)
        if room:
            self._append(slice(None if is_last else room), block, positions=positions, scales=scales, sources=sources)
        elif is_last:
            rows = np.flatnonzero(position_hash(positions) < position_hash(self.positions).max())
            self._append(rows, block, positions=positions, scales=scales, sources=sources)
        if room < len(block) and not is_last:
            self._replace(block[room:], positions=positions[room:], scales=scales[room:], sources=sources[room:])

    def _append(self, rows: Array | slice, block: Array, *, positions: Array, scales: Array, sources: Array) -> None:
        self.chunks.append((block[rows] - self.origin).astype(np.float32))
        self.positions = np.r_[self.positions, positions[rows]]
        self.scales = np.r_[self.scales, scales[rows]]
        self.sources = np.r_[self.sources, sources[rows]]

    def _replace(self, block: Array, *, positions: Array, scales: Array, sources: Array) -> None:
        """Replace the members that have the highest hashes with those spectra of the block that have lower ones."""
        hashes = position_hash(np.concatenate([self.positions, positions]))
        is_left_out = hashes > np.partition(hashes, len(self) - 1)[len(self) - 1]
        slots = np.flatnonzero(is_left_out[: len(self)])
        rows = np.flatnonzero(~is_left_out[len(self) :])
        self._join_chunks()[slots] = block[rows] - self.origin
        self.positions[slots] = positions[rows]
        self.scales[slots] = scales[rows]
        self.sources[slots] = sources[rows]

    def forget(self, before: int) -> None:
        """Drop the spectra from before this position."""
        is_kept = self.positions >= before
        self.chunks = [self._join_chunks()[is_kept]]
        self.positions = self.positions[is_kept]
        self.scales = self.scales[is_kept]
        self.sources = self.sources[is_kept]

    def row_blocks(self) -> list[Array]:
        """Return all the rows, in blocks for a new subspace. Weak directions take a few blocks to rotate into place."""
        rows = self.shuffled_rows()
        return np.array_split(rows, min(max(len(rows) // LARGEST_BLOCK + 1, 8), len(rows)))

    def shuffled_rows(self) -> Array:
        """Return the rows in an order of which every beginning is a uniform sample too."""
        return np.argsort(position_hash(self.positions))

    def spectra(self, rows: Array) -> Array:
        """Return the spectra in these rows, in float64."""
        spectra = np.empty((len(rows), len(self.origin)))
        first_row = 0
        for chunk in self.chunks:
            in_chunk = (first_row <= rows) & (rows < first_row + len(chunk))
            spectra[in_chunk] = chunk[rows[in_chunk] - first_row]
            first_row += len(chunk)
        spectra += self.origin
        return spectra

    def subsample(self, count: int) -> tuple[Array, Array]:
        """Return the positions and the spectra of a smaller uniform sample."""
        rows = self.shuffled_rows()[:count]
        return self.positions[rows], self.spectra(rows)

    def products(self, directions: Array, centre: Array | float = 0.0) -> Array:
        """Return `(spectra - centre) @ directions.T` for all the spectra."""
        columns = directions.T.astype(np.float32)
        offset_products = np.concatenate([chunk @ columns for chunk in self.chunks])
        return np.asarray(offset_products + (self.origin - centre) @ directions.T)
