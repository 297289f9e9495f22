"""The noise-aware likelihood against quadrature, sampling and finite differences."""

import numpy as np
import pytest
from rates import holds_on_most_draws
from scipy.integrate import quad
from scipy.special import gammaln, logsumexp
from scipy.stats import multivariate_normal, norm
from seeds import seeded_rng

from ossmf.core.refinement.likelihood import abundance_density, noisy_density, posterior
from ossmf.core.refinement.likelihood.posterior import DensityParameters
from ossmf.core.stream.uniform_sample import UniformSample


def log_p(u, covariance, alpha):
    """The log density of one point. The odds against its being an outlier are set so high that they only add 200."""
    u, odds = np.array(u, float)[:, None], np.array([200.0])
    return noisy_density.log_density(u, np.array(covariance), np.ones(1), np.log(alpha), odds)[0] - 200


@pytest.mark.parametrize("alpha", [0.02, 0.5, 1, 3.3, 9])
@pytest.mark.parametrize("u", [-0.1, -0.02, 0, 0.03, 0.6])
def test_one_facet_agrees_with_quadrature(alpha, u):
    near = quad(lambda t: norm.pdf(u - t, scale=0.02), 0, 0.05, weight="alg", wvar=(alpha - 1, 0), epsabs=0)[0]
    far = quad(lambda t: t ** (alpha - 1) * norm.pdf(u - t, scale=0.02), 0.05, 1, points=[0.6], epsabs=0)[0]
    assert log_p([u], [[0.02**2]], [alpha]) == pytest.approx(np.log(near + far), abs=0.01)


@pytest.mark.parametrize("u", [(0.3, 0.3, 0.4), (-0.03, 0.5, 0.53), (-0.03, -0.02, 1.05)])
def test_correlated_facets_agree_with_sampling(u):
    edges = np.array([[1, 0], [-0.6, 0.8], [-0.4, -0.8]]) * 0.04
    covariance, alpha = edges @ edges.T, np.array([1, 1.0, 2])
    draws = seeded_rng().dirichlet(alpha, 400_000)
    sampled = logsumexp(multivariate_normal(u[:2], covariance[:2, :2]).logpdf(draws[:, :2])) - np.log(len(draws))
    assert log_p(u, covariance, alpha) + gammaln(4) - gammaln(alpha).sum() == pytest.approx(sampled, abs=0.1)


@pytest.mark.parametrize("alpha", [[0.002, 0.01], [0.2] * 5, [1] * 7, [0.05, 1, 3], [0.5] * 10])
def test_the_normaliser_is_dirichlets_without_tilts_and_caps(alpha):
    found = abundance_density.integral(np.log(alpha), np.zeros(len(alpha)), np.zeros(4)).log
    assert found == pytest.approx(gammaln(alpha).sum() - gammaln(sum(alpha)), abs=1e-4)


def test_the_normaliser_with_them_agrees_with_sampling():
    alpha, tilts, caps = np.array([0.5, 1, 2]), np.array([4.0, -3, 9]), np.array([0, -5, -80, 0.0])
    a = seeded_rng().dirichlet(alpha, 400_000)
    factor = np.exp(a @ tilts + (np.maximum(a[..., None] - abundance_density.KNOTS, 0) ** 2 @ caps).sum(axis=1)).mean()
    expected = np.log(factor) + gammaln(alpha).sum() - gammaln(alpha.sum())
    assert abundance_density.integral(np.log(alpha), tilts, caps).log == pytest.approx(expected, abs=0.01)


# The density is interpolated linearly in a table, and a difference that spans one of its nodes mixes two slopes. 1 of
# 70 draws failed.
@holds_on_most_draws(failure_rate=0.02)
def test_the_gradient_agrees_with_finite_differences(seed):
    rng, k = seeded_rng(seed), 3
    vertices = np.c_[[[0, 0], [3, 0], [1, 2.5]], np.ones(k)]
    points = rng.dirichlet([0.5, 1, 2], 300) @ vertices + np.c_[0.08 * rng.standard_normal((300, 2)), np.zeros(300)]
    points[0, :2] = -0.35  # This point is about as likely to be an outlier as not.
    Q, shape = np.linalg.inv(vertices.T), np.array([-0.5, 0.1, 0.6, 1, -1, 2, -1, -3, -9, -2, 0.2])
    noise, variance_factors = np.diag([0.005, 0.008, 0]), rng.uniform(0.5, 1.5, 300)
    noisy_points = posterior.NoisyPoints(points, noise, variance_factors, 3, posterior.blur_covariance(Q, 0.01))
    problem = posterior.Posterior(noisy_points, posterior.SimplexFit(Q, DensityParameters.unpacked(shape, k)))

    def cost(step):
        turn = step[: k * k].reshape(k, k)
        return problem.evaluate(
            Q + (turn - turn.mean(axis=0)) @ Q, DensityParameters.unpacked(shape + step[k * k :], k)
        ).fit.cost

    numeric = [(cost(step) - cost(-step)) / 2e-7 for step in 1e-7 * np.eye(k * k + len(shape))]
    gradient = problem.evaluate(Q, DensityParameters.unpacked(shape, k)).gradient
    np.testing.assert_allclose(gradient.packed, numeric, rtol=1e-3, atol=0.02)


def test_the_sample_is_uniform_and_bounded():
    sample = UniformSample.empty(2)
    for first in range(0, 100_000, 1000):
        positions = np.arange(first, first + 1000)
        sample.add(positions[:, None] * [1.0, 2], positions=positions, scales=np.ones(1000), sources=0 * positions)
    np.testing.assert_array_equal(sample.spectra(np.arange(len(sample)))[:, 0], sample.positions)
    assert len(set(sample.positions)) == sample.capacity == 8192
    for rows in sample.shuffled_rows(), sample.shuffled_rows()[:2000]:
        counts = np.histogram(sample.positions[rows], 10, (0, 100_000))[0]
        assert np.abs(counts - len(rows) / 10).max() < 4 * np.sqrt(len(rows) / 10)
