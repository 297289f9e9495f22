"""MVSA (Li and Bioucas-Dias, 2008): the smallest simplex with every point inside, by quadratic programs.

    minimise  -log|det Q|   with  Q X >= 0,  while the columns of Q keep their sums

Each step works in the abundances A = Q X of the current simplex and looks for Q <- (I + D) Q:

    minimise  -trace D + |D|^2 / 2   with  (I + D) A >= 0  and  1'D = 0.

The constraints are linear, so any part of a step keeps the points inside. It is halved until the volume falls.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert
from scipy.optimize import nnls

from ossmf.core.arrays import Array

from .hard_constraints import enclose, enclosing_cost

HALVINGS = 8
ROUNDS = 50  # of adding violated constraints to the working set, in one step
SLACK = 1e-9


@dataclass(frozen=True)
class Mvsa:
    """A `Solver`. It stops once a step lowers the log-volume by less than `tolerance`."""

    tolerance: float = 1e-4
    max_steps: int = 200

    def solve(self, points: Array, start: Array) -> Array:
        unmixing = enclose(points, start)
        for _ in range(self.max_steps):
            change, gain = _shorten(_step(unmixing @ points.T))
            unmixing = change @ unmixing
            if gain < self.tolerance:
                break
        return enclose(points, unmixing)

    def cost(self, points: Array, unmixing: Array) -> float:
        return enclosing_cost(points, unmixing)


def _step(A: Array) -> Array:
    """D. Few constraints bind, so the program starts from each facet's nearest points and takes in violators."""
    k, n = A.shape
    batch, facets = min(2 * k, n), np.arange(k)[:, None]
    working, moved = np.zeros((k, n), bool), A
    for _ in range(ROUNDS):
        working[facets, np.argpartition(np.where(working, np.inf, moved), batch - 1)[:, :batch]] = True
        D = _program(A, working)
        moved = A + D @ A
        if moved[~working].min(initial=0) > -SLACK:
            return D
    raise ArithmeticError("MVSA's working set did not settle")


def _program(A: Array, working: Array) -> Array:
    """The quadratic program under the `working` constraints alone.

    With orthonormal rows N at right angles to 1, and D = N'(N + E), it asks for the shortest E with G E >= h.
    Non-negative least squares answers that exactly (Lawson and Hanson, 1974, chapter 23).
    """
    k = len(A)
    N = helmert(k)
    facets, columns = np.nonzero(working)
    G = (N[:, None, facets] * A[None, :, columns]).reshape(N.size, -1)
    system = np.vstack([G, -A[facets, columns] - N.ravel() @ G])
    try:
        weights = nnls(system, np.eye(1, len(system), N.size)[0], maxiter=10 * sum(system.shape))[0]
    except RuntimeError as error:
        raise ArithmeticError("MVSA's quadratic program did not converge") from error
    fitted = system @ weights
    if not fitted[-1] < 1:
        raise ArithmeticError("MVSA's quadratic program has no solution")
    return np.asarray(N.T @ (N + fitted[:-1].reshape(N.shape) / (1 - fitted[-1])))


def _shorten(D: Array) -> tuple[Array, float]:
    """The first of I + D, I + D/2, ... that shrinks the simplex, and the fall in log-volume; or I and 0."""
    identity = np.eye(len(D))
    for halvings in range(HALVINGS):
        change = identity + D / 2**halvings
        sign, gain = np.linalg.slogdet(change)
        if sign > 0 and gain > 0:
            return change, float(gain)
    return identity, 0.0
