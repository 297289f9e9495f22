"""The noise-aware fit: the simplex, and the spread of abundances in it, that make the spectra most likely.

An enclosing simplex follows the tail of the noise, so it grows without end. This one converges. `abundance_density`
gives the abundances' density, and `noisy_density` what the noise makes of it.
"""

import enum
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, ndtr

from ossmf.core.arrays import Array

from . import abundance_density, noisy_density

MOST_NOISE = 0.3  # in abundance; beyond it the facets' blurs overlap too much to be taken one at a time
FAR_OUTSIDE = 1e-7  # the share of points expected from a wide density instead: those over 5.5 deviations outside
# The deviations of weak Gaussian priors, which decide only what the spectra leave open. Each lets its parameter change
# the density by a factor of a few: log alpha and the log gain directly, a tilt over a whole abundance, and a cap over
# the 0.2 after its knot.
PRIOR_COMMON_ALPHA, PRIOR_OWN_ALPHA, PRIOR_TILT, PRIOR_CAP, PRIOR_GAIN = 0.5, 0.5, 2.0, 30.0, 1.0
BEYOND_THE_POINTS = 1.3  # alpha; even mixtures are fitted with up to this by chance
STEEPEST_TILT, STEEPEST_CAP = 10.0, 2000.0  # the normaliser's grid resolves nothing steeper


class Freedom(enum.Enum):
    """What a fit may assume of the way that abundances are spread."""

    EDGES = "evenly, or piled up at facets; the bulk of the points has no say"
    ALL = "by any alpha, tilts and caps"


class Shape(NamedTuple):
    """All that is fitted but the simplex; or anything else with one row for each of those parameters."""

    log_alpha: Array  # (K,)
    tilts: Array  # (K,)
    caps: Array  # one for each knot
    log_gain: Array  # (1,): of a factor on the noise's variance

    @classmethod
    def filled(
        cls, k: int, log_alpha: Array | float = 0, tilts: Array | float = 0, caps: float = 0, log_gain: float = 0
    ) -> "Shape":
        each, knots = np.ones(k), np.ones(len(abundance_density.KNOTS))
        return cls(each * log_alpha, each * tilts, knots * caps, np.full(1, float(log_gain)))

    @classmethod
    def unpacked(cls, packed: Array, k: int) -> "Shape":
        """Views, so that writing to a part writes to `packed`."""
        return cls(log_alpha=packed[:k], tilts=packed[k : 2 * k], caps=packed[2 * k : -1], log_gain=packed[-1:])

    @property
    def packed(self) -> Array:
        return np.concatenate(self)

    @property
    def gain(self) -> float:
        return float(np.exp(self.log_gain[0]))


class Step(NamedTuple):
    """A change of a fit, or the gradient by one."""

    turn: Array  # (K, K): D in Q <- (I + D) Q
    shape: Shape

    @classmethod
    def unpacked(cls, packed: Array, k: int) -> "Step":
        return cls(packed[: k * k].reshape(k, k, *packed.shape[1:]), Shape.unpacked(packed[k * k :], k))

    @property
    def packed(self) -> Array:
        return np.concatenate([self.turn.ravel(), *self.shape])


@dataclass(frozen=True)
class Fit:
    unmixing: Array
    shape: Shape
    cost: float = np.inf  # minus the log-posterior

    @classmethod
    def by_moments(cls, points: Array, unmixing: Array) -> "Fit":
        """A start in which a component that most points lack is not mistaken for one that is absent."""
        abundances = np.clip(points @ unmixing.T, 1e-6, 1 - 1e-6)
        mean, variance = abundances.mean(axis=0), abundances.var(axis=0) + 1e-12
        alpha = np.clip(mean * (mean * (1 - mean) / variance - 1), 0.005, 1)
        return cls(unmixing, Shape.filled(len(unmixing), log_alpha=np.log(alpha)))

    @property
    def alpha(self) -> Array:
        return np.exp(self.shape.log_alpha)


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


