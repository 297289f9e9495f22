"""Linear programs with a few unknowns and many constraints, by the dual simplex method.

MVES solves thousands of these a second, and `scipy.optimize.linprog` needs over a millisecond to set one up.
"""

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.kernels.jit import kernel

SLACK = 1e-10
PIVOTS = 100  # for each unknown


def maximise(gains: Array, G: Array, limits: Array, reach: float) -> Array:
    """The x that maximises `gains @ x`, with `x @ G <= limits` and every `|x| <= reach`."""
    x = np.empty(len(gains))
    if not _pivot(gains, np.ascontiguousarray(G), limits, reach, x):
        raise ArithmeticError("a linear program found no solution")
    return x


@kernel
def _pivot(gains: Array, G: Array, limits: Array, reach: float, x: Array) -> bool:
    """Start at the best corner of the box, and swap the most violated constraint into the basis until none is."""
    k, n = G.shape
    inverse, prices = np.zeros((k, k)), np.empty(k)  # of the basis, whose rows are the binding constraints
    for c in range(k):
        inverse[c, c] = -1.0 if gains[c] < 0 else 1.0
        x[c] = reach * inverse[c, c]
        prices[c] = abs(gains[c]) + SLACK * (1 + c / k)  # no ties, so no cycling
    excess, shares = np.empty(n + k), np.empty(k)
    for _ in range(PIVOTS * k):
        for j in range(n):
            excess[j] = -limits[j]
        for c in range(k):
            excess[n + c], value = abs(x[c]) - reach, x[c]
            for j in range(n):
                excess[j] += value * G[c, j]
        worst = excess.argmax()
        if excess[worst] <= SLACK:
            return True
        leaving = -1
        for r in range(k):
            if worst >= n:
                shares[r] = np.sign(x[worst - n]) * inverse[worst - n, r]
            else:
                shares[r] = 0.0
                for c in range(k):
                    shares[r] += G[c, worst] * inverse[c, r]
            if shares[r] > SLACK and (leaving < 0 or prices[r] * shares[leaving] < prices[leaving] * shares[r]):
                leaving = r
        if leaving < 0:
            return False
        prices[leaving] /= shares[leaving]
        for c in range(k):
            inverse[c, leaving] /= shares[leaving]
            x[c] -= excess[worst] * inverse[c, leaving]
        for r in range(k):
            if r != leaving:
                prices[r] -= shares[r] * prices[leaving]
                for c in range(k):
                    inverse[c, r] -= shares[r] * inverse[c, leaving]
    return False
