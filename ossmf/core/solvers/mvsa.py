"""MVSA (Li and Bioucas-Dias, 2008) finds the smallest simplex with every point inside, by quadratic programs.

    minimise  -log|det Q|   with  Q X >= 0,  while the columns of Q keep their sums

Each step works in the abundances A = Q X of the current simplex and looks for Q <- (I + D) Q:

    minimise  -trace D + |D|^2 / 2   with  (I + D) A >= 0  and  1'D = 0.

The constraints are linear, so any part of a step keeps the points inside. It is halved until the volume falls.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.linalg import helmert
from scipy.optimize import nnls

from ossmf.core.arrays import Array

from .hard_constraints import enclose, enclosing_cost

HALVINGS = 8
WORKING_SET_ROUNDS = 50  # In one step, violated constraints are added to the working set at most this often.
CONSTRAINT_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Mvsa:
    """A `Solver` that stops once a step lowers the log-volume by less than `tolerance`."""

    has_hard_constraints: ClassVar[bool] = True
    is_quick_when_warm: ClassVar[bool] = False

    tolerance: float = 1e-4
    max_steps: int = 200

    def solve(self, points: Array, start: Array) -> Array:
        unmixing = enclose(points, start)
        for _ in range(self.max_steps):
            change, decrease = _backtrack(_find_step(unmixing @ points.T))
            unmixing = change @ unmixing
            if decrease < self.tolerance:
                break
        return enclose(points, unmixing)

    def cost(self, points: Array, unmixing: Array) -> float:
        return enclosing_cost(points, unmixing)


def _find_step(A: Array) -> Array:
    """Return the step D.

    Few constraints bind, so the program starts from each facet's nearest points, and adds those that the step violates.
    """
    k, n = A.shape
    n_added = min(2 * k, n)
    facets = np.arange(k)[:, None]
    working_set = np.zeros((k, n), bool)
    moved = A
    for _ in range(WORKING_SET_ROUNDS):
        nearest = np.argpartition(np.where(working_set, np.inf, moved), n_added - 1)[:, :n_added]
        working_set[facets, nearest] = True
        D = _solve_quadratic_program(A, working_set)
        moved = A + D @ A
        if moved[~working_set].min(initial=0) > -CONSTRAINT_TOLERANCE:
            return D
    raise ArithmeticError("MVSA's working set did not settle")


def _solve_quadratic_program(A: Array, working_set: Array) -> Array:
    """Return the D that solves the quadratic program under the constraints of the working set alone.

    With orthonormal rows N at right angles to 1, and D = N'(N + E), it asks for the shortest E with G E >= h.
    Non-negative least squares answers that exactly (Lawson and Hanson, 1974, chapter 23).
    """
    k = len(A)
    N = helmert(k)
    facets, columns = np.nonzero(working_set)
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


def _backtrack(D: Array) -> tuple[Array, float]:
    """Return the first of I + D, I + D/2, ... that shrinks the simplex, and the decrease in log-volume.

    If none does, return I and 0.
    """
    identity = np.eye(len(D))
    for halvings in range(HALVINGS):
        change = identity + D / 2**halvings
        sign, decrease = np.linalg.slogdet(change)
        if sign > 0 and decrease > 0:
            return change, float(decrease)
    return identity, 0.0