def mismatch(evidence: Evidence, fit: Fit) -> float:
    """The largest gap between an abundance's distribution function in the points and under the fit."""
    unmixing, shape = fit.unmixing, fit.shape
    marginals = abundance_density.integral(shape.log_alpha, shape.tilts, shape.caps).marginals
    variances = np.diag(unmixing @ (shape.gain * evidence.noise + evidence.floor) @ unmixing.T)
    shares = np.linspace(0.02, 0.98, 25)
    quantiles = np.quantile(evidence.points @ unmixing.T, shares, axis=0).T
    blurred = np.sqrt(variances + 1 / abundance_density.GRID**2)[:, None, None]
    expected = (ndtr((quantiles[:, :, None] - abundance_density.LEVELS) / blurred) * marginals[:, None]).sum(axis=2)
    # Only where a facet has been placed beyond the points does the shape decide its position.
    return float(np.abs(expected - shares)[fit.alpha > BEYOND_THE_POINTS].max(initial=0))


@dataclass(frozen=True)
class Evaluation:
    fit: Fit
    gradient: Step  # of the cost
    abundances: Array  # (K, n)
    by_abundances: Array  # (K, n), of each point's log-likelihood
    by_shape: Array  # likewise, packed
    cap_curvature: Array


class Problem:
    def __init__(self, evidence: Evidence, start: Fit) -> None:
        k = len(start.unmixing)
        self._evidence = evidence
        self._columns = np.ascontiguousarray(evidence.points.T)
        squares = (evidence.points[:, :-1] ** 2).sum(axis=1)  # Student's t with 4 degrees of freedom, twice as wide
        self._log_stray = np.log(FAR_OUTSIDE) + gammaln((k + 3) / 2) - (k - 1) / 2 * np.log(16 * np.pi)
        self._log_stray -= (k + 3) / 2 * np.log1p(squares / 16)
        gain = min(start.shape.gain, evidence.slack)
        self._variances = np.diag(start.unmixing @ (gain * evidence.noise + evidence.floor) @ start.unmixing.T)
        # A simplex that shrank far below the noise would leave the approximations behind. One that starts
        # there may still shrink by a fifth, which is 1.5 in variance.
        self._loudest = max(MOST_NOISE**2, 1.5 * self._variances.max())
        common = np.full((k, k), 1 / k)
        own = Shape.filled(k, tilts=PRIOR_TILT**-2, caps=PRIOR_CAP**-2, log_gain=PRIOR_GAIN**-2)
        self._prior = np.diag(own.packed)
        self._prior[:k, :k] = common / k / PRIOR_COMMON_ALPHA**2 + (np.eye(k) - common) / PRIOR_OWN_ALPHA**2

    def widened(self, unmixing: Array) -> Array:
        """Moved out until hardly any point is so far outside that it would count as a stray from the start.

        One in a thousand may stay more than four deviations outside, where a point still pulls.
        """
        edges = np.quantile(unmixing @ self._columns, 0.001, axis=1, method="lower") + 4 * np.sqrt(self._variances)
        unmixing = unmixing.copy()
        unmixing[:, -1] -= np.minimum(edges, 0)
        return np.asarray(unmixing / unmixing[:, -1].sum())

    def bounds(self, freedom: Freedom) -> tuple[Shape, Shape]:
        """The lowest and the highest. A tilt steeper than 0.3 for each deviation would stand in for the noise."""
        k, has_bulk = len(self._variances), freedom is Freedom.ALL
        tilt = np.minimum(0.3 / np.sqrt(self._variances), STEEPEST_TILT if has_bulk else 0)
        cap = STEEPEST_CAP if has_bulk else 0
        most_alpha = noisy_density.MOST_ALPHA if has_bulk else 1
        lowest = Shape.filled(k, log_alpha=np.log(noisy_density.LEAST_ALPHA), tilts=-tilt, caps=-cap)
        highest = Shape.filled(k, log_alpha=np.log(most_alpha), tilts=tilt, log_gain=np.log(self._evidence.slack))
        return lowest, highest

    def evaluate(self, unmixing: Array, shape: Shape) -> Evaluation | None:
        k, n = self._columns.shape
        tilts, packed = shape.tilts, shape.packed
        abundances = unmixing @ self._columns
        noise = shape.gain * (unmixing @ self._evidence.noise @ unmixing.T)
        if np.diag(noise).max() > self._loudest:
            return None
        covariance, loudness = noise + unmixing @ self._evidence.floor @ unmixing.T, self._evidence.loudness
        # Under Gaussian noise, a tilt shifts the abundances and scales the density.
        shift = covariance @ tilts
        shifted = abundances + np.outer(shift, loudness)
        with np.errstate(all="ignore"):
            normaliser = abundance_density.integral(shape.log_alpha, tilts, shape.caps)
        odds = tilts @ abundances + tilts @ shift / 2 * loudness - self._log_stray
        odds += np.linalg.slogdet(unmixing)[1] - normaliser.log

        by_shape, by_bulk = np.zeros((len(packed), n)), np.repeat(tilts[:, None], n, axis=1)
        by = Shape.unpacked(by_shape, k)
        abundance_density.add_caps(abundances, self._variances, shape.caps, level=odds, by_u=by_bulk, by_caps=by.caps)
        density = noisy_density.log_density(shifted, covariance, loudness, log_alpha=shape.log_alpha, odds=odds)
        trust = density.trust
        by.log_alpha[:] = density.by_log_alpha - np.outer(normaliser.by_log_alpha, trust)
        by.tilts[:] = shifted * trust + covariance @ density.by_u * loudness - np.outer(normaliser.by_tilts, trust)
        by.caps[:] = by.caps * trust - np.outer(normaliser.by_caps, trust)
        by.log_gain[:] = density.by_log_loudness
        by_shift = np.outer(density.by_u @ loudness + loudness @ trust * tilts / 2, tilts)
        by_covariance = density.by_covariance + (by_shift + by_shift.T) / 2
        by_u = density.by_u + by_bulk * trust

        cost = packed @ self._prior @ packed / 2 - density.total
        by_turn = -trust.sum() * np.eye(k) - by_u @ abundances.T - 2 * by_covariance @ covariance
        summed = Shape.unpacked(by_shape.sum(axis=1), k)
        summed.log_gain[:] = (by_covariance * noise).sum()  # the gain leaves the floor alone
        gradient = Step(by_turn - by_turn.mean(axis=0), Shape.unpacked(self._prior @ packed - summed.packed, k))
        if not np.isfinite(cost + gradient.packed.sum()):
            return None
        return Evaluation(
            fit=Fit(unmixing, shape, float(cost)),
            gradient=gradient,
            abundances=abundances,
            by_abundances=by_u,
            by_shape=by_shape,
            cap_curvature=n * normaliser.cap_curvature,
        )

    def curvature(self, at: Evaluation) -> Array:
        """Fisher's: the covariance of the points' gradients, in the order of a packed `Step`."""
        k, n = at.abundances.shape
        index = np.arange(k * k + len(at.by_shape))
        turns, shapes, caps = index[: k * k], slice(k * k, None), Step.unpacked(index, k).shape.caps
        scores = np.empty((len(index), n), np.float32)  # enough for a first guess, in half the time
        by_u = (at.by_abundances - at.by_abundances.mean(axis=0)).astype(np.float32)
        np.multiply(by_u[:, None], at.abundances.astype(np.float32), out=Step.unpacked(scores, k).turn)
        scores[shapes] = at.by_shape
        scores -= scores.mean(axis=1, keepdims=True)
        curvature = (scores @ scores.T).astype(float)
        curvature[index, index] *= 1 + 1e-4  # which keeps it positive definite through that rounding
        curvature[shapes, shapes] += self._prior
        # Where no point is near a cap or a facet, the normaliser and the log-determinant still curve.
        curvature[caps, caps] = np.maximum(curvature[caps, caps], at.cap_curvature)
        curvature[turns, turns] += n
        return np.asarray(curvature)
