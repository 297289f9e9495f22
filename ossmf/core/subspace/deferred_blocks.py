"""Spectra that a settled subspace has noted, and has yet to turn for.

Turning takes three times as long as noting, and one more block hardly moves a subspace of thousands of spectra.
"""

import math
from dataclasses import dataclass

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.kernels.jit import kernel, read_only

# The share of the variance that must lie outside the basis for float32's rounding to stay a thousandth of it.
LEAST_FOR_FLOAT32 = 1e-4
FAR = 6.0  # times the step from the median to the ninth decile: eight deviations, if the noise is white


@dataclass(frozen=True)
class Backlog:
    """Sums over the spectra's weighted offsets y from the subspace's mean."""

    count: int
    weight: float
    sums: Array  # (bands,): of y
    cross: Array  # (rank, bands): of (basis y) y'
    total: float  # of y'y

    @classmethod
    def of(
        cls, block: Array, *, weights: Array, mean: Array, basis: Array, spread: float, outside: float
    ) -> tuple["Backlog", Array]:
        """With each spectrum's energy outside the basis.

        `spread` is a usual offset's length, and `outside` the share of their variance that the basis leaves out.
        """
        offsets = np.empty(block.shape, np.float32 if outside > LEAST_FOR_FLOAT32 else float)
        roots = np.sqrt(weights)
        lengths = _fill(offsets, read_only(block), mean, roots / spread)
        factors = np.empty((len(block), len(basis) + 1), offsets.dtype)
        along = offsets @ basis.T.astype(offsets.dtype)
        factors[:, :-1], factors[:, -1] = along, roots
        products = (factors.T @ offsets).astype(float)
        backlog = cls(
            count=len(block),
            weight=float(weights.sum()),
            sums=products[-1] * spread,
            cross=products[:-1] * spread**2,
            total=float(lengths.sum()) * spread**2,
        )
        return backlog, (lengths - np.einsum("ij,ij->i", along, along)) * spread**2

    def __add__(self, other: "Backlog") -> "Backlog":
        return Backlog(**{name: value + vars(other)[name] for name, value in vars(self).items()})


def stands_out(left: Array, usual: float, rounding: float) -> bool:
    """Whether a block's energies outside the basis exceed the `usual` one beyond chance, together or singly.

    A backlog forgets which way they point. So a rare substance would be lost in it, however plain in its own spectra.
    Chance is judged from the block itself, since counts and changes of brightness spread the energies widely.
    """
    middle, high = len(left) // 2, len(left) * 9 // 10
    median, upper = np.partition(left, (middle, high))[[middle, high]]
    together = left.mean() - usual - 4 * left.std() / math.sqrt(len(left))
    singly = left.max() - median - FAR * (upper - median)
    return bool(max(together, singly) > rounding)


@kernel
def _fill(offsets: Array, block: Array, mean: Array, factors: Array) -> Array:
    """Returns their squared lengths."""
    lengths = np.empty(len(block))
    for n in range(len(block)):
        row, spectrum, factor, total = offsets[n], block[n], factors[n], 0.0
        for band in range(len(mean)):
            offset = (spectrum[band] - mean[band]) * factor
            row[band] = offset
            total += offset * offset
        lengths[n] = total
    return lengths
