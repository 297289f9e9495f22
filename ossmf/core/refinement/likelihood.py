"""The noise-aware fit: the simplex, and the spread of abundances in it, that make the spectra most likely.

An enclosing simplex follows the tail of the noise, so it grows without end. This one converges. `abundance_density`
gives the abundances' density, and `noisy_density` what the noise makes of it.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import gammaln, ndtr

from ..arrays import Array
from . import abundance_density, noisy_density

MAX_STEPS, RETREATS, MEMORY = 40, 5, 8
ENOUGH = 1.0  # a promised gain in log-likelihood that no longer matters statistically
MOST_NOISE = 0.3  # in abundance
STRAYS = 1e-7  # the share of points expected to come from a wide density instead, and so to pull on no facet
# The deviations of weak Gaussian priors, which decide only what the spectra leave open.
PRIOR_COMMON_ALPHA, PRIOR_OWN_ALPHA, PRIOR_TILT, PRIOR_CAP = 0.5, 0.5, 2.0, 30.0


@dataclass(frozen=True)
class Fit:
    unmixing: Array
    shape: Array  # log alpha (K), tilts (K), caps, and the log of a gain on the noise's variance
    cost: float = np.inf  # minus the log-posterior

    @classmethod
    def by_moments(cls, points: Array, unmixing: Array) -> "Fit":
        """A start in which a component that most points lack is not mistaken for one that is absent."""
        abundances = np.clip(points @ unmixing.T, 1e-6, 1 - 1e-6)
        mean, variance = abundances.mean(axis=0), abundances.var(axis=0) + 1e-12
        alpha = np.clip(mean * (mean * (1 - mean) / variance - 1), 0.005, 1)
        return cls(unmixing, np.r_[np.log(alpha), np.zeros(len(unmixing) + len(abundance_density.KNOTS) + 1)])

    @property
    def alpha(self) -> Array:
        return np.exp(self.shape[: len(self.unmixing)])


@dataclass(frozen=True)
class Evidence:
    points: Array  # (n, K), in random order
    noise: Array  # (K, K): its covariance in the points' coordinates
    loudness: Array  # (n,): each point's factor on that
    slack: float  # the noise's variance may be up to this many times greater, where the residual is not white
    floor: Array  # (K, K): further noise, which keeps the likelihood smooth where there is little

    def head(self, count: int) -> "Evidence":
        return replace(self, points=self.points[:count], loudness=self.loudness[:count])


def noise_floor(unmixing: Array, deviation: float) -> Array:
    """The covariance that blurs each facet of this simplex by about `deviation` in abundance.

    It is fixed in the points' coordinates. One that followed the simplex would reward shrinking it.
    """
    edges = np.linalg.inv(unmixing)
    edges -= edges.mean(axis=1, keepdims=True)
    return np.asarray(deviation**2 * edges @ edges.T)


def improve(evidence: Evidence, start: Fit, edges_only: bool = False) -> Fit:
    """The nearest optimum. With `edges_only`, the bulk of the points has no say: no tilts, caps or alpha above 1."""
    k = len(start.unmixing)
    problem = _Problem(evidence, start)
    lowest, highest = problem.bounds(edges_only)
    at = problem.evaluate(problem.widened(start.unmixing), np.clip(start.shape, lowest, highest))
    if at is None:
        raise ArithmeticError("the likelihood of the spectra is not finite")
    history: deque[tuple[Array, Array]] = deque(maxlen=MEMORY)
    curvature = problem.curvature(at)
    for taken in range(MAX_STEPS):
        if taken and taken % (1 + k // 6) == 0:  # it costs K^4 a point
            curvature = problem.curvature(at)
        shape, by_shape = at.fit.shape, at.gradient[k * k :]
        pinned = ((shape <= lowest) & (by_shape >= 0)) | ((shape >= highest) & (by_shape <= 0))
        step = _direction(at.gradient, curvature, np.r_[np.ones(k * k, bool), ~pinned], history)
        if -step @ at.gradient / 2 < ENOUGH:
            break
        step /= max(1, np.abs(step[: k * k]).max() / 0.2, np.abs(step[k * k :][:k]).max())
        for _ in range(RETREATS):
            turn = step[: k * k].reshape(k, k)
            unmixing = at.fit.unmixing + (turn - turn.mean(axis=0)) @ at.fit.unmixing
            trial = problem.evaluate(unmixing, np.clip(shape + step[k * k :], lowest, highest))
            if trial is not None and trial.fit.cost < at.fit.cost:
                history.append((np.r_[step[: k * k], trial.fit.shape - shape], trial.gradient - at.gradient))
                at = trial
                break
            step /= 3
        else:
            if not history:
                break
            history.clear()
    return at.fit


def mismatch(evidence: Evidence, fit: Fit) -> float:
    """The largest gap between an abundance's distribution function in the points and under the fit."""
    k, unmixing = len(fit.unmixing), fit.unmixing
    marginals = abundance_density.integral(fit.shape[:k], fit.shape[k : 2 * k], fit.shape[2 * k : -1]).marginals
    variances = np.diag(unmixing @ (np.exp(fit.shape[-1]) * evidence.noise + evidence.floor) @ unmixing.T)
    shares = np.linspace(0.02, 0.98, 25)
    quantiles = np.quantile(evidence.points @ unmixing.T, shares, axis=0).T
    blurred = np.sqrt(variances + 1 / abundance_density.GRID**2)[:, None, None]
    expected = (ndtr((quantiles[:, :, None] - abundance_density.LEVELS) / blurred) * marginals[:, None]).sum(axis=2)
    # Only where a facet has been placed beyond the points does the shape decide its position.
    return float(np.abs(expected - shares)[fit.alpha > 1.3].max(initial=0))


