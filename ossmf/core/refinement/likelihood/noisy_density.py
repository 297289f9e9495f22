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

LEAST_ALPHA, MOST_ALPHA = 0.001, 10.0  # from a substance in one spectrum of a thousand to a nearly Gaussian blob
# The table's nodes, in asinh(z). None is at zero: solvers leave points exactly on a facet, and at a node rounding
# would decide which of two slopes they get.
STEP = 1 / 32
REACH = 14 + STEP / 2
CHUNK = 128  # points side by side, so that the innermost loops vectorise
MANY_FACETS = 16  # from here on the K^3 steps of the covariances take most of the time, and are done in float32


@functools.cache
def _table() -> CubicSpline:
    """log H and its first two derivatives in z, at each node, as a function of log alpha."""
    log_alpha = np.linspace(np.log(LEAST_ALPHA), np.log(MOST_ALPHA), 40)
    alpha, z = np.exp(log_alpha)[:, None], np.sinh(np.arange(-REACH, REACH + STEP, STEP))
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
    level = np.hstack([outside, inside]) - np.log(2 * np.pi) / 2
    slope = np.gradient(level, z, axis=1)
    # A facet may narrow the noise of the next ones but never widen it, which would roughen the likelihood.
    bend = np.clip(np.gradient(slope, z, axis=1), -0.98, 0)
    return CubicSpline(log_alpha, np.stack([level, slope, bend], axis=-1))


def _tables_at(log_alpha: Array) -> Array:
    """(K, nodes, 6): the table and its slope in log alpha. The spline's own evaluation takes five times as long."""
    knots, coefficients = _table().x, _table().c
    pieces = np.searchsorted(knots[1:-1], log_alpha)
    tables = np.empty((len(pieces), coefficients.shape[2], 6))
    for table, piece, x in zip(tables, pieces, (log_alpha - knots[pieces]).tolist(), strict=True):
        powers = np.array([[x**3, x**2, x, 1], [3 * x**2, 2 * x, 1, 0]])
        table[:, :3], table[:, 3:] = (powers @ coefficients[:, piece].reshape(4, -1)).reshape(2, -1, 3)
    return tables


class Density(NamedTuple):
    total: float
    trust: Array  # (n,): each column's probability of being from the model
    by_u: Array  # (K, n); this and the rest are the total's gradient
    by_log_alpha: Array  # (K, n)
    by_log_loudness: Array  # (n,)
    by_covariance: Array  # (K, K)


def log_density(u: Array, covariance: Array, loudness: Array, log_alpha: Array, odds: Array) -> Density:
    """The sum of log(1 + p exp(odds)) over the columns of `u`: each is from this model, or is a stray.

    The noise of column j is `loudness[j] * covariance`.
    """
    tables = _tables_at(log_alpha)
    by_u, by_alpha, by_loudness = np.empty_like(u), np.empty_like(u), np.zeros(len(loudness))
    trust, upper = odds.copy(), np.zeros_like(covariance)
    total = _filter(
        u,
        covariance.astype(float if len(u) < MANY_FACETS else np.float32),
        loudness,
        alpha=np.exp(log_alpha),
        tables=tables,
        trust=trust,
        by_u=by_u,
        by_alpha=by_alpha,
        by_loudness=by_loudness,
        by_covariance=upper,
    )
    return Density(
        total=total,
        trust=trust,
        by_u=by_u * trust,
        by_log_alpha=by_alpha * trust,
        by_log_loudness=by_loudness * trust,
        by_covariance=(upper + upper.T) / 2,
    )


