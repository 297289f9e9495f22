"""Solve jobs, and the interface that a minimum-volume solver needs."""

from dataclasses import dataclass
from typing import Protocol

from ossmf.core.arrays import Array

from .initialization import cold_starts, is_sound
from .mves import Mves
from .mvsa import Mvsa
from .sisal import Sisal


class Solver(Protocol):
    """`points` is (n, K) with a last column of ones. An unmixing matrix Q gives abundances `points @ Q.T`."""

    def solve(self, points: Array, start: Array) -> Array:
        """A locally smallest simplex around the points, reached from `start`, with its column sums."""

    def cost(self, points: Array, unmixing: Array) -> float:
        """What `solve` minimises."""


SOLVERS: dict[str, Solver] = {"sisal": Sisal(), "mvsa": Mvsa(), "mves": Mves()}
MOST_QUICK_WORK = 10**5  # a full relevant set at K=9


@dataclass(frozen=True)
class SimplexJob:
    """One solve: a pure function of its arrays, so it can run anywhere."""

    solver: Solver
    points: Array
    start: Array | None  # the last solution
    explore: bool  # try fresh starts beside it

    @property
    def is_quick(self) -> bool:
        """A warm SISAL takes two or three steps, each of n K^2."""
        is_warm = isinstance(self.solver, Sisal) and self.start is not None and not self.explore
        return is_warm and self.points.size * self.points.shape[1] <= MOST_QUICK_WORK

    def run(self) -> Array:
        """The new unmixing matrix. Raises ArithmeticError or LinAlgError where there is none."""
        starts = [] if self.start is None else [self.start]
        if self.explore or not starts:
            starts += cold_starts(self.points)
        found = [self.solver.solve(self.points, start) for start in starts]
        found = [unmixing for unmixing in found if is_sound(unmixing)]
        if not found:
            raise ArithmeticError("the solver found no simplex of finite, non-zero volume")
        if len(found) == 1:
            return found[0]
        return min(found, key=lambda unmixing: self.solver.cost(self.points, unmixing))
