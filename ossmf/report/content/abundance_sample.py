"""What the figures keep of each spectrum, in bounded memory."""

import copy
from collections import Counter

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.screening.faults import Fault, by_reason
from ossmf.core.stream.position_hash import position_hash
from ossmf.core.unmixing.result import Unmixed

MOST_SPOTS = 500_000  # of three components; fewer of more
MOST_EXAMPLES = 24
COORDS = 3  # those that can be drawn
_LEADING = COORDS + 3  # columns: the position, the coordinates, the residual, and whether it is empty


class AbundanceSample:
    """Where each spectrum lies and what is in it: all of them, or a uniform share of a long run."""

    def __init__(self, k: int, bands: int) -> None:
        self._k = k
        self._parts: list[Array] = [np.zeros((0, _LEADING + 3 * k))]
        self._held, self._limit = 0, np.uint64(2**64 - 1)
        self._faults: Counter[int] = Counter()
        self._example_lots = np.zeros(0, np.uint64)
        self.examples: Array = np.zeros((0, bands))  # a few sound spectra as they were measured, drawn by lot
        self.count = self.n_empty = 0

    def add(self, first: int, spectra: Array, coords: Array | None, unmixed: Unmixed) -> None:
        positions = np.arange(first, first + len(spectra))
        lots, where = position_hash(positions), padded(coords, count=len(spectra), width=COORDS)
        leading = [positions, where, unmixed.residual, unmixed.empty]
        rows = np.column_stack([*leading, unmixed.abundances, unmixed.unconstrained, unmixed.amounts])
        self._parts.append(rows[lots <= self._limit])
        self._held += self._parts[-1].size
        if self._held > MOST_SPOTS * (_LEADING + 3 * 3):
            self._limit //= np.uint64(2)
            self._parts = [self._table[position_hash(self.positions) <= self._limit]]
            self._held = self._parts[0].size
        self._faults.update(unmixed.faults.tolist())
        self.count += len(spectra)
        self.n_empty += int(unmixed.empty.sum())
        sound = np.flatnonzero((unmixed.faults == int(Fault.NONE)) & ~unmixed.empty)
        drawn = sound[np.argsort(lots[sound])[:MOST_EXAMPLES]]
        self._keep_examples(spectra[drawn], lots[drawn])

    def _keep_examples(self, spectra: Array, lots: Array) -> None:
        lots = np.r_[self._example_lots, lots]
        kept = np.argsort(lots)[:MOST_EXAMPLES]
        self._example_lots, self.examples = lots[kept], np.r_[self.examples, spectra][kept]

    def frozen(self) -> "AbundanceSample":
        """As it is now, for another thread to read while this one grows."""
        made = copy.copy(self)
        made._parts, made._faults = [self._table], self._faults.copy()
        return made

    @property
    def _table(self) -> Array:
        if len(self._parts) != 1:
            self._parts = [np.concatenate(self._parts)]
        return self._parts[0]

    def _by_component(self, group: int) -> Array:
        start = _LEADING + group * self._k
        return self._table[:, start : start + self._k]

    @property
    def positions(self) -> Array:
        return self._table[:, 0]

    @property
    def coords(self) -> Array:
        """(n, COORDS); NaN for a coordinate that was not given."""
        return self._table[:, 1 : 1 + COORDS]

    @property
    def residual(self) -> Array:
        return self._table[:, 1 + COORDS]

    @property
    def empty(self) -> Array:
        return np.asarray(self._table[:, 2 + COORDS] == 1)

    @property
    def abundances(self) -> Array:
        """(n, K); NaN for a rejected spectrum, and for an empty one."""
        return self._by_component(0)

    @property
    def unconstrained(self) -> Array:
        return self._by_component(1)

    @property
    def amounts(self) -> Array:
        """(n, K); NaN for a rejected spectrum, and zero for an empty one."""
        return self._by_component(2)

    def by_reason(self, rejected: bool) -> dict[str, int]:
        return by_reason(self._faults, rejected)


def padded(coords: Array | None, *, count: int, width: int) -> Array:
    """With NaN for those that were not given."""
    places = np.full((count, width), np.nan)
    if coords is not None:
        places[:, : coords.shape[1]] = coords[:, :width]
    return places
