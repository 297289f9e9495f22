"""Everything that the figures show about one run, in bounded memory."""

import copy
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.lottery import lottery
from ..core.result import Unmixed
from ..core.scores import angles, best_order
from ..core.screening.faults import by_reason

MOST_SPOTS = 500_000


class Moment(NamedTuple):
    n_seen: int
    components: Array


class Match(NamedTuple):
    """The known spectrum closest to a component."""

    name: str
    angle: float
    spectrum: Array  # on the component's axis and scale; NaN where it is not known


class Spots:
    """Where each spectrum lies and what is in it: all of them, or a uniform share of a long run."""

    def __init__(self) -> None:
        self._parts: list[Array] = []
        self._held, self._limit = 0, np.uint64(2**64 - 1)
        self._k = 0
        self._faults: Counter[int] = Counter()
        self.count = 0

    def add(self, first: int, coords: Array | None, unmixed: Unmixed) -> None:
        n, self._k = unmixed.abundances.shape
        where = np.full((n, 2), np.nan)
        if coords is not None:
            where[:, : coords.shape[1]] = coords[:, :2]
        values = np.column_stack([unmixed.abundances, unmixed.unconstrained, unmixed.residual])
        positions = np.arange(first, first + n)
        self._parts.append(np.column_stack([positions, where, values])[lottery(positions) <= self._limit])
        self._held += len(self._parts[-1])
        self._faults.update(unmixed.faults.tolist())
        self.count += n
        if self._held * (2 * self._k + 4) > 10 * MOST_SPOTS:
            self._limit //= np.uint64(2)
            self._parts = [self._table[lottery(self.positions) <= self._limit]]
            self._held = len(self._parts[0])

    def frozen(self) -> "Spots":
        """As it is now, for another thread to read while this one grows."""
        made = copy.copy(self)
        made._parts, made._faults = [self._table], self._faults.copy()
        return made

    @property
    def _table(self) -> Array:
        if len(self._parts) != 1:
            self._parts = [np.concatenate(self._parts) if self._parts else np.zeros((0, 4))]
        return self._parts[0]

    @property
    def positions(self) -> Array:
        return self._table[:, 0]

    @property
    def coords(self) -> Array:
        """(n, 2); NaN for a coordinate that was not given."""
        return self._table[:, 1:3]

    @property
    def abundances(self) -> Array:
        """(n, K); NaN for a rejected spectrum."""
        return self._table[:, 3 : 3 + self._k]

    @property
    def unconstrained(self) -> Array:
        return self._table[:, 3 + self._k : -1]

    @property
    def residual(self) -> Array:
        return self._table[:, -1]

    def by_reason(self, rejected: bool) -> dict[str, int]:
        return by_reason(self._faults, rejected)


@dataclass
class Findings:
    components: Array
    relevant: Array  # (m, K): the relevant spectra's unconstrained abundances
    history: list[Moment]  # oldest first, ending with these components
    spots: Spots
    axis: Array | None = None
    axis_unit: str | None = None
    coord_names: tuple[str, ...] = ()
    matches: list[Match] = field(default_factory=list)

    def movement(self) -> tuple[Array, Array]:
        """At each moment, the count of spectra and each component's angle to what it is now; NaN before it."""
        found = np.full((len(self.history), len(self.components)), np.nan)
        for row, (_, then) in zip(found, self.history, strict=True):
            between = angles(self.components, then)
            if len(then) >= len(self.components):
                row[:] = between[np.arange(len(row)), best_order(self.components, then)[: len(row)]]
            else:
                now = best_order(then, self.components)[: len(then)]
                row[now] = between[now, np.arange(len(then))]
        return np.array([moment.n_seen for moment in self.history]), found

    def recent_movement(self) -> float | None:
        """The most that a component has turned over the last quarter or so of the run, in degrees."""
        counts, turned = self.movement()
        earlier = np.flatnonzero(counts <= 0.75 * counts[-1])
        return float(np.nanmax(turned[earlier[-1] :])) if len(earlier) else None
