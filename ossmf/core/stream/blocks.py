"""The stream is cut into blocks at fixed positions, however a caller slices it."""

from dataclasses import dataclass, field

import numpy as np

from ossmf.core.arrays import Array

# Thirty spectra are enough to be held against each other. Beyond a thousand, a larger block saves no more time.
FIRST_BLOCK, LARGEST_BLOCK = 30, 1024
# From here on a block is at most an eighth of the stream, and may be deferred. But only so many in a row, since the
# screen learns nothing from those.
SETTLED, MOST_DEFERRED_SPECTRA = 8 * LARGEST_BLOCK, 15 * LARGEST_BLOCK


def block_size(absorbed: int) -> int:
    """Of the block after so many spectra: a quarter of them, so that the frame is never far out of date."""
    return min(max(absorbed // 4, FIRST_BLOCK), LARGEST_BLOCK)


@dataclass
class Block:
    """Usable spectra that the subspace has yet to absorb."""

    parts: list[Array] = field(default_factory=list)
    scales: list[Array] = field(default_factory=list)  # what they were divided by
    sources: list[Array] = field(default_factory=list)  # the numbers of their instruments

    def __bool__(self) -> bool:
        return bool(self.parts)

    def add(self, spectra: Array, scales: Array, sources: Array) -> None:
        self.parts.append(spectra)
        self.scales.append(scales)
        self.sources.append(sources)

    def empty_out(self, bands: int) -> tuple[Array, Array, Array]:
        """The spectra, their scales and their sources."""
        if not self.parts:
            return np.zeros((0, bands)), np.zeros(0), np.zeros(0, np.int64)
        spectra = self.parts[0] if len(self.parts) == 1 else np.concatenate(self.parts)
        scales, sources = np.concatenate(self.scales), np.concatenate(self.sources)
        self.parts, self.scales, self.sources = [], [], []
        return spectra, scales, sources
