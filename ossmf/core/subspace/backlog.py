"""Spectra that a settled subspace has noted, and has yet to turn for.

Turning takes three times as long as noting, and one more block hardly moves a subspace of thousands of spectra.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..jit import kernel, read_only

# The share of the variance that must lie outside the basis for float32's rounding to stay a thousandth of it.
LEAST_FOR_FLOAT32 = 1e-4


@dataclass(frozen=True)
class Backlog:
    """Sums over the spectra's weighted offsets y from the subspace's mean."""

    count: int
    weight: float
    sums: Array  # (bands,): of y
    cross: Array  # (rank, bands): of (basis y) y'
    total: float  # of y'y

    @classmethod
    def of(cls, block: Array, *, weights: Array, mean: Array, basis: Array, spread: float, outside: float) -> "Backlog":
        """`spread` is a usual offset's length, and `outside` the share of their variance that the basis leaves out."""
        offsets = np.empty(block.shape, np.float32 if outside > LEAST_FOR_FLOAT32 else float)
        roots = np.sqrt(weights)
        total = _fill(offsets, read_only(block), mean, roots / spread)
        factors = np.empty((len(block), len(basis) + 1), offsets.dtype)
        factors[:, :-1], factors[:, -1] = offsets @ basis.T.astype(offsets.dtype), roots
        products = (factors.T @ offsets).astype(float)
        return cls(
            count=len(block),
            weight=float(weights.sum()),
            sums=products[-1] * spread,
            cross=products[:-1] * spread**2,
            total=total * spread**2,
        )

    def __add__(self, other: "Backlog") -> "Backlog":
        return Backlog(**{name: value + vars(other)[name] for name, value in vars(self).items()})


@kernel
def _fill(offsets: Array, block: Array, mean: Array, factors: Array) -> float:
    """Returns the sum of their squares."""
    total = 0.0
    for n in range(len(block)):
        row, spectrum, factor = offsets[n], block[n], factors[n]
        for band in range(len(mean)):
            offset = (spectrum[band] - mean[band]) * factor
            row[band] = offset
            total += offset * offset
    return total
