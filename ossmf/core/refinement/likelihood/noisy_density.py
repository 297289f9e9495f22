"""The density of Dirichlet abundances seen through Gaussian noise, and its gradient.

    p(u) = integral of  prod_i a_i^(alpha_i - 1)  N(u - a; C)  over a >= 0

For one facet this is s^(alpha - 1) H(u / s), where s is the noise's deviation and H(z) is the integral of
t^(alpha - 1) N(z - t; 1) over t >= 0. The noise is correlated between facets, so they are taken in turn,
each conditioning the mean and covariance of the rest (assumed density filtering).
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import gamma, hyp1f1, roots_genlaguerre

from ossmf.core.arrays import Array
from ossmf.core.kernels.jit import inner_kernel, kernel

MIN_ALPHA = 0.001  # This describes a substance that is in one spectrum of a thousand.
MAX_ALPHA = 10.0  # This describes a nearly Gaussian blob.
# The table's nodes are evenly spaced in asinh(z). None is at zero, because solvers leave points exactly on a facet, and
# at a node rounding would decide which of two slopes they get.
STEP = 1 / 32
REACH = 14 + STEP / 2
CHUNK = 128  # This many points are handled side by side, so that the innermost loops vectorise.
MANY_FACETS = 16  # From here on, the K^3 steps of the covariances take most of the time, and are done in float32.


@functools.cache
def _table() -> CubicSpline:
    """Return log H and its first two derivatives in z, at each node, as a function of log alpha."""
    log_alpha = np.linspace(np.log(MIN_ALPHA), np.log(MAX_ALPHA), 40)
    alpha = np.exp(log_alpha)[:, None]
    z = np.sinh(np.arange(-REACH, REACH + STEP, STEP))
    inner, outer = z[z > -2], z[z <= -2]
    near, places = np.unique(np.minimum(inner, 200), return_inverse=True)
    even = gamma(alpha / 2) * hyp1f1((1 - alpha) / 2, 0.5, -(near**2) / 2)
    odd = np.sqrt(2) * near * gamma((alpha + 1) / 2) * hyp1f1(1 - alpha / 2, 1.5, -(near**2) / 2)
    inside = np.log(np.abs(even + odd) + 1e-300)[:, places] + (alpha / 2 - 1) * np.log(2)
    inside += (alpha - 1) * np.log(np.maximum(inner / 200, 1))
    # Those two terms cancel outside the facet, where Gauss-Laguerre quadrature takes over.
    rate = -outer
    nodes, weights = np.array([roots_genlaguerre(40, a - 1) for a in alpha[:, 0]]).transpose(1, 0, 2)[:, :, None]
    integral = (weights * np.exp(-((nodes / rate[:, None]) ** 2) / 2)).sum(axis=2)
    outside = np.log(integral) - alpha * np.log(rate) - outer**2 / 2
    log_h = np.hstack([outside, inside]) - np.log(2 * np.pi) / 2
    slope = np.gradient(log_h, z, axis=1)
    # A facet may narrow the noise of the next ones but never widen it, which would roughen the likelihood.
    bend = np.clip(np.gradient(slope, z, axis=1), -0.98, 0)
    return CubicSpline(log_alpha, np.stack([log_h, slope, bend], axis=-1))


def _tables_at(log_alpha: Array) -> Array:
    """Return the table and its slope in log alpha, as a (K, nodes, 6) array.

    The spline's own evaluation takes five times as long.
    """
    knots, coefficients = _table().x, _table().c
    pieces = np.searchsorted(knots[1:-1], log_alpha)
    tables = np.empty((len(pieces), coefficients.shape[2], 6))
    for table, piece, x in zip(tables, pieces, (log_alpha - knots[pieces]).tolist(), strict=True):
        powers = np.array([[x**3, x**2, x, 1], [3 * x**2, 2 * x, 1, 0]])
        table[:, :3], table[:, 3:] = (powers @ coefficients[:, piece].reshape(4, -1)).reshape(2, -1, 3)
    return tables


class NoisyLogDensity(NamedTuple):
    """The log density of n points, summed, with the gradient of that total.

    `grad_u` and `grad_log_alpha` are (K, n), and `grad_covariance` is (K, K). `grad_log_factor` is (n,), and is with
    respect to the log of each point's variance factor.
    """

    total: float
    inlier_probability: Array  # These are the (n,) probabilities that each point is from the model, and no stray.
    grad_u: Array
    grad_log_alpha: Array
    grad_log_factor: Array
    grad_covariance: Array


def log_density(
    u: Array, covariance: Array, variance_factor: Array, log_alpha: Array, log_odds: Array
) -> NoisyLogDensity:
    """Return the sum of log(1 + p exp(log_odds)) over the columns of `u`.

    Each column is either from this model or a stray. The noise of column j is `variance_factor[j] * covariance`.
    """
    tables = _tables_at(log_alpha)
    grad_u, grad_alpha = np.empty_like(u), np.empty_like(u)
    grad_log_factor = np.zeros(len(variance_factor))
    inlier_probability = log_odds.copy()
    upper = np.zeros_like(covariance)
    total = _filter(
        u,
        covariance.astype(float if len(u) < MANY_FACETS else np.float32),
        variance_factor,
        alpha=np.exp(log_alpha),
        tables=tables,
        inlier_probability=inlier_probability,
        grad_u=grad_u,
        grad_alpha=grad_alpha,
        grad_log_factor=grad_log_factor,
        grad_covariance=upper,
    )
    return NoisyLogDensity(
        total=total,
        inlier_probability=inlier_probability,
        grad_u=grad_u * inlier_probability,
        grad_log_alpha=grad_alpha * inlier_probability,
        grad_log_factor=grad_log_factor * inlier_probability,
        grad_covariance=(upper + upper.T) / 2,
    )


@kernel
def _filter(
    u: Array,
    covariance: Array,
    variance_factor: Array,
    alpha: Array,
    tables: Array,
    inlier_probability: Array,
    grad_u: Array,
    grad_alpha: Array,
    grad_log_factor: Array,
    grad_covariance: Array,
) -> float:
    """Take the facets in turn, and then go back through them for the gradient. Return the total.

    `inlier_probability` comes in holding the log odds, and is overwritten. The `grad_` arrays are filled in, and
    `grad_covariance` only in its upper triangle.
    """
    k, n = u.shape
    # The innermost loops run over whole chunks, since a fixed length unrolls. What lies past the points is not used.
    column, grad_column = np.zeros((k, k, CHUNK), covariance.dtype), np.zeros((k, k, CHUNK), covariance.dtype)
    # A facet's slope and bend are the first and second derivatives of its log factor.
    slope, bend = np.empty((k, CHUNK)), np.empty((k, CHUNK))
    grad_slope, grad_bend = np.empty((k, CHUNK)), np.empty((k, CHUNK))
    scaled_bend, accumulated = np.zeros(CHUNK, covariance.dtype), np.zeros(CHUNK, covariance.dtype)
    mean = np.empty(CHUNK)
    partials = np.empty((k, 8, CHUNK))
    total = 0.0
    for first in range(0, n, CHUNK):
        size = min(CHUNK, n - first)
        scaled_bend[size:] = 0.0
        factor, log_odds = variance_factor[first : first + size], inlier_probability[first : first + size]
        for i in range(k):
            observed = u[i, first : first + size]
            for p in range(size):
                mean[p] = observed[p]
                grad_slope[i, p] = grad_bend[i, p] = 0.0
            for j in range(i, k):
                for p in range(size):
                    column[i, j, p] = covariance[i, j] * factor[p]
                    grad_column[i, j, p] = 0.0
            for m in range(i):
                for p in range(size):
                    mean[p] += column[m, i, p] * slope[m, p]
                    scaled_bend[p] = column[m, i, p] * bend[m, p]
                for j in range(i, k):
                    current, earlier = column[i, j], column[m, j]
                    for p in range(CHUNK):
                        current[p] += earlier[p] * scaled_bend[p]
            _look_up(mean[:size], column[i, i], alpha[i], tables[i], log_odds, slope[i], bend[i], partials[i])
        for p in range(size):  # From here on, `log_odds` holds the probabilities instead.
            if log_odds[p] > 30:
                total, log_odds[p] = total + log_odds[p], 1.0
            else:
                ratio = math.exp(log_odds[p])
                total, log_odds[p] = total + math.log1p(ratio), ratio / (1 + ratio)
        for i in range(k - 1, -1, -1):
            grad_mean = grad_u[i, first : first + size]
            grad_own_alpha = grad_alpha[i, first : first + size]
            partial = partials[i]
            for p in range(size):
                z, inverse = partial[0, p], partial[1, p]
                grad_z = partial[2, p] + grad_slope[i, p] * partial[3, p] + grad_bend[i, p] * partial[4, p]
                grad_own_alpha[p] = partial[5, p] + grad_slope[i, p] * partial[6, p] + grad_bend[i, p] * partial[7, p]
                grad_mean[p] = grad_z * inverse
                grad_log_s = (
                    alpha[i] - 1 - grad_slope[i, p] * slope[i, p] - 2 * grad_bend[i, p] * bend[i, p] - grad_z * z
                )
                grad_column[i, i, p] = grad_log_s * inverse * inverse / 2
            for m in range(i):
                for p in range(size):
                    grad_slope[m, p] += grad_mean[p] * column[m, i, p]
                    accumulated[p] = 0.0
                    scaled_bend[p] = column[m, i, p] * bend[m, p]
                for j in range(i, k):
                    current, earlier, grad_earlier = grad_column[i, j], column[m, j], grad_column[m, j]
                    for p in range(CHUNK):
                        accumulated[p] += current[p] * earlier[p]
                        grad_earlier[p] += current[p] * scaled_bend[p]
                for p in range(size):
                    grad_column[m, i, p] += grad_mean[p] * slope[m, p] + accumulated[p] * bend[m, p]
                    grad_bend[m, p] += accumulated[p] * column[m, i, p]
            grad_factor = grad_log_factor[first : first + size]
            for j in range(i, k):
                summed = 0.0
                for p in range(size):
                    summed += grad_column[i, j, p] * factor[p] * log_odds[p]
                    grad_factor[p] += grad_column[i, j, p] * factor[p] * covariance[i, j]
                grad_covariance[i, j] += summed
    return total


@inner_kernel
def _look_up(
    mean: Array, variance: Array, alpha: float, table: Array, log_odds: Array, slope: Array, bend: Array, partial: Array
) -> None:
    """Add one facet's log factor to `log_odds`. Fill `slope` and `bend`, and `partial` for the gradient."""
    for p in range(len(mean)):
        inverse = 1 / math.sqrt(variance[p])
        z = mean[p] * inverse
        root = math.sqrt(1 + z * z)
        place = (math.copysign(math.log(abs(z) + root), z) + REACH) / STEP
        if not 0 <= place < len(table) - 1:  # A point so far beyond any facet is a stray.
            log_odds[p] = -np.inf
            place, z, inverse = REACH / STEP, 0.0, 1.0
        node = int(place)
        low, high = table[node], table[node + 1]
        share = place - node
        per_z = 1 / (STEP * root)
        log_s = -math.log(inverse)
        log_odds[p] += (alpha - 1) * log_s + low[0] + share * (high[0] - low[0])
        slope[p] = (low[1] + share * (high[1] - low[1])) * inverse
        bend[p] = (low[2] + share * (high[2] - low[2])) * inverse * inverse
        partial[0, p], partial[1, p] = z, inverse
        scale = 1.0
        for order in range(3):
            partial[2 + order, p] = (high[order] - low[order]) * per_z * scale
            partial[5 + order, p] = (low[3 + order] + share * (high[3 + order] - low[3 + order])) * scale
            scale *= inverse
        partial[5, p] += alpha * log_s
