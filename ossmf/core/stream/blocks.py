"""The stream is cut into blocks at fixed positions, however a caller slices it."""

from dataclasses import dataclass, field

import numpy as np

from ossmf.core.arrays import Array

FIRST_BLOCK = 30  # Thirty spectra are enough to be compared with each other.
LARGEST_BLOCK = 1024  # Beyond a thousand spectra, a larger block saves no more time.
# After this many spectra a block is at most an eighth of the stream, and it may be deferred.
DEFERRAL_START = 8 * LARGEST_BLOCK
# Only this many spectra in a row may be deferred, since the screen learns nothing from them.
MAX_DEFERRED_SPECTRA = 15 * LARGEST_BLOCK


def block_size(n_absorbed: int) -> int:
    """Return the size of the next block: a quarter of the spectra absorbed, so that the frame is never far behind."""
    return min(max(n_absorbed // 4, FIRST_BLOCK), LARGEST_BLOCK)


@dataclass
class PendingBlock:
    """The usable spectra of the current block, which the subspace has yet to absorb.

    Attributes
    ----------
    parts
        These are the spectra, in the (n, bands) arrays in which they came.
    scales
        For each part, these are the numbers that its spectra were divided by.
    sources
        For each part, these are the numbers of its spectra's instruments.
    """

    parts: list[Array] = field(default_factory=list)
    scales: list[Array] = field(default_factory=list)
    sources: list[Array] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.parts)

    def add(self, spectra: Array, scales: Array, sources: Array) -> None:
        self.parts.append(spectra)
        self.scales.append(scales)
        self.sources.append(sources)

    def take_all(self, bands: int) -> tuple[Array, Array, Array]:
        """Return the spectra, their scales and their sources, and leave the block empty."""
        if not self.parts:
            return np.zeros((0, bands)), np.zeros(0), np.zeros(0, np.int64)
        spectra = self.parts[0] if len(self.parts) == 1 else np.concatenate(self.parts)
        scales, sources = np.concatenate(self.scales), np.concatenate(self.sources)
        self.parts, self.scales, self.sources = [], [], []
        return spectra, scales, sources
