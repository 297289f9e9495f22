"""One solve, as a job that can run in any process."""

from dataclasses import dataclass

from ossmf.core.arrays import Array

from .initialization import cold_starts, is_well_conditioned
from .interface import Solver

MAX_QUICK_WORK = 10**5  # This is n K^2 for a full relevant set at K=9.


@dataclass(frozen=True)
class SimplexJob:
    """One solve. It is a pure function of its arrays, so it can run anywhere.

    Attributes
    ----------
    start
        This is the unmixing matrix of the last solution, if there is one.
    tries_cold_starts
        The solver also starts from new simplices, and the best of all the results is kept.
    """

    solver: Solver
    points: Array
    start: Array | None
    tries_cold_starts: bool

    @property
    def is_quick(self) -> bool:
        """Whether it is sure to take only a few small steps."""
        is_warm = self.start is not None and not self.tries_cold_starts
        work = self.points.size * self.points.shape[1]
        return self.solver.is_quick_when_warm and is_warm and work <= MAX_QUICK_WORK

    def run(self) -> Array:
        """Return the new unmixing matrix. Raise ArithmeticError or LinAlgError if there is none."""
        starts = [] if self.start is None else [self.start]
        if self.tries_cold_starts or not starts:
            starts += cold_starts(self.points)
        solutions = [self.solver.solve(self.points, start) for start in starts]
        solutions = [unmixing for unmixing in solutions if is_well_conditioned(unmixing)]
        if not solutions:
            raise ArithmeticError("the solver found no simplex of finite, non-zero volume")
        if len(solutions) == 1:
            return solutions[0]
        return min(solutions, key=lambda unmixing: self.solver.cost(self.points, unmixing))
