"""The interface of a minimum-volume solver, and the table of solvers.

To add a solver, write its class, list it in `SOLVERS`, and add its name to the `solver` setting.
"""

from typing import ClassVar, Protocol

from ossmf.core.arrays import Array

from .mves import Mves
from .mvsa import Mvsa
from .sisal import Sisal


class Solver(Protocol):
    """A method that finds the smallest simplex around some points.

    `points` is (n, K), with a last column of ones. An unmixing matrix Q gives the abundances `points @ Q.T`.

    Attributes
    ----------
    has_hard_constraints
        No point may lie outside its simplex. Each violation then calls for a solve, and the relevant set keeps the
        points that are nearest to each facet.
    is_quick_when_warm
        From the last solution it needs only two or three steps, each of cost n K^2, so a small solve cannot take long.
    """

    has_hard_constraints: ClassVar[bool]
    is_quick_when_warm: ClassVar[bool]

    def solve(self, points: Array, start: Array) -> Array:
        """Return the Q of a locally smallest simplex around the points, reached from `start` with its column sums."""

    def cost(self, points: Array, unmixing: Array) -> float:
        """Return the objective that `solve` minimises."""


SOLVERS: dict[str, Solver] = {"sisal": Sisal(), "mvsa": Mvsa(), "mves": Mves()}