def _direction(gradient: Array, curvature: Array, free: Array, history: Iterable[tuple[Array, Array]]) -> Array:
    """L-BFGS's two loops over the `free` parameters.

    Its first guess is `curvature`, which takes a tenth of the steps that a library's scaled identity does.
    """
    pairs = [(s[free], y[free]) for s, y in history if s[free] @ y[free] > 0]
    rest, shares = gradient[free], []
    for s, y in reversed(pairs):
        shares.append(s @ rest / (s @ y))
        rest = rest - shares[-1] * y
    rest = cho_solve(cho_factor(curvature[np.ix_(free, free)], check_finite=False), rest, check_finite=False)
    for (s, y), share in zip(pairs, reversed(shares), strict=True):
        rest = rest + (share - y @ rest / (s @ y)) * s
    step = np.zeros(len(gradient))
    step[free] = -rest
    return step


@dataclass(frozen=True)
class _Evaluation:
    fit: Fit
    gradient: Array  # of the cost: by D in Q <- (I + D) Q, then by the shape
    abundances: Array  # (K, n)
    by_abundances: Array  # (K, n), of each point's log-likelihood
    by_shape: Array  # (len(shape), n), likewise
    cap_curvature: Array


class _Problem:
    def __init__(self, evidence: Evidence, start: Fit) -> None:
        k = len(start.unmixing)
        self._evidence = evidence
        self._columns = np.ascontiguousarray(evidence.points.T)
        squares = (evidence.points[:, :-1] ** 2).sum(axis=1)  # Student's t with 4 degrees of freedom, twice as wide
        self._log_stray = np.log(STRAYS) + gammaln((k + 3) / 2) - (k - 1) / 2 * np.log(16 * np.pi)
        self._log_stray -= (k + 3) / 2 * np.log1p(squares / 16)
        gain = min(np.exp(start.shape[-1]), evidence.slack)
        self._variances = np.diag(start.unmixing @ (gain * evidence.noise + evidence.floor) @ start.unmixing.T)
        # A simplex that shrank far below the noise would leave the approximations behind.
        self._loudest = max(MOST_NOISE**2, 1.5 * self._variances.max())
        common = np.full((k, k), 1 / k)
        own = np.r_[np.zeros(k), np.full(k, PRIOR_TILT**-2), np.full(len(abundance_density.KNOTS), PRIOR_CAP**-2), 1]
        self._prior = np.diag(own)
        self._prior[:k, :k] = common / k / PRIOR_COMMON_ALPHA**2 + (np.eye(k) - common) / PRIOR_OWN_ALPHA**2

    def widened(self, unmixing: Array) -> Array:
        """Moved out until hardly any point is so far outside that it would count as a stray from the start."""
        edges = np.quantile(unmixing @ self._columns, 0.001, axis=1, method="lower") + 4 * np.sqrt(self._variances)
        unmixing = unmixing.copy()
        unmixing[:, -1] -= np.minimum(edges, 0)
        return np.asarray(unmixing / unmixing[:, -1].sum())

    def bounds(self, edges_only: bool) -> tuple[Array, Array]:
        """Of the shape. A steeper tilt would stand in for the noise."""
        each, caps = np.ones(len(self._variances)), np.ones(len(abundance_density.KNOTS))
        steepest = np.minimum(0.3 / np.sqrt(self._variances), 0 if edges_only else 10)
        return (
            np.r_[np.log(noisy_density.LEAST_ALPHA) * each, -steepest, (0 if edges_only else -2000) * caps, 0],
            np.r_[
                np.log(1 if edges_only else noisy_density.MOST_ALPHA) * each,
                steepest,
                0 * caps,
                np.log(self._evidence.slack),
            ],
        )

    def evaluate(self, unmixing: Array, shape: Array) -> _Evaluation | None:
        k, n = self._columns.shape
        log_alpha, tilts, caps, log_gain = np.split(shape, [k, 2 * k, len(shape) - 1])
        abundances = unmixing @ self._columns
        noise = np.exp(log_gain) * (unmixing @ self._evidence.noise @ unmixing.T)
        if np.diag(noise).max() > self._loudest:
            return None
        covariance, loudness = noise + unmixing @ self._evidence.floor @ unmixing.T, self._evidence.loudness
        # Under Gaussian noise, a tilt shifts the abundances and scales the density.
        shift = covariance @ tilts
        shifted = abundances + np.outer(shift, loudness)
        with np.errstate(all="ignore"):
            normaliser = abundance_density.integral(log_alpha, tilts, caps)
        odds = tilts @ abundances + tilts @ shift / 2 * loudness - self._log_stray
        odds += np.linalg.slogdet(unmixing)[1] - normaliser.log
        by_shape, by_bulk = np.zeros((len(shape), n)), np.repeat(tilts[:, None], n, axis=1)
        abundance_density.add_caps(abundances, self._variances, caps, odds, by_bulk, by_shape[2 * k : -1])
        total, trust, by_u, by_shape[:k], by_shape[-1], by_covariance = noisy_density.log_density(
            shifted, covariance, loudness, log_alpha, odds
        )
        by_shape[k : 2 * k] = shifted * trust + covariance @ by_u * loudness
        by_shape[2 * k : -1] *= trust
        by_shape[:-1] -= np.outer(normaliser.gradient, trust)
        by_shift = np.outer(by_u @ loudness + loudness @ trust * tilts / 2, tilts)
        by_covariance += (by_shift + by_shift.T) / 2
        by_u += by_bulk * trust
        cost = shape @ self._prior @ shape / 2 - total
        by_turn = -trust.sum() * np.eye(k) - by_u @ abundances.T - 2 * by_covariance @ covariance
        by_rest = -np.r_[by_shape[:-1].sum(axis=1), (by_covariance * noise).sum()]
        gradient = np.r_[(by_turn - by_turn.mean(axis=0)).ravel(), by_rest + self._prior @ shape]
        if not np.isfinite(cost + gradient.sum()):
            return None
        return _Evaluation(
            Fit(unmixing, shape, float(cost)), gradient, abundances, by_u, by_shape, n * normaliser.cap_curvature
        )

    def curvature(self, at: _Evaluation) -> Array:
        """Fisher's: the covariance of the points' gradients."""
        k, n = at.abundances.shape
        scores = np.empty((len(at.gradient), n))
        by_u = at.by_abundances - at.by_abundances.mean(axis=0)
        np.multiply(by_u[:, None], at.abundances, out=scores[: k * k].reshape(k, k, n))
        scores[k * k :] = at.by_shape
        mean = scores.mean(axis=1)
        curvature = scores @ scores.T - n * np.outer(mean, mean)
        curvature[k * k :, k * k :] += self._prior
        # Where no point is near a cap or a facet, the normaliser and the log-determinant still curve.
        caps = np.arange(k * k + 2 * k, len(mean) - 1)
        curvature[caps, caps] = np.maximum(curvature[caps, caps], at.cap_curvature)
        curvature[np.diag_indices(k * k)] += n
        return np.asarray(curvature)
