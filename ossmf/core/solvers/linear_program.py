"""The dual simplex method, for linear programs with a few unknowns and many constraints.

MVES solves thousands of these a second, and `scipy.optimize.linprog` needs over a millisecond to set one up.
"""

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.kernels.jit import kernel

TOLERANCE = 1e-10
PIVOTS_PER_UNKNOWN = 100  # The search gives up after this many.


def maximise(objective: Array, G: Array, limits: Array, bound: float) -> Array:
    """Return the x that maximises `objective @ x`, with `x @ G <= limits` and every `|x| <= bound`."""
    x = np.empty(len(objective))
    if not _pivot(objective, np.ascontiguousarray(G), limits, bound, x):
        raise ArithmeticError("a linear program found no solution")
    return x


@kernel
def _pivot(objective: Array, G: Array, limits: Array, bound: float, x: Array) -> bool:
    """Start at the best corner of the box, and swap the most violated constraint into the basis until none is.

    Fill `x`, and return whether it is a solution.
    """
    k, n = G.shape
    # This is the inverse of the basis, whose rows are the binding constraints.
    inverse, multipliers = np.zeros((k, k)), np.empty(k)
    for c in range(k):
        inverse[c, c] = -1.0 if objective[c] < 0 else 1.0
        x[c] = bound * inverse[c, c]
        multipliers[c] = abs(objective[c]) + TOLERANCE * (1 + c / k)  # Without ties it cannot cycle.
    excess, pivot_row = np.empty(n + k), np.empty(k)
    for _ in range(PIVOTS_PER_UNKNOWN * k):
        for j in range(n):
            excess[j] = -limits[j]
        for c in range(k):
            excess[n + c], value = abs(x[c]) - bound, x[c]
            for j in range(n):
                excess[j] += value * G[c, j]
        worst = excess.argmax()
        if excess[worst] <= TOLERANCE:
            return True
        leaving = -1
        for r in range(k):
            if worst >= n:
                pivot_row[r] = np.sign(x[worst - n]) * inverse[worst - n, r]
            else:
                pivot_row[r] = 0.0
                for c in range(k):
                    pivot_row[r] += G[c, worst] * inverse[c, r]
            if pivot_row[r] > TOLERANCE and (
                leaving < 0 or multipliers[r] * pivot_row[leaving] < multipliers[leaving] * pivot_row[r]
            ):
                leaving = r
        if leaving < 0:
            return False
        multipliers[leaving] /= pivot_row[leaving]
        for c in range(k):
            inverse[c, leaving] /= pivot_row[leaving]
            x[c] -= excess[worst] * inverse[c, leaving]
        for r in range(k):
            if r != leaving:
                multipliers[r] -= pivot_row[r] * multipliers[leaving]
                for c in range(k):
                    inverse[c, r] -= pivot_row[r] * inverse[c, leaving]
    return False
