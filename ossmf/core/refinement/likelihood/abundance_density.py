"""How abundances are spread over the simplex.

    p(a)  is proportional to  prod_i a_i^(alpha_i - 1) exp(tilt_i a_i + sum_m cap_m max(a_i - KNOTS_m, 0)^2)

alpha sets what happens at a facet: below 1, many spectra lack that component altogether; at 1 they reach
it evenly; above 1 they thin out before it. The tilts and caps absorb the shape of the bulk, such as a
dominant component or a lack of pure spectra, which would otherwise be mistaken for that.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import zeta

from ossmf.core.arrays import Array
from ossmf.core.kernels.jit import kernel

KNOTS = np.array([0.35, 0.5, 0.65, 0.8])  # evenly over the range where a cap on purity may begin
GRID = 128  # the normaliser is then right to 1e-4

LEVELS = np.arange(GRID + 1) / GRID
_HINGES = np.maximum(LEVELS - KNOTS[:, None], 0) ** 2


class Integral(NamedTuple):
    log: float
    by_log_alpha: Array  # the log's gradient
    by_tilts: Array
    by_caps: Array
    cap_curvature: Array  # roughly
    marginals: Array  # (K, GRID + 1): each abundance's distribution on LEVELS


def integral(log_alpha: Array, tilts: Array, caps: Array) -> Integral:
    """The density's integral, which is the K-fold convolution of its factors at 1."""
    k, alpha = len(log_alpha), np.exp(log_alpha)[:, None]
    masses, more, less = _masses(alpha * np.exp([0, 1e-4, -1e-4])[:, None, None])
    logs = tilts[:, None] * LEVELS + caps @ _HINGES
    # A tilt common to all only scales the result. This one centres the sum near 1, where the FFT is exact.
    common, change = float(alpha.sum() + tilts.mean()), 0.0
    for _ in range(50):
        common += change
        weights = np.exp(logs - common * LEVELS)
        sums = (masses * weights).sum(axis=1, keepdims=True)
        weights /= sums
        factors = masses * weights
        means = factors @ LEVELS
        spread = (factors @ LEVELS**2 - means**2).sum()
        if (means.sum() - 1) ** 2 < 4 * spread:
            break
        change = np.clip((means.sum() - 1) / spread, -k, k)
    length = fft.next_fast_len(k * GRID + 1, real=True)
    waves, one = fft.rfft(factors, length), np.ones((1, length // 2 + 1))
    before, after = np.cumprod(np.r_[one, waves[:-1]], axis=0), np.cumprod(np.r_[one, waves[:0:-1]], axis=0)[::-1]
    others = fft.irfft(before * after, length)[:, GRID::-1]
    total = factors[0] @ others[0]
    marginals = factors * others / total
    by_alpha = ((more - less) / 2e-4 * weights * others).sum(axis=1) / total
    pooled = marginals.sum(axis=0)
    value = np.log(total * GRID) + common + np.log(sums).sum()
    return Integral(
        log=value,
        by_log_alpha=by_alpha,
        by_tilts=marginals @ LEVELS,
        by_caps=_HINGES @ pooled,
        cap_curvature=_HINGES**2 @ pooled,
        marginals=marginals,
    )


def _masses(alpha: Array) -> Array:
    """Quadrature weights for t^(alpha - 1), with the zeta corrections that its singularity at 0 calls for."""
    masses = np.maximum(np.arange(GRID + 1), 1) ** (alpha - 1)
    masses[..., :1] = zeta(-alpha) - zeta(1 - alpha)
    masses[..., 1:2] -= zeta(-alpha)
    return np.asarray(masses / GRID**alpha)


@kernel
def add_caps(u: Array, variances: Array, caps: Array, level: Array, by_u: Array, by_caps: Array) -> None:
    """Add the caps' log factor at noisy abundances `u` to `level`, and its gradient to the last two.

    Taken at u instead of at a, the factor gains half its squared slope times the noise's variance. That is
    subtracted, or a steep slope would pay for itself.
    """
    for i in range(u.shape[0]):
        for j in range(u.shape[1]):
            if u[i, j] <= KNOTS[0]:
                continue
            slope = curve = 0.0
            for m in range(len(KNOTS)):
                past = max(u[i, j] - KNOTS[m], 0.0)
                level[j] += caps[m] * past * past
                slope += 2 * caps[m] * past
                curve += 2 * caps[m] * (past > 0)
            level[j] -= variances[i] * slope * slope / 2
            by_u[i, j] += slope * (1 - variances[i] * curve)
            for m in range(len(KNOTS)):
                past = max(u[i, j] - KNOTS[m], 0.0)
                by_caps[m, j] += past * (past - 2 * variances[i] * slope)
