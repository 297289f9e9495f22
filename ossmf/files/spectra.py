"""What a reader returns."""

from dataclasses import dataclass

from ..core.arrays import Array


@dataclass(frozen=True)
class Spectra:
    """Every spectrum of a file, in the file's order."""

    values: Array  # (n, bands)
    axis: Array | None = None  # (bands,)
    coords: Array | None = None  # (n, 2) as (x, y) for a map
