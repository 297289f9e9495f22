"""One contract for every minimum-volume solver, each against a general-purpose optimiser, and each in a stream."""

import numpy as np
import pytest
from rates import holds_on_most_draws
from scipy.optimize import linprog, minimize
from seeds import Pinned, seeded_rng
from synthetic_spectra import mixtures

from ossmf import OnlineSSMF
from ossmf.core.accuracy_metrics import asad
from ossmf.core.solvers.initialization import cold_starts
from ossmf.core.solvers.interface import SOLVERS
from ossmf.core.solvers.job import SimplexJob
from ossmf.core.solvers.linear_program import maximise
from ossmf.core.solvers.sisal import Sisal

HARD_CONSTRAINED = [name for name, solver in SOLVERS.items() if solver.has_hard_constraints]


def problem(seed, k, n, noise=0.01, concentration=1.0):
    rng = seeded_rng(seed)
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
    # Status 8 means that no step lowers the cost. After several steps, that is rounding at the minimum.
    assert found.success or (found.status == 8 and found.nit > 5)
    return found.fun


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("k", "n"), [(2, 30), (3, 45), (4, 45)])
def test_sisal_reaches_the_objective_of_slsqp(seed, k, n):
    points, vertices = problem(seed, k, n, concentration=0.5)
    start = np.linalg.inv(vertices.T)
    best = optimum(points, start, 0.3)
    for solver in Sisal(), Sisal(tolerance=1e-9):
        found = solver.solve(points, start)
        assert solver.cost(points, found) == pytest.approx(best, abs=5e-3)
    # The objective is not convex. In 3 of 90 draws with four vertices, the two end in neighbouring minima that differ
    # by up to 5e-4. So the exact comparison is with the minimum that SLSQP reaches from the converged answer.
    assert solver.cost(points, found) == pytest.approx(optimum(points, found, 0.3), abs=1e-5)


@pytest.mark.parametrize("name", HARD_CONSTRAINED)
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("k", "n"), [(2, 30), (3, 45), (4, 45)])
def test_hard_solvers_reach_the_volume_of_slsqp_from_a_start_that_leaves_points_out(name, seed, k, n):
    points, vertices = problem(seed, k, n, concentration=0.5)
    start = np.linalg.inv((0.9 * vertices + 0.1 * vertices.mean(axis=0)).T)
    assert (points @ start.T).min() < -0.01
    found = SOLVERS[name].solve(points, start)
    assert (points @ found.T).min() > -1e-12
    # A facet's multipliers sum to k - 1, so a hinge of slope k leaves no point outside.
    assert -np.linalg.slogdet(found)[1] == pytest.approx(optimum(points, start, k), abs=5e-3)


@pytest.mark.parametrize("name", HARD_CONSTRAINED)
def test_hard_solvers_refuse_what_is_not_finite(name):
    points, vertices = problem(0, 3, 50)
    points[7, 0] = np.nan
    with pytest.raises(ArithmeticError, match="not finite"):
        SOLVERS[name].solve(points, np.linalg.inv(vertices.T))


@pytest.mark.parametrize(("k", "n"), [(1, 5), (6, 3), (6, 300), (20, 300)])
def test_linear_programs_agree_with_highs(k, n):
    rng = seeded_rng(k)
    gains, G, limits = rng.standard_normal(k), rng.standard_normal((k, n)), np.maximum(rng.normal(2, 1, n), 0)
    x = maximise(gains, G, limits, 0.5)
    assert (x @ G <= limits + 1e-9).all()
    assert gains @ x == pytest.approx(-linprog(-gains, G.T, limits, bounds=(-0.5, 0.5)).fun, abs=1e-7)


def test_a_linear_program_without_a_solution_is_an_error():
    with pytest.raises(ArithmeticError, match="no solution"):
        maximise(np.ones(1), np.array([[1.0, -1.0]]), np.array([-0.1, -0.1]), 0.5)


@pytest.mark.parametrize("name", HARD_CONSTRAINED)
@pytest.mark.parametrize("method", ["paper", "adaptive"])
class TestStream:
    @pytest.mark.parametrize("k", [2, 3, 5])
    @holds_on_most_draws(failure_rate=0.02)  # With five components, 1 of 130 draws was 3 degrees off.
    def test_recovers_the_components_and_leaves_no_relevant_spectrum_outside(self, name, method, k, seed):
        spectra, components, _ = mixtures(3000, k, snr=30, seed=seed, purity=0.8 if k > 2 else 1)
        estimator = OnlineSSMF(k, method=method, solver=name).fit(spectra)
        assert asad(components, estimator.components_) < 2
        tracker = estimator._runner.model.flushed_copy().tracker
        assert len(tracker.relevant) < len(spectra) / 5
        assert (tracker.relevant.points @ tracker.unmixing.T).min() > -1e-3  # SISAL leaves some further out.

    @pytest.mark.parametrize("seed", [Pinned(4), Pinned(6), Pinned(9)], ids=str)
    def test_does_not_collapse_where_noise_leaves_few_spectra_near_a_facet(self, name, method, seed):
        self.assert_as_large_as_offline(name, method, seed)

    # 7 of 30 draws differed by 1.5 to 13%, either way.
    @holds_on_most_draws(failure_rate=0.25)
    def test_ends_as_large_as_the_offline_simplex_under_strong_noise(self, name, method, seed):
        self.assert_as_large_as_offline(name, method, seed)

    def assert_as_large_as_offline(self, name, method, seed):
        spectra, _, _ = mixtures(3000, 3, bands=40, snr=10, seed=seed, purity=0.7)
        tracker = OnlineSSMF(3, method=method, solver=name).fit(spectra)._runner.model.flushed_copy().tracker
        offline = SimplexJob(SOLVERS[name], tracker.frame.points(spectra), None, True).run()
        assert abs(np.linalg.det(offline) / np.linalg.det(tracker.unmixing)) == pytest.approx(1, abs=0.015)


@pytest.mark.parametrize("solver", SOLVERS.values(), ids=SOLVERS)
@pytest.mark.parametrize("k", [2, 3, 6])
class TestContract:
    def test_finds_the_simplex_from_cold(self, solver, k):
        points, vertices = problem(0, k, 1500, noise=0, concentration=0.4)
        found = np.linalg.inv(SimplexJob(solver, points, None, True).run()).T
        assert np.linalg.norm(found[:, None] - vertices, axis=2).min(axis=0).max() < 0.03

    def test_keeps_the_sums_and_its_arguments_and_never_gets_worse(self, solver, k):
        points, _ = problem(1, k, 300)
        # The start is enlarged, so that any solver can improve on it.
        start = (0.8 * np.eye(k) + 0.2 / k) @ next(cold_starts(points))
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
