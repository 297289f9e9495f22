"""SISAL (Bioucas-Dias, 2009) finds the smallest simplex around points, with a hinge loss for those left outside.

    minimise  -log|det Q| + tau * sum(max(-Q X, 0))   while the columns of Q keep their sums

Each outer step works in the abundances A = Q X of the current simplex and looks for Q <- (I + D) Q. It
linearises the log-determinant, adds a proximal term, and runs ADMM with Z = (I + D) A on

    minimise  -trace D + PROXIMAL / 2 * |D|^2 + tau * sum(max(-Z, 0))   with  1'D = 0.

A step is taken only if the true objective falls; otherwise it is halved. Every loop has a bound.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.kernels.jit import inner_kernel, kernel

PROXIMAL = 1.0  # This bounds the log-determinant's curvature at D = 0.
ADMM_STEPS = 8
HALVINGS = 8
# Many points on one facet, as sparse counts give, keep the duality gap from closing. So a solve also ends once the gap
# is under 1 for each entry of Q, and this many steps together have lowered the objective by less than the tolerance.
STALL_STEPS = 16
# The tolerance holds as it is for a Q of up to this many entries. For a larger Q it grows in proportion.
ENTRIES_PER_TOLERANCE = 64
# ADMM concentrates on the abundances within some width of zero. The width follows the size of the last step.
FIRST_WIDTH = 1e-3
MIN_WIDTH = 1e-5


@dataclass(frozen=True)
class Sisal:
    """A `Solver` that stops once no step can lower the linearised objective by `tolerance`."""

    has_hard_constraints: ClassVar[bool] = False
    is_quick_when_warm: ClassVar[bool] = True

    tau: float = 0.3
    tolerance: float = 1e-3
    max_steps: int = 200

    def solve(self, points: Array, start: Array) -> Array:
        unmixing = np.array(start, dtype=float, order="C")
        abundances = np.ascontiguousarray(unmixing @ points.T)
        tolerance = self.tolerance * max(unmixing.size / ENTRIES_PER_TOLERANCE, 1)
        _descend(unmixing, abundances, self.tau, tolerance, self.max_steps)
        return unmixing

    def cost(self, points: Array, unmixing: Array) -> float:
        outside = np.maximum(-points @ unmixing.T, 0).sum()
        return float(self.tau * outside - np.linalg.slogdet(unmixing)[1])


@kernel
def _descend(Q: Array, A: Array, tau: float, tolerance: float, max_steps: int) -> None:
    """Improve Q in place, keeping A = Q X."""
    k, n = A.shape
    # The multipliers follow from the signs for all but the few points that lie on a facet.
    multipliers = np.empty((k, n))
    for i in range(k):
        for j in range(n):
            multipliers[i, j] = tau if A[i, j] < 0 else 0.0
    penalty, moved = np.empty((k, n)), np.empty((k, n))
    inverses, D = np.empty((k, k, k)), np.empty((k, k))
    width, recent_decrease = FIRST_WIDTH, 0.0
    for step in range(1, max_steps + 1):
        _precondition(A, tau, width, penalty, inverses)
        _admm(A, tau, penalty, inverses, multipliers, D, moved)
        length, decrease = _step_length(A, moved, D, tau)
        shift, recent_decrease = 0.0, recent_decrease + decrease
        if length > 0:
            before = Q.copy()
            for i in range(k):
                for m in range(k):
                    for c in range(k):
                        Q[i, c] += length * D[i, m] * before[m, c]
                for j in range(n):
                    A[i, j] += length * moved[i, j]
                    shift += abs(moved[i, j])
        gap = _duality_gap(A, multipliers, tau)
        if gap < tolerance:
            return
        if step % STALL_STEPS == 0:
            if recent_decrease < tolerance and gap < k * k:
                return
            recent_decrease = 0.0
        width = max(MIN_WIDTH, width / 2, shift / (2 * k * n))


@inner_kernel
def _precondition(A: Array, tau: float, width: float, penalty: Array, inverses: Array) -> None:
    """Give each abundance its own ADMM penalty, and invert each facet's K x K system.

    With one penalty for all, points far from a facet resist every move of it and ADMM converges slowly.
    """
    k, n = A.shape
    weighted = np.empty((k, n))
    for i in range(k):
        for j in range(n):
            penalty[i, j] = tau * width / (A[i, j] * A[i, j] + width * width)
        for r in range(k):
            for j in range(n):
                weighted[r, j] = penalty[i, j] * A[r, j]
        np.dot(weighted, A.T, inverses[i])
        for r in range(k):
            inverses[i, r, r] += PROXIMAL
        _invert(inverses[i])


@inner_kernel
def _admm(A: Array, tau: float, penalty: Array, inverses: Array, multipliers: Array, D: Array, moved: Array) -> None:
    """Find the step D, leaving D A in `moved` and the multipliers of Z = (I + D) A in `multipliers`."""
    k, n = A.shape
    coupling = np.zeros((k, k))
    for i in range(k):
        for r in range(k):
            for c in range(k):
                coupling[r, c] += inverses[i, r, c]
        for j in range(n):
            moved[i, j] = 0.0
    _invert(coupling)
    targets, right_side, column_sums, sum_multipliers = np.empty((k, n)), np.empty((k, k)), np.empty(k), np.empty(k)
    for _ in range(ADMM_STEPS):
        for i in range(k):
            # One clip does both the one-sided soft threshold for Z and the dual update.
            for j in range(n):
                new = min(max(multipliers[i, j] - penalty[i, j] * (A[i, j] + moved[i, j]), 0.0), tau)
                targets[i, j] = penalty[i, j] * moved[i, j] + 2 * new - multipliers[i, j]
                multipliers[i, j] = new
        np.dot(targets, A.T, right_side)
        for i in range(k):
            right_side[i, i] += 1.0
            _multiply(inverses[i], right_side[i], D[i])
        for c in range(k):
            column_sums[c] = 0.0
            for i in range(k):
                column_sums[c] += D[i, c]
        _multiply(coupling, column_sums, sum_multipliers)
        for i in range(k):
            _multiply(inverses[i], sum_multipliers, right_side[i])
            for c in range(k):
                D[i, c] -= right_side[i, c]
        np.dot(D, A, moved)


@inner_kernel
def _step_length(A: Array, moved: Array, D: Array, tau: float) -> tuple[float, float]:
    """Return the first of 1, 1/2, 1/4, ... that lowers the true objective, and by how much.

    If none does, return zeros.
    """
    k, n = A.shape
    trial = np.empty((k, k))
    length = 1.0
    for _ in range(HALVINGS):
        change = 0.0
        for i in range(k):
            for j in range(n):
                change += min(A[i, j], 0.0) - min(A[i, j] + length * moved[i, j], 0.0)
            for c in range(k):
                trial[i, c] = length * D[i, c]
            trial[i, i] += 1.0
        decrease = _invert(trial) - tau * change
        if decrease > 0:
            return length, decrease
        length /= 2
    return 0.0, 0.0


@inner_kernel
def _duality_gap(A: Array, multipliers: Array, tau: float) -> float:
    """Return the duality gap of the linearised problem at D = 0. It is zero only at a stationary point."""
    k, n = A.shape
    gap = 0.0
    gradient = np.empty((k, k))
    np.dot(multipliers, A.T, gradient)
    for i in range(k):
        for j in range(n):
            gap += multipliers[i, j] * A[i, j] - tau * min(A[i, j], 0.0)
        gradient[i, i] += 1.0
    for c in range(k):
        mean = 0.0
        for i in range(k):
            mean += gradient[i, c] / k
        for i in range(k):
            gap += (gradient[i, c] - mean) ** 2 / (2 * PROXIMAL)
    return gap


@inner_kernel
def _multiply(matrix: Array, vector: Array, out: Array) -> None:
    for r in range(matrix.shape[0]):
        total = 0.0
        for c in range(matrix.shape[1]):
            total += matrix[r, c] * vector[c]
        out[r] = total


@inner_kernel
def _invert(M: Array) -> float:
    """Invert in place without pivoting, and return log det.

    That suits positive definite matrices and those near the identity. Any other gives NaN or -inf,
    which the step-length search reads as "too far".
    """
    k = M.shape[0]
    log_det = 0.0
    for p in range(k):
        pivot = M[p, p]
        log_det += np.log(pivot)
        M[p, p] = 1.0
        for c in range(k):
            M[p, c] /= pivot
        for r in range(k):
            if r != p:
                factor = M[r, p]
                M[r, p] = 0.0
                for c in range(k):
                    M[r, c] -= factor * M[p, c]
    return log_det
