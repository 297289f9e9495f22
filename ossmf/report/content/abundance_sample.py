"""Keep the coordinates and abundances of a run's spectra for the figures, in bounded memory."""

import copy
from collections import Counter

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.screening.faults import Fault, count_by_reason
from ossmf.core.stream.position_hash import position_hash
from ossmf.core.unmixing.result import UnmixedSpectra

# This many spectra are kept if there are three components, and fewer if there are more.
MAX_SAMPLED_SPECTRA = 500_000
MAX_EXAMPLES = 24
N_DRAWN_COORDS = 3

# A row of the table begins with the position, the coordinates, the residual, and whether the spectrum is empty.
# Three groups of K columns follow: the abundances, the unconstrained abundances and the amounts.
_N_LEADING_COLUMNS = N_DRAWN_COORDS + 3
_ROW_SIZE_OF_THREE_COMPONENTS = _N_LEADING_COLUMNS + 3 * 3


class AbundanceSample:
    """A table of where each spectrum lies and what is in it.

    It has a row for every spectrum of a short run, and for a uniform sample of a long one. A spectrum is in the sample
    if the hash of its position is below a limit, which is halved whenever the table grows too large.

    Attributes
    ----------
    examples
        These are a few faultless spectra as they were measured, chosen at random, with the shape (n, bands).
    count, n_empty
        These count all the spectra that were added, whether or not they are in the sample.
    """

    def __init__(self, k: int, bands: int) -> None:
        self._k = k
        self._table_parts: list[Array] = [np.zeros((0, _N_LEADING_COLUMNS + 3 * k))]
        self._table_size = 0
        self._hash_limit = np.uint64(2**64 - 1)
        self._fault_counts: Counter[int] = Counter()
        self._example_hashes = np.zeros(0, np.uint64)
        self.examples: Array = np.zeros((0, bands))
        self.count = 0
        self.n_empty = 0

    def add(self, first: int, spectra: Array, coords: Array | None, unmixed: UnmixedSpectra) -> None:
        """Add a block of spectra. `first` is the position of its first spectrum in the run."""
        positions = np.arange(first, first + len(spectra))
        hashes = position_hash(positions)
        drawn_coords = pad_coords(coords, count=len(spectra), width=N_DRAWN_COORDS)
        leading = [positions, drawn_coords, unmixed.residual, unmixed.empty]
        rows = np.column_stack([*leading, unmixed.abundances, unmixed.unconstrained, unmixed.amounts])
        self._table_parts.append(rows[hashes <= self._hash_limit])
        self._table_size += self._table_parts[-1].size
        if self._table_size > MAX_SAMPLED_SPECTRA * _ROW_SIZE_OF_THREE_COMPONENTS:
            self._hash_limit //= np.uint64(2)
            self._table_parts = [self._table[position_hash(self.positions) <= self._hash_limit]]
            self._table_size = self._table_parts[0].size
        self._fault_counts.update(unmixed.faults.tolist())
        self.count += len(spectra)
        self.n_empty += int(unmixed.empty.sum())
        faultless = np.flatnonzero((unmixed.faults == int(Fault.NONE)) & ~unmixed.empty)
        candidates = faultless[np.argsort(hashes[faultless])[:MAX_EXAMPLES]]
        self._keep_examples(spectra[candidates], hashes[candidates])

    def _keep_examples(self, spectra: Array, hashes: Array) -> None:
        hashes = np.r_[self._example_hashes, hashes]
        lowest = np.argsort(hashes)[:MAX_EXAMPLES]
        self._example_hashes = hashes[lowest]
        self.examples = np.r_[self.examples, spectra][lowest]

    def frozen_copy(self) -> "AbundanceSample":
        """Return a copy that another thread can read while this sample grows."""
        frozen = copy.copy(self)
        frozen._table_parts = [self._table]
        frozen._fault_counts = self._fault_counts.copy()
        return frozen

    @property
    def _table(self) -> Array:
        if len(self._table_parts) != 1:
            self._table_parts = [np.concatenate(self._table_parts)]
        return self._table_parts[0]

    def _component_columns(self, group: int) -> Array:
        start = _N_LEADING_COLUMNS + group * self._k
        return self._table[:, start : start + self._k]

    @property
    def positions(self) -> Array:
        return self._table[:, 0]

    @property
    def coords(self) -> Array:
        """The shape is (n, N_DRAWN_COORDS). A coordinate that was not given is NaN."""
        return self._table[:, 1 : 1 + N_DRAWN_COORDS]

    @property
    def residual(self) -> Array:
        return self._table[:, 1 + N_DRAWN_COORDS]

    @property
    def empty(self) -> Array:
        return np.asarray(self._table[:, 2 + N_DRAWN_COORDS] == 1)

    @property
    def abundances(self) -> Array:
        """The shape is (n, K). The row of a rejected or an empty spectrum is NaN."""
        return self._component_columns(0)

    @property
    def unconstrained(self) -> Array:
        """These (n, K) abundances may be negative, so they show which spectra lie outside the simplex."""
        return self._component_columns(1)

    @property
    def amounts(self) -> Array:
        """The shape is (n, K). The row of a rejected spectrum is NaN, and that of an empty one is zero."""
        return self._component_columns(2)

    def count_faults(self, *, rejected: bool) -> dict[str, int]:
        """Count the rejected spectra, or else the repaired ones, by reason."""
        return count_by_reason(self._fault_counts, rejected)


def pad_coords(coords: Array | None, *, count: int, width: int) -> Array:
    """Return the coordinates with the shape (count, width), and with NaN for those that were not given."""
    padded = np.full((count, width), np.nan)
    if coords is not None:
        padded[:, : coords.shape[1]] = coords[:, :width]
    return padded