@kernel
def _filter(
    u: Array,
    covariance: Array,
    loudness: Array,
    alpha: Array,
    tables: Array,
    trust: Array,
    by_u: Array,
    by_alpha: Array,
    by_loudness: Array,
    by_covariance: Array,
) -> float:
    k, n = u.shape
    # The innermost loops run over whole chunks, since a fixed length unrolls. What lies past the points is not used.
    column, by_column = np.zeros((k, k, CHUNK), covariance.dtype), np.zeros((k, k, CHUNK), covariance.dtype)
    # For each facet: the first and second derivative of its log factor, and their sensitivities.
    pull, bend = np.empty((k, CHUNK)), np.empty((k, CHUNK))
    by_pull, by_bend = np.empty((k, CHUNK)), np.empty((k, CHUNK))
    bent, back = np.zeros(CHUNK, covariance.dtype), np.zeros(CHUNK, covariance.dtype)
    mean, partials = np.empty(CHUNK), np.empty((k, 8, CHUNK))
    total = 0.0
    for first in range(0, n, CHUNK):
        size = min(CHUNK, n - first)
        bent[size:] = 0.0
        loud, level = loudness[first : first + size], trust[first : first + size]
        for i in range(k):
            given = u[i, first : first + size]
            for p in range(size):
                mean[p] = given[p]
                by_pull[i, p] = by_bend[i, p] = 0.0
            for j in range(i, k):
                for p in range(size):
                    column[i, j, p], by_column[i, j, p] = covariance[i, j] * loud[p], 0.0
            for m in range(i):
                for p in range(size):
                    mean[p] += column[m, i, p] * pull[m, p]
                    bent[p] = column[m, i, p] * bend[m, p]
                for j in range(i, k):
                    ours, earlier = column[i, j], column[m, j]
                    for p in range(CHUNK):
                        ours[p] += earlier[p] * bent[p]
            _look_up(mean[:size], column[i, i], alpha[i], tables[i], level, pull[i], bend[i], partials[i])
        for p in range(size):  # from log odds to the probability
            if level[p] > 30:
                total, level[p] = total + level[p], 1.0
            else:
                ratio = math.exp(level[p])
                total, level[p] = total + math.log1p(ratio), ratio / (1 + ratio)
        for i in range(k - 1, -1, -1):
            by_mean, by_shape, part = by_u[i, first : first + size], by_alpha[i, first : first + size], partials[i]
            for p in range(size):
                z, inverse = part[0, p], part[1, p]
                by_z = part[2, p] + by_pull[i, p] * part[3, p] + by_bend[i, p] * part[4, p]
                by_shape[p] = part[5, p] + by_pull[i, p] * part[6, p] + by_bend[i, p] * part[7, p]
                by_mean[p] = by_z * inverse
                by_log_s = alpha[i] - 1 - by_pull[i, p] * pull[i, p] - 2 * by_bend[i, p] * bend[i, p] - by_z * z
                by_column[i, i, p] = by_log_s * inverse * inverse / 2
            for m in range(i):
                for p in range(size):
                    by_pull[m, p] += by_mean[p] * column[m, i, p]
                    back[p], bent[p] = 0.0, column[m, i, p] * bend[m, p]
                for j in range(i, k):
                    ours, earlier, by_earlier = by_column[i, j], column[m, j], by_column[m, j]
                    for p in range(CHUNK):
                        back[p] += ours[p] * earlier[p]
                        by_earlier[p] += ours[p] * bent[p]
                for p in range(size):
                    by_column[m, i, p] += by_mean[p] * pull[m, p] + back[p] * bend[m, p]
                    by_bend[m, p] += back[p] * column[m, i, p]
            by_loud = by_loudness[first : first + size]
            for j in range(i, k):
                summed = 0.0
                for p in range(size):
                    summed += by_column[i, j, p] * loud[p] * level[p]
                    by_loud[p] += by_column[i, j, p] * loud[p] * covariance[i, j]
                by_covariance[i, j] += summed
    return total


@inner_kernel
def _look_up(
    mean: Array, variance: Array, alpha: float, table: Array, level: Array, pull: Array, bend: Array, part: Array
) -> None:
    """Add one facet's log factor to `level`. Fills `pull`, `bend`, and in `part` what the gradient needs."""
    for p in range(len(mean)):
        inverse = 1 / math.sqrt(variance[p])
        z = mean[p] * inverse
        root = math.sqrt(1 + z * z)
        place = (math.copysign(math.log(abs(z) + root), z) + REACH) / STEP
        if not 0 <= place < len(table) - 1:  # far beyond any facet: a stray
            level[p], place, z, inverse = -np.inf, REACH / STEP, 0.0, 1.0
        node = int(place)
        low, high, share, per_z = table[node], table[node + 1], place - node, 1 / (STEP * root)
        log_s = -math.log(inverse)
        level[p] += (alpha - 1) * log_s + low[0] + share * (high[0] - low[0])
        pull[p] = (low[1] + share * (high[1] - low[1])) * inverse
        bend[p] = (low[2] + share * (high[2] - low[2])) * inverse * inverse
        part[0, p], part[1, p] = z, inverse
        scale = 1.0
        for order in range(3):
            part[2 + order, p] = (high[order] - low[order]) * per_z * scale
            part[5 + order, p] = (low[3 + order] + share * (high[3 + order] - low[3 + order])) * scale
            scale *= inverse
        part[5, p] += alpha * log_s
