"""The density that describes how abundances are spread over the simplex.

    p(a)  is proportional to  prod_i a_i^(alpha_i - 1) exp(tilt_i a_i + sum_m cap_m max(a_i - KNOTS_m, 0)^2)

The exponent alpha sets what happens at a facet. Below 1, many spectra lack that component altogether. At 1 they reach
the facet evenly, and above 1 they thin out before it. The tilts and caps absorb the shape of the bulk, such as a
dominant component or a lack of pure spectra, which would otherwise be mistaken for an effect of alpha.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import zeta

from ossmf.core.arrays import Array
from ossmf.core.kernels.jit import kernel

KNOTS = np.array([0.35, 0.5, 0.65, 0.8])  # These lie evenly over the range where a cap on purity may begin.
GRID = 128  # The normaliser is then right to 1e-4.

LEVELS = np.arange(GRID + 1) / GRID
_HINGES = np.maximum(LEVELS - KNOTS[:, None], 0) ** 2


class Normaliser(NamedTuple):
    """The log of the density's integral, with the gradient of that log."""

    log: float
    grad_log_alpha: Array
    grad_tilts: Array
    grad_caps: Array
    cap_curvature: Array  # This is only a rough value.
    marginals: Array  # Each row of this (K, GRID + 1) array is one abundance's distribution on LEVELS.


def integral(log_alpha: Array, tilts: Array, caps: Array) -> Normaliser:
    """Return the density's integral, which is the K-fold convolution of its factors at 1."""
    k = len(log_alpha)
    alpha = np.exp(log_alpha)[:, None]
    # The masses at a slightly higher and a slightly lower alpha give its gradient by a central difference.
    masses, more, less = _masses(alpha * np.exp([0, 1e-4, -1e-4])[:, None, None])
    logs = tilts[:, None] * LEVELS + caps @ _HINGES
    # A tilt common to all only scales the result. This one centres the sum near 1, where the FFT is exact.
    common = float(alpha.sum() + tilts.mean())
    change = 0.0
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
    transforms = fft.rfft(factors, length)
    one = np.ones((1, length // 2 + 1))
    # For each factor, the products of those before it and those after it give the convolution of all the others.
    before = np.cumprod(np.r_[one, transforms[:-1]], axis=0)
    after = np.cumprod(np.r_[one, transforms[:0:-1]], axis=0)[::-1]
    others = fft.irfft(before * after, length)[:, GRID::-1]
    total = factors[0] @ others[0]
    marginals = factors * others / total
    grad_alpha = ((more - less) / 2e-4 * weights * others).sum(axis=1) / total
    pooled = marginals.sum(axis=0)
    value = np.log(total * GRID) + common + np.log(sums).sum()
    return Normaliser(
        log=value,
        grad_log_alpha=grad_alpha,
        grad_tilts=marginals @ LEVELS,
        grad_caps=_HINGES @ pooled,
        cap_curvature=_HINGES**2 @ pooled,
        marginals=marginals,
    )


def _masses(alpha: Array) -> Array:
    """Return quadrature weights for t^(alpha - 1), with the zeta corrections that its singularity at 0 calls for."""
    masses = np.maximum(np.arange(GRID + 1), 1) ** (alpha - 1)
    masses[..., :1] = zeta(-alpha) - zeta(1 - alpha)
    masses[..., 1:2] -= zeta(-alpha)
    return np.asarray(masses / GRID**alpha)


@kernel
def add_caps(u: Array, variances: Array, caps: Array, log_odds: Array, grad_u: Array, grad_caps: Array) -> None:
    """Add the caps' log factor at noisy abundances `u` to `log_odds`, and its gradient to `grad_u` and `grad_caps`.

    Taken at u instead of at a, the factor gains half its squared slope times the noise's variance. That is
    subtracted, since otherwise steepness alone would raise the likelihood.
    """
    for i in range(u.shape[0]):
        for j in range(u.shape[1]):
            if u[i, j] <= KNOTS[0]:
                continue
            slope = second_derivative = 0.0
            for m in range(len(KNOTS)):
                excess = max(u[i, j] - KNOTS[m], 0.0)
                log_odds[j] += caps[m] * excess * excess
                slope += 2 * caps[m] * excess
                second_derivative += 2 * caps[m] * (excess > 0)
            log_odds[j] -= variances[i] * slope * slope / 2
            grad_u[i, j] += slope * (1 - variances[i] * second_derivative)
            for m in range(len(KNOTS)):
                excess = max(u[i, j] - KNOTS[m], 0.0)
                grad_caps[m, j] += excess * (excess - 2 * variances[i] * slope)
