"""The simplex that has known spectra as its first vertices."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr

from ossmf.core.arrays import Array
from ossmf.core.refinement.estimate import Estimate
from ossmf.core.refinement.estimators.noise_aware import NoiseAwareFit
from ossmf.core.refinement.sample_points import ROUGH_POINTS, SamplePoints
from ossmf.core.solvers.initialization import is_sound

BLURS = (0.03, 0.005, 0.001)  # of the facets, against each abundance's spread: wide at first, to find the basin
PULL = 3.0  # deviations outside, beyond which a point pulls no harder


def pinned(cloud: SamplePoints, estimate: Estimate, points: Array) -> Estimate:
    """`points` are where the known spectra lie. The estimate's first vertices are those nearest to them."""
    m, k = points.shape
    apart = np.abs(points @ np.linalg.inv(estimate.vertices) - np.eye(k)[:m]).max(initial=0)
    vertices = np.vstack([points, estimate.vertices[m:]])
    if apart < estimate.estimator.known_tolerance or m == k:
        return replace(estimate, vertices=vertices, n_known=m) if is_sound(vertices) else estimate
    starts = [start for start in (vertices, _grown_from(points, cloud.points)) if is_sound(start)]
    fits = [_fit(cloud, start, m) for start in starts]
    if not fits:
        return estimate
    return Estimate(NoiseAwareFit(), min(fits, key=lambda fit: fit[0])[1], misfit_ratio=0.0, n_known=m)


def _grown_from(vertices: Array, points: Array) -> Array:
    """The largest simplex of these vertices and some of the points."""
    m, k = vertices.shape
    while len(vertices) < k:
        outside = points - points @ np.linalg.pinv(vertices) @ vertices
        vertices = np.vstack([vertices, points[(outside**2).sum(axis=1).argmax()]])
    for j in 2 * list(range(m, k)):
        vertices[j] = points[np.abs(points @ np.linalg.pinv(vertices)[:, j]).argmax()]
    return vertices


def _fit(cloud: SamplePoints, vertices: Array, m: int) -> tuple[float, Array]:
    """The cost and vertices of the likeliest simplex for even mixtures under the noise, with the first m held."""
    points, loudness, k = cloud.points[:ROUGH_POINTS], cloud.loudness[:ROUGH_POINTS], len(vertices)
    cost = np.inf
    for blur in BLURS:
        unmixing = np.linalg.inv(vertices).T
        abundances = points @ unmixing.T
        variances = np.outer(loudness, cloud.facet_noise(unmixing) ** 2) + (blur * abundances.std(axis=0)) ** 2
        found = minimize(_cost, np.zeros(k * (k - m)), (abundances, np.sqrt(variances)), "L-BFGS-B", jac=True)
        vertices, cost = np.linalg.inv(_turned(found.x, k) @ unmixing).T, found.fun - np.linalg.slogdet(unmixing)[1]
    return cost, vertices


def _turned(free: Array, k: int) -> Array:
    """I + D, for Q <- (I + D) Q. D's columns sum to zero, as abundances keep their sum; the held vertices' are zero."""
    turn = free.reshape(k, -1)
    return np.asarray(np.eye(k) + np.pad(turn - turn.mean(axis=0), [(0, 0), (k - turn.shape[1], 0)]))


def _cost(free: Array, abundances: Array, deviations: Array) -> tuple[float, Array]:
    """For each point: minus log |det (I + D)|, and minus log Phi(a / sigma) at each facet. With its gradient."""
    n, k = abundances.shape
    change = _turned(free, k)
    depths = abundances @ change.T / deviations
    near = np.maximum(depths, -PULL)
    inside = log_ndtr(near)
    slopes = np.exp(-(near**2) / 2 - inside) / np.sqrt(2 * np.pi)
    cost = -np.linalg.slogdet(change)[1] - (inside + slopes * (depths - near)).sum() / n
    gradient = (-np.linalg.pinv(change).T - (slopes / deviations).T @ abundances / n)[:, k - len(free) // k :]
    return float(cost), (gradient - gradient.mean(axis=0)).ravel()
