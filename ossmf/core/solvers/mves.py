"""MVES (Chan et al., 2009) finds the smallest simplex with every point inside, one row of Q at a time.

To move facet i and leave the others where they lie, scale each other row m by 1 + x_m, and let row i make up
the sums. That multiplies det Q by prod(1 + x). With A = Q X, a linear program gives the direction,

    maximise  sum(x)   with  sum_m x_m A_m <= A_i,

and the step is halved until the volume falls. As published, a row moves against one other row instead. That
makes the determinant exactly linear, but ties two facets together, and the sweeps stall short of a minimum.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ossmf.core.arrays import Array

from .hard_constraints import enclose, enclosing_cost
from .linear_program import maximise

HALVINGS = 8
LARGEST_STEP = 0.5  # This bounds each entry of x. It is below 1, so that no row changes sign.


@dataclass(frozen=True)
class Mves:
    """A `Solver` that stops once a sweep over the rows lowers the log-volume by less than `tolerance`."""

    has_hard_constraints: ClassVar[bool] = True
    is_quick_when_warm: ClassVar[bool] = False

    tolerance: float = 1e-4
    max_sweeps: int = 200

    def solve(self, points: Array, start: Array) -> Array:
        unmixing = enclose(points, start)
        for _ in range(self.max_sweeps):
            abundances = unmixing @ points.T
            if sum(_move_facet(unmixing, abundances, i) for i in range(len(unmixing))) < self.tolerance:
                break
        return enclose(points, unmixing)

    def cost(self, points: Array, unmixing: Array) -> float:
        return enclosing_cost(points, unmixing)


def _move_facet(Q: Array, A: Array, i: int) -> float:
    """Improve Q in place, keeping A = Q X. Return the decrease in log-volume."""
    others = np.arange(len(Q)) != i
    x = maximise(np.ones(len(Q) - 1), A[others], np.maximum(A[i], 0), LARGEST_STEP)
    if x.sum() <= 0:
        return 0.0
    x *= min(x.sum() / (x @ x), 1)  # This is Newton's step length.
    for _ in range(HALVINGS):
        decrease = float(np.log1p(x).sum())
        if decrease > 0:
            for rows in Q, A:
                rows[i] -= x @ rows[others]
                rows[others] *= 1 + x[:, None]
            return decrease
        x /= 2
    return 0.0
