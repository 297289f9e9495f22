"""One contract for every minimum-volume solver, and SISAL against a general-purpose optimiser."""

import numpy as np
import pytest
from scipy.optimize import minimize

from ossmf.core.sisal import Sisal
from ossmf.core.solving import SimplexJob, cold_starts

SOLVERS = [Sisal()]


def problem(seed, k, n, noise=0.01, concentration=1.0):
    rng = np.random.default_rng(seed)
    vertices = np.c_[np.eye(k)[:, :-1] * 3 + 0.3 * rng.standard_normal((k, k - 1)), np.ones(k)]
    points = rng.dirichlet(np.full(k, concentration), n) @ vertices
    points[:, :-1] += noise * rng.standard_normal((n, k - 1))
    return points, vertices


def optimum(points, start, cost_of_slack):
    """The same problem for SLSQP, with a slack variable for each abundance."""
    n, k = points.shape
    size = k * k

    def cost(x):
        Q = x[:size].reshape(k, k)
        slope = np.r_[-np.linalg.inv(Q).T.ravel(), np.full(n * k, cost_of_slack)]
        return cost_of_slack * x[size:].sum() - np.linalg.slogdet(Q)[1], slope

    inside = np.c_[np.kron(np.eye(k), points), np.eye(n * k)]
    sums = np.c_[np.kron(np.ones(k), np.eye(k)), np.zeros((k, n * k))]
    found = minimize(
        cost,
        np.r_[start.ravel(), np.maximum(-start @ points.T, 0).ravel()],
        jac=True,
        method="SLSQP",
        bounds=[(None, None)] * size + [(0, None)] * (n * k),
        constraints=[
            {"type": "ineq", "fun": lambda x: inside @ x, "jac": lambda x: inside},
            {"type": "eq", "fun": lambda x: sums @ x - np.eye(k)[-1], "jac": lambda x: sums},
        ],
        options={"maxiter": 500, "ftol": 1e-10},
    )
    assert found.success
    return found.fun


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("k", "n"), [(2, 30), (3, 45), (4, 45)])
def test_sisal_reaches_the_objective_of_slsqp(seed, k, n):
    points, vertices = problem(seed, k, n, concentration=0.5)
    start = np.linalg.inv(vertices.T)
    best = optimum(points, start, 0.3)
    for solver, margin in (Sisal(), 5e-3), (Sisal(tolerance=1e-9), 1e-5):
        assert solver.cost(points, solver.solve(points, start)) == pytest.approx(best, abs=margin)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("k", [2, 3, 6])
class TestContract:
    def test_finds_the_simplex_from_cold(self, solver, k):
        points, vertices = problem(0, k, 1500, noise=0, concentration=0.4)
        found = np.linalg.inv(SimplexJob(solver, points, None, True).run()).T
        assert np.linalg.norm(found[:, None] - vertices, axis=2).min(axis=0).max() < 0.03

    def test_keeps_the_sums_and_its_arguments_and_never_gets_worse(self, solver, k):
        points, _ = problem(1, k, 300)
        start = next(cold_starts(points))
        copies = points.copy(), start.copy()
        first = solver.solve(points, start)
        second = solver.solve(points, first)
        np.testing.assert_allclose((points @ first.T).sum(axis=1), 1, atol=1e-7)
        assert solver.cost(points, second) <= solver.cost(points, first) + 1e-7 < solver.cost(points, start)
        np.testing.assert_array_equal(points, copies[0])
        np.testing.assert_array_equal(start, copies[1])

    def test_points_without_volume_end_in_an_error(self, solver, k):
        with pytest.raises(ArithmeticError, match="no simplex"):
            SimplexJob(solver, np.ones((50, k)), None, True).run()
